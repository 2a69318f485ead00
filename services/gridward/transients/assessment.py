"""Judge voltage waveforms: by the operator's band, the ITI curve, and customers' trip settings."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridward.arrays import Flags, Reals
from gridward.errors import InvalidInputError, did_you_mean
from gridward.messages import series_of
from gridward.v1 import transients_pb2 as api
from gridward.voltage.iti import within_iti

SWELL_PU, SAG_PU = 1.1, 0.9
BAND_PU = 0.97, 1.07
_PEAK_PU, _DEAD_PU = 1.2, 0.01
LINE_TO_LINE = ("ab", "bc", "ca")


def half_cycle_rms(times: Reals, crest_pu: Reals, frequency_hz: float) -> tuple[Reals, Reals]:
    """RMS in pu over one cycle, refreshed each half cycle, and when each cycle ends."""
    half = 0.5 / frequency_hz
    edges = times[0] + half * np.arange(int((times[-1] - times[0]) / half + 1e-6) + 1)
    if len(edges) < 3:
        raise InvalidInputError("until_s", "the waveforms are shorter than one cycle.")
    squares = crest_pu**2
    energy = np.zeros(squares.shape)
    np.cumsum((squares[1:] + squares[:-1]) * np.diff(times)[:, None], axis=0, out=energy[1:])
    # An edge falls between two samples, and a relay may take only 16 in a cycle.
    last = np.minimum(np.searchsorted(times, edges, "right") - 1, len(times) - 2)
    part = (edges - times[last])[:, None]
    slope = (squares[last + 1] - squares[last]) / (times[last + 1] - times[last])[:, None]
    at_edges = energy[last] + (2 * squares[last] + slope * part) * part
    return edges[2:].round(12), np.sqrt(abs(at_edges[2:] - at_edges[:-2]) * frequency_hz)


def assess(
    times: Reals,
    voltages_kv: Mapping[str, Mapping[str, Reals]],
    nominal_kv: Mapping[str, float],
    frequency_hz: float,
    limits: api.VoltageLimits,
) -> api.VoltageAssessment:
    """`voltages_kv` is by bus and then by phase: to earth, or line to line for ab, bc and ca."""
    low = limits.vm_min_pu if limits.HasField("vm_min_pu") else BAND_PU[0]
    high = limits.vm_max_pu if limits.HasField("vm_max_pu") else BAND_PU[1]
    if not 0 <= low < high:
        raise InvalidInputError("limits", f"{low:g} to {high:g} pu is no voltage band.")
    for k, setting in enumerate(limits.customers):
        if setting.bus not in voltages_kv:
            hint = did_you_mean(setting.bus, voltages_kv)
            cause = f'bus "{setting.bus}" is not among those recorded.{hint}'
            raise InvalidInputError(setting.origin or f"limits.customers[{k}]", cause)
    result, columns = api.VoltageAssessment(vm_min_pu=low, vm_max_pu=high), dict[str, Reals]()
    for bus, phases in voltages_kv.items():
        kv = np.column_stack(list(phases.values()))
        crests = np.sqrt([2 if phase.lower() in LINE_TO_LINE else 2 / 3 for phase in phases])
        crest_pu = kv / (nominal_kv[bus] * crests)
        ends, rms = half_cycle_rms(times, crest_pu, frequency_hz)
        columns |= {"time_s": ends} | {
            f"rms_pu:{bus}:{phase}": rms[:, k] for k, phase in enumerate(phases)
        }
        instant, dead = np.maximum.reduce(list(abs(crest_pu.T))), bool(rms.max() < _DEAD_PU)
        result.buses.add(
            bus=bus,
            rms_before_pu=rms[0].mean(),
            rms_after_pu=rms[-1].mean(),
            rms_lowest_pu=rms.min(),
            rms_highest_pu=rms.max(),
            peak_kv=[abs(phase).max() for phase in phases.values()],
            peak_pu=instant.max(),
            in_band=bool(not dead and low <= rms[-1].min() and rms[-1].max() <= high),
            dead=dead,
        )
        if not dead:
            result.events.extend(_rms_events(bus, ends, rms, 0.5 / frequency_hz))
            result.events.extend(_peak(bus, times, instant))
        for setting in limits.customers:
            if setting.bus == bus:
                result.customers.append(
                    _outcome(setting, ends, rms, times, instant, 0.5 / frequency_hz)
                )
    result.events.sort(key=lambda event: event.start_s)
    result.rms.CopyFrom(series_of(columns))
    return result


def _spells(holds: Flags) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)).tolist()
    return map(slice, edges[::2], edges[1::2])


def _rms_events(bus: str, ends: Reals, rms: Reals, half_s: float) -> Iterator[api.VoltageEvent]:
    """An event lasts from when any phase crosses its threshold until all are back."""
    kinds = [
        (api.VOLTAGE_EVENT_KIND_SWELL, rms.max(1), SWELL_PU, 1),
        (api.VOLTAGE_EVENT_KIND_SAG, rms.min(1), SAG_PU, -1),
    ]
    for kind, level, threshold, sign in kinds:
        for spell in _spells(sign * level > sign * threshold):
            if spell.start == 0 and rms[0].max() < _DEAD_PU:
                continue  # A bus that has yet to be energised.
            magnitude, ongoing = sign * (sign * level[spell]).max(), spell.stop == len(level)
            duration = (spell.stop - spell.start) * half_s
            rides = within_iti(magnitude, duration) and (
                not ongoing or within_iti(level[-1], np.inf)
            )
            yield api.VoltageEvent(
                bus=bus,
                kind=kind,
                start_s=ends[spell.start],
                duration_s=duration,
                magnitude_pu=magnitude,
                ongoing=ongoing,
                within_iti=rides,
            )


def _peak(bus: str, times: Reals, instant: Reals) -> Iterator[api.VoltageEvent]:
    highest = int(instant.argmax())
    for spell in _spells(instant > _PEAK_PU):
        if spell.start <= highest < spell.stop:
            duration = times[min(spell.stop, len(times) - 1)] - times[spell.start]
            yield api.VoltageEvent(
                bus=bus,
                kind=api.VOLTAGE_EVENT_KIND_PEAK,
                start_s=times[spell.start],
                duration_s=duration,
                magnitude_pu=instant[highest],
                within_iti=within_iti(instant[highest], duration),
            )


def _outcome(
    setting: api.TripSetting, ends: Reals, rms: Reals, times: Reals, instant: Reals, half_s: float
) -> api.CustomerOutcome:
    trips = []
    for field, side, beyond in (
        ("over_pu", "above", rms.max(1) > setting.over_pu),
        ("under_pu", "below", rms.min(1) < setting.under_pu),
    ):
        for spell in _spells(beyond) if setting.HasField(field) else ():  # type: ignore[arg-type]
            if (
                spell.stop == len(ends)
                or (spell.stop - spell.start) * half_s >= setting.delay_s - 1e-9
            ):
                cause = f"{side} {getattr(setting, field):g} pu for {setting.delay_s:g} s"
                trips.append((ends[spell.start] + setting.delay_s, cause))
    if setting.HasField("peak_pu") and instant.max() > setting.peak_pu:
        trips.append(
            (times[np.argmax(instant > setting.peak_pu)], f"a peak above {setting.peak_pu:g} pu")
        )
    when, cause = min(trips, default=(None, ""))
    return api.CustomerOutcome(
        customer=setting.customer, bus=setting.bus, trips=bool(trips), trip_s=when, cause=cause
    )
