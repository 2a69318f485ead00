"""A recording or a simulation, as the frames that a PMU at that place would have sent."""

from math import floor

import numpy as np

from gridward.client.connection import Connection
from gridward.client.pmu.player import Programme
from gridward.equipment.ids import ElementId, ElementKind
from gridward.errors import InvalidInputError
from gridward.formats.c37118.configuration import Configuration, Format, Phasor, Pmu, integer_scale
from gridward.formats.c37118.data import INVALID, Block, DataCodec
from gridward.formats.pmu.metering import Bases
from gridward.messages import columns_of, series_of
from gridward.v1.common_pb2 import Series
from gridward.v1.dynamics_pb2 import DynamicScenario, SimulateRequest
from gridward.v1.network_pb2 import Network

_MOST_RATE, _LONGEST_S = 32_767, 1e8


def programme_of(
    series: Series, bases: Bases, stream_id: int, layout: Format, nominal_hz: int
) -> Programme:
    """`series` is as `read_phasors` gives it. A sample with a gap is flagged as invalid."""
    columns = {name: np.array(values) for name, values in columns_of(series).items()}
    rising = np.isfinite(columns["time_s"])
    latest = np.maximum.accumulate(columns["time_s"][rising].round(6))
    rising[rising] = np.diff(latest, prepend=-np.inf) > 0
    times, vm, va, im, ia = (values[rising] for values in columns.values())
    if len(times) < 2 or times[-1] - times[0] > _LONGEST_S:
        raise InvalidInputError("time_s", "a PMU needs two samples or more, whose times rise.")
    times, step_s = times - floor(times[0]), float(np.median(np.diff(times)))
    whole = np.isfinite([vm, va, im, ia]).all(0) & (vm >= 0) & (im >= 0)
    volts = bases.volts * vm * np.exp(1j * np.radians(va))
    amperes = bases.amperes * im * np.exp(1j * np.radians(ia))
    hertz, rocof = np.full(len(times), float(nominal_hz)), np.zeros(len(times))
    if whole.sum() > 1:
        hertz[whole] += np.gradient(np.unwrap(va[whole], period=360), times[whole]) / 360
        rocof[whole] = np.gradient(hertz[whole], times[whole])
    scales = [
        1 if layout.float_phasors else integer_scale(abs(values[whole]).max(initial=0))
        for values in (volts, amperes)
    ]
    phasors = Phasor("V1", False, scales[0]), Phasor("I1", True, scales[1])
    rate = round(1 / step_s) if step_s <= 1 else -round(step_s)
    configuration = Configuration(
        (Pmu("Gridward", stream_id, phasors, layout, nominal_hz),),
        max(min(rate, _MOST_RATE), -_MOST_RATE),
    )
    codec = DataCodec(configuration)
    rows = zip(*(x.tolist() for x in (whole, volts, amperes, hertz, rocof)), strict=True)
    bodies = [
        codec.encode([Block(0 if ok else INVALID, (v, i), f, df)]) for ok, v, i, f, df in rows
    ]
    text = "Played by Gridward from a recording or a simulation. These are not live measurements."
    return Programme(stream_id, configuration, times.tolist(), bodies, text)


def simulated_phasors(
    client: Connection, network: Network, scenario: DynamicScenario, branch: str
) -> tuple[Series, str]:
    """What a relay on this branch is given: the current from its first bus, metered at its second.
    Also returns that bus."""
    named = ElementId.parse(branch)
    if named.kind != ElementKind.BRANCH or not named.is_well_formed:
        raise InvalidInputError("--branch", f'"{branch}" is not of the form branch:FROM:TO.')
    ends = named.buses
    place = named.from_other_end.address
    request = SimulateRequest(network=network)
    request.scenario.CopyFrom(scenario)
    del request.scenario.channels[:]
    request.scenario.channels.extend(
        [f"vm_pu:{ends[1]}", f"va_deg:{ends[1]}", f"flow_mw:{place}", f"flow_mvar:{place}"]
    )
    request.scenario.sample_s = scenario.sample_s or 1 / (network.frequency_hz or 50)
    run = client.run(request)
    times, vm, va, p, q = (np.array(values) for values in columns_of(run.series).values())
    arriving = -(p + 1j * q) / (network.base_mva or 100)
    im, ia = abs(arriving) / np.maximum(vm, 1e-9), va - np.angle(arriving, deg=True)
    columns = {"time_s": times, "vm_pu": vm, "va_deg": va, "im_pu": im, "ia_deg": ia}
    return series_of(columns), ends[1]
