"""Where a lasting oscillation comes from, by the dissipating energy flow.

The energy that passes a terminal is the integral of dP d(angle) + dQ d(ln V), over the deviations
at the oscillation's frequency. It flows steadily out of the source, and into whatever damps. With
those deviations as phasors, its mean rate is omega / 2 * Im(P conj(angle) + Q conj(ln V)).

That misses some forced exciters. They swing the voltage, and loads that follow the voltage then
give off energy themselves. But such a machine alone has its reactive power in phase with its
voltage, where every other opposes it: Re(Q conj(ln V)) is positive.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Flags, Reals
from gridward.equipment.ids import ElementId
from gridward.oscillation.even_samples import EvenSamples
from gridward.v1.oscillation_pb2 import OscillationSource

QUANTITIES = ("vm_pu", "va_deg", "im_pu", "ia_deg", "flow_mw", "flow_mvar", "p_mw", "q_mvar")
_BASE_MVA = 100
"""Matters only to a record that has both currents and powers."""
_PARTS, _LEAST_CYCLES, _MOST_MISSING = 5, 3, 0.5
_SURE, _AHEAD, _LEAST_FLOW = 3, 1.5, 0.25
"""A source stands out by so many deviations, by this factor over the next, and with this flow."""
_DRIVES = 5
"""Or its reactive drive is above every energy flow, and this factor over the next."""
_MOST_LISTED = 20


class _Terminal(NamedTuple):
    bus: str
    beyond: str
    """The branch's other bus; nothing for a generator."""
    name: str
    flow: Complexes
    """Reactive drive + j energy, out of the bus or the generator, in each part of the window."""


def rank_sources(samples: EvenSamples, omega: float) -> tuple[list[OscillationSource], bool]:
    """And whether the first stands out. Empty without a voltage and a current at one place."""
    terminals = list(_terminals(samples, omega))
    generating, names = (
        {one.bus for one in terminals if not one.beyond},
        {t.name for t in terminals},
    )
    buses = {one.bus for one in terminals}
    flows, metered = defaultdict[str, Complexes](lambda: np.zeros(1, complex)), set[str]()
    for bus, beyond, name, flow in terminals:
        if not beyond or bus not in generating:
            metered.add(place := f"bus:{bus}" if beyond else f"gen:{name}")
            flows[place] = flows[place] + flow
        other_end = ElementId.parse(f"branch:{name}").from_other_end.address
        if beyond and other_end not in names and beyond not in generating:
            # The branch itself takes reactive power, which says nothing of an unmetered bus.
            arriving = flow if beyond in buses else 1j * flow.imag
            flows[f"bus:{beyond}"] = flows[f"bus:{beyond}"] - arriving
    if not (largest := max((abs(flow.imag.mean()) for flow in flows.values()), default=0)):
        return [], False
    sources = [
        OscillationSource(
            place=place,
            energy_flow=flow.imag.mean() / largest,
            energy_flow_sigma=flow.imag.std(ddof=1) / np.sqrt(len(flow)) / largest,
            metered=place in metered,
            reactive_drive=flow.real.mean() / largest,
        )
        for place, flow in flows.items()
    ]
    first, *rest = sorted(sources, key=lambda one: -one.reactive_drive)
    rival = max((one.reactive_drive for one in rest), default=np.inf)
    if first.reactive_drive > max(1, _DRIVES * rival) and len(metered) > 1:
        return [first, *sorted(rest, key=lambda one: -one.energy_flow)][:_MOST_LISTED], True
    first, *rest = sorted(sources, key=lambda one: -one.energy_flow)
    rival = rest[0].energy_flow if rest else 0
    least = max(_SURE * first.energy_flow_sigma, _AHEAD * rival, _LEAST_FLOW)
    return [first, *rest][:_MOST_LISTED], first.energy_flow > least


def _terminals(samples: EvenSamples, omega: float) -> Iterator[_Terminal]:
    usable = np.flatnonzero(samples.missing.mean(0) < _MOST_MISSING)
    columns = {samples.names[k]: k for k in usable}
    for name in columns:
        quantity, _, place = name.partition(":")
        other = {"im_pu": "ia_deg", "flow_mw": "flow_mvar", "p_mw": "q_mvar"}.get(quantity)
        bus, beyond, *_ = *place.split(":"), ""
        names = (f"vm_pu:{bus}", f"va_deg:{bus}", name, f"{other}:{place}")
        if not place:  # The monitor's own columns.
            names, bus, beyond = ("vm_pu", "va_deg", name, f"{other}"), "meter", ""
        if not all(one in columns for one in names):
            continue
        rows = [columns[one] for one in names]
        vm, va, first, second = samples.values[:, rows].T
        if quantity == "im_pu":
            power = _BASE_MVA * vm * first * np.exp(1j * np.radians(va - second))
            first, second = power.real, power.imag
        swings = np.column_stack([first, second, np.radians(va), np.log(np.maximum(vm, 1e-6))])
        flow = _flow(samples.times, swings, np.asarray(~samples.missing[:, rows].any(1)), omega)
        beyond = "" if quantity == "p_mw" else beyond or f"beyond {bus}"
        yield _Terminal(bus, beyond, place, flow)


def _flow(times: Reals, swings: Reals, seen: Flags, omega: float) -> Complexes:
    """Each part's phasors are fitted to the samples that are there, beside a straight line."""
    cycles = (times[-1] - times[0]) * omega / (2 * np.pi)
    parts, flows = int(np.clip(cycles // _LEAST_CYCLES, 2, _PARTS)), []
    for rows in np.array_split(np.arange(len(times)), parts):
        time, weight = times[rows] - times[rows].mean(), np.sqrt(np.hanning(len(rows))) * seen[rows]
        basis = np.column_stack([np.cos(omega * time), -np.sin(omega * time), time, time**0])
        deviations = (swings[rows] - swings[rows].mean(0)) * weight[:, None]
        real, imaginary, *_ = np.linalg.lstsq(basis * weight[:, None], deviations, rcond=1e-3)[0]
        p, q, angle, level = real + 1j * imaginary
        flows.append(omega / 2 * (1j * (p * angle.conjugate()).imag + q * level.conjugate()))
    return np.array(flows)
