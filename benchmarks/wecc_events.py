"""Simulated events on the 179-bus WECC case, as PMUs at its plants would record them."""

from typing import Any, NamedTuple

import numpy as np

from gridward.arrays import Reals
from gridward.client import Client
from gridward.messages import columns_of
from gridward.v1.dynamics_pb2 import DynamicScenario
from gridward.v1.network_pb2 import Network

RATE, UNTIL_S, FORCED_FROM_S = 30, 90, 30


class Forced(NamedTuple):
    columns: dict[str, Reals]
    frequency_hz: float
    bus: str


def recorded(
    network: Network, random: np.random.Generator, start_up: bool = True, **events: Any
) -> dict[str, Reals]:
    """Each plant's voltage, and the current into its step-up transformer.

    Loads wander, and one steps at the start. The PMUs add noise, see a frequency that is off
    nominal, wrap their angles, and lose samples: singly, for a while, and all at once.
    """
    plants = {generator.bus for generator in network.generators}
    branches: list[Any] = [*network.transformers, *network.lines]
    ends = [(branch.from_bus, branch.to_bus) for branch in branches]
    ties = [f"{a}:{b}" for pair in ends for a, b in (pair, pair[::-1]) if a in plants]
    loads = [load for load in network.loads if load.p_mw > 100]
    changes = [
        {"element": f"load:{load.bus}", "at_s": k / 5, "p_mw": random.normal(0, 2)}
        for k, load in enumerate(loads[k] for k in random.integers(len(loads), size=5 * UNTIL_S))
    ]
    step = {"element": f"load:{loads[random.integers(len(loads))].bus}", "at_s": 0.1, "p_mw": 300}
    channels = [f"{quantity}:{bus}" for quantity in ("vm_pu", "va_deg") for bus in sorted(plants)]
    channels += [f"{quantity}:{tie}" for quantity in ("flow_mw", "flow_mvar") for tie in ties]
    events["load_changes"] = changes + [step] * start_up
    scenario = DynamicScenario(until_s=UNTIL_S, step_s=1 / RATE, channels=channels, **events)
    run = Client().simulate(network=network, scenario=scenario)
    exact = {name: np.array(values) for name, values in columns_of(run.series).items()}
    times = np.arange(UNTIL_S * RATE) / RATE
    rows = np.searchsorted(exact["time_s"], times + 1e-6) - 1
    columns, turn = {"time_s": times}, np.exp(2j * np.pi * random.normal(0, 0.02) * times)
    for name in (name for name in exact if name.startswith("flow_mw:")):
        tie, bus = name.partition(":")[2], name.split(":")[1]
        voltage = exact[f"vm_pu:{bus}"] * np.exp(1j * np.radians(exact[f"va_deg:{bus}"]))
        current = np.conj((exact[name] + 1j * exact[f"flow_mvar:{tie}"]) / 100 / voltage)
        lost = random.random(len(times)) < 0.005
        lost[(at := random.integers(len(times))) : at + random.integers(2 * RATE)] = True
        for letter, place, phasor in (("v", bus, voltage), ("i", tie, current)):
            error = 1e-4 * random.normal(size=(len(times), 2)) @ [1, 1j]
            metered = np.where(lost, np.nan, phasor[rows] * turn * (1 + error))
            columns[f"{letter}m_pu:{place}"] = abs(metered)
            columns[f"{letter}a_deg:{place}"] = np.angle(metered, deg=True)
    kept = np.ones(len(times), bool)
    for at in random.integers(1, len(times), 3):
        kept[at : at + random.integers(RATE)] = False
    return {name: values[kept] for name, values in columns.items()}


def forced(network: Network, seed: int) -> Forced:
    """Any plant's governor or exciter, at any frequency from 0.2 to 1.5 Hz."""
    random = np.random.default_rng(seed)
    generator = network.generators[int(random.integers(len(network.generators)))]
    hertz, setpoint = random.uniform(0.2, 1.5), ("pref", "vref")[seed % 2]
    times = np.arange(FORCED_FROM_S * 15, UNTIL_S * 15) / 15
    wave = {"pref": 0.05, "vref": 0.01}[setpoint] * np.sin(2 * np.pi * hertz * (times - times[0]))
    steps = [
        {"element": f"gen:{generator.bus}", "at_s": at_s, "setpoint": setpoint, "by_pu": by_pu}
        for at_s, by_pu in zip(times[1:], np.diff(wave), strict=True)
    ]
    return Forced(recorded(network, random, setpoint_steps=steps), hertz, generator.bus)
