"""Simulated waveforms as a result: in kV and amperes, judged, with each breaker's duty."""

import numpy as np

from gridward.arrays import Reals
from gridward.messages import series_of
from gridward.transients.assessment import LINE_TO_LINE, assess
from gridward.transients.waveforms import Waveforms
from gridward.v1 import transients_pb2 as api

_RINGS_FROM = 0.05
"""Of the current's peak: a smaller swing about the settled sinusoid is no ringing."""


def waveform_result(
    run: Waveforms, scenario: api.SwitchingScenario, with_series: bool = True
) -> api.WaveformResult:
    model, times, frequency_hz = run.model, run.times, run.model.frequency_hz
    nominal = {model.bus_ids[bus]: model.nominal_kv[bus] for bus in run.buses}
    voltages = {model.bus_ids[bus]: _kilovolts(run, k) for k, bus in enumerate(run.buses)}
    assessment = assess(times, voltages, nominal, frequency_hz, scenario.limits)
    result = api.WaveformResult(
        assessment=assessment, step_s=run.step_s, frequency_hz=frequency_hz, notes=run.notes
    )
    columns = {"time_s": times} | {
        f"v_kv:{bus}:{p}": v for bus, phases in voltages.items() for p, v in phases.items()
    }
    for k, breaker in enumerate(run.breakers):
        amperes = run.currents[:, k] * (1000 * np.sqrt(2) * model.base_ka(breaker.poles.bus))
        columns |= {f"i_a:{breaker.name}:{'abc'[n]}": amperes[:, n] for n in breaker.poles.used}
        first_closed_s = breaker.closed_s[: len(breaker.poles.used)]
        peaks = abs(amperes).max(0)
        duty = result.breakers.add(
            element=breaker.name,
            peak_a=peaks,
            closed_s=first_closed_s,
            opened_s=breaker.opened_s,
        )
        if breaker.closed_s:
            closed = (times > max(first_closed_s)) & (
                times <= min(breaker.opened_s, default=np.inf)
            )
            if ringing := ringing_hz(times[closed], amperes[closed, peaks.argmax()], frequency_hz):
                duty.ringing_hz = ringing
    if with_series:
        every = max(round(scenario.sample_s / run.step_s), 1)
        result.series.CopyFrom(
            series_of({name: values[::every] for name, values in columns.items()})
        )
    return result


def _kilovolts(run: Waveforms, k: int) -> dict[str, Reals]:
    """Of the k-th recorded bus: by phase, or by pair of phases where it has no earth."""
    model, bus = run.model, run.buses[k]
    crest = model.nominal_kv[bus] * np.sqrt(2 / 3)
    own = {"abc"[n]: run.voltages[:, k, n] * crest for n in np.flatnonzero(model.phases[bus])}
    if not model.unearthed[bus]:
        return own
    pairs = (pair for pair in LINE_TO_LINE if set(pair) <= own.keys())
    return {pair: own[pair[0]] - own[pair[1]] for pair in pairs}


def ringing_hz(times: Reals, current: Reals, frequency_hz: float) -> float | None:
    """The strongest frequency in what is left when the last cycle's sinusoid is taken away."""
    if not len(times) or times[-1] - times[0] < 2 / frequency_hz:
        return None
    angle, last = 2 * np.pi * frequency_hz * times, times > times[-1] - 1 / frequency_hz
    waves = np.column_stack([np.cos(angle), np.sin(angle)])
    rest = current - waves @ np.linalg.lstsq(waves[last], current[last], rcond=None)[0]
    size = 2 ** int(np.log2(8 * len(rest)))
    hertz, spectrum = np.fft.rfftfreq(size, times[1] - times[0]), abs(np.fft.rfft(rest, size))
    strongest = float(hertz[spectrum.argmax()])
    rings = strongest > frequency_hz and abs(rest).max() > _RINGS_FROM * abs(current).max()
    return strongest if rings else None
