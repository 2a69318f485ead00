"""A ringdown request: find the event in the record, fit it, and say what it is and who feeds it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridward.arrays import Reals
from gridward.errors import InvalidInputError, NoSolutionError, listed
from gridward.messages import add_rows, series_of
from gridward.oscillation import energy_flow
from gridward.oscillation.band import Band, band_of, in_numbers
from gridward.oscillation.even_samples import (
    FEWEST_SAMPLES,
    EvenSamples,
    columns_in,
    even_samples,
)
from gridward.oscillation.ringdown import LEAST_CYCLES, Fit, SwingMode, fit_ringdown, longest_window
from gridward.oscillation.swing_events import RINGDOWN_S, Event, find_events
from gridward.v1 import oscillation_pb2 as api

_LEAST_ENERGY, _LEAST_TO_LEAD = 1e-3, 0.1
_POOR_FIT, _MOST_MISSING = 0.1, 0.3
_SHOWN_SIGNALS, _MOST_ROWS = 6, 100_000
_SHORT_S = 10
_APART_DEG, _DEGREES_A_SECOND = 270, 360 * 50
"""How far an angle may move from the others, and how fast 1 pu of speed turns it at least."""


class _Analysis(NamedTuple):
    event: Event
    samples: EvenSamples
    fit: Fit
    dominant: SwingMode | None
    notes: list[str]


def ringdown_result(request: api.RingdownRequest) -> api.RingdownResult:
    band, (times, columns) = band_of(request.band), columns_in(request.signals, "signals")
    record = _within(request, times, columns)
    length_s = np.ptp(record.times)
    if request.HasField("start_s"):
        result = _described(_analyse(record, Event(*record.times[[0, -1]]), band, request.order))
    else:
        try:
            result = _described(_most_telling(record, band, request))
        except NoSolutionError as error:
            if length_s >= _SHORT_S:
                raise
            result = api.RingdownResult(notes=[str(error)])
    if not result.modes and length_s < _SHORT_S:
        needs = f"too short to judge a mode below {LEAST_CYCLES / length_s:.2g} Hz"
        result.notes.append(f"The signals last {length_s:.3g} s, which is {needs}.")
    result.out_of_step.extend(_out_of_step(record))
    if record.left_out:
        left_out = f"Samples that are missing, wild or repeated are left out: {record.left_out:,}."
        result.notes.insert(0, left_out + " Gaps are filled in." * bool(record.missing.any()))
    if result.modes and result.behaviour != api.SWING_BEHAVIOUR_DECAYING:
        if request.HasField("phasors"):
            times, columns = columns_in(request.phasors, "phasors")
        _add_sources(result, times, columns)
    return result


def _out_of_step(record: EvenSamples) -> Iterator[str]:
    """To the fit a machine that runs away is mere drift, and the rest may well decay."""
    for quantity in ("speed_pu", "angle_deg", "va_deg"):
        rows = [k for k, name in enumerate(record.names) if name.startswith(f"{quantity}:")]
        if rows := [k for k in rows if record.missing[:, k].mean() <= _MOST_MISSING]:
            angles = record.values[:, rows]
            if quantity == "speed_pu":
                angles = _DEGREES_A_SECOND * record.step * np.cumsum(angles, 0)
            steps, gaps = np.diff(angles, axis=0), record.missing[:, rows]
            steps -= np.sort(steps)[:, len(rows) // 2, None]
            steps[gaps[1:] | gaps[:-1]] = 0  # An angle may lose whole turns in a gap.
            moved = np.cumsum(steps, 0)
            apart = abs(moved - np.sort(moved)[:, len(rows) // 2, None]).max(0) > _APART_DEG
            yield from (record.names[k] for k in np.array(rows)[apart])


def _within(request: api.RingdownRequest, times: Reals, columns: dict[str, Reals]) -> EvenSamples:
    """The stretch that the request names; by default, all."""
    start = request.start_s if request.HasField("start_s") else -np.inf
    end = start + RINGDOWN_S if request.HasField("start_s") else np.inf
    end = request.end_s if request.HasField("end_s") else end
    rows = ~((times < start) | (times > end))
    count, known = int(rows.sum()), times[np.isfinite(times)]
    if len(known) and (count < 2 or (request.HasField("start_s") and count > _MOST_ROWS)):
        first = start if request.HasField("start_s") else known[0]
        cause = (
            f"from {first:g} to {min(end, max(known[-1], first)):g} s there are {count:,} samples. "
        )
        cause += f"The record runs from {known[0]:g} to {known[-1]:g} s."
        raise InvalidInputError("start_s", cause)
    return even_samples(times[rows], {name: one[rows] for name, one in columns.items()}, "signals")


def _most_telling(record: EvenSamples, band: Band, request: api.RingdownRequest) -> _Analysis:
    """The first event whose fit bears it out."""
    record, notes = _usable(record, 1 - 1e-9)
    events, longest = find_events(record, band), longest_window(record.step, band)
    longest = min(longest, _MOST_ROWS * record.step) - record.step
    if record.times[-1] - record.times[0] < _SHORT_S:
        events.append(Event(record.times[0], record.times[-1]))
    tried: list[_Analysis] = []
    failures: list[NoSolutionError | InvalidInputError] = []
    for event in events:
        if request.HasField("end_s"):
            event = event._replace(end_s=record.times[-1])
        elif event.lasting:
            event = event._replace(start_s=max(event.start_s, event.end_s - longest))
        else:
            event = event._replace(end_s=min(event.end_s, event.start_s + longest))
        try:
            tried.append(_analyse(record, event, band, request.order))
        except (NoSolutionError, InvalidInputError) as failure:
            failures.append(failure)
            continue
        if _borne_out(tried[-1]):
            break
    if not tried:
        raise next((one for one in failures if isinstance(one, NoSolutionError)), failures[0])
    chosen = max(tried, key=lambda one: (_borne_out(one), bool(one.dominant)))
    began = chosen.event.began_s
    if chosen.dominant and (
        others := {
            f"{one.began_s:.1f} s": None
            for one in sorted(events, key=lambda one: one.start_s)
            if one.began_s is not None
            and not one.lasting
            and (began is None or abs(one.began_s - began) > 1)
        }
    ):
        notes.append(f"Something also happens at {listed(others)}. Give a start to fit that.")
    return chosen._replace(notes=[*notes, *chosen.notes])


def _borne_out(analysis: _Analysis) -> bool:
    mode, lasting = analysis.dominant, analysis.event.lasting
    if mode is None or lasting is None:
        return mode is not None
    return mode.behaviour != api.SWING_BEHAVIOUR_DECAYING and _is_at(mode, lasting)


def _is_at(mode: SwingMode, omega: float | None) -> bool:
    return omega is not None and abs(mode.pole.imag - omega) < 2 * np.pi / RINGDOWN_S


def _usable(samples: EvenSamples, most_missing: float) -> tuple[EvenSamples, list[str]]:
    names, whole = np.array(samples.names), samples.missing.mean(0) <= most_missing
    moving = np.ptp(samples.values, axis=0) > 1e-12 * abs(samples.values).max(0)
    if not whole.any():
        span = f"from {samples.times[0]:g} to {samples.times[-1]:g} s"
        raise InvalidInputError("signals", f"{span} they all have long gaps. Try another window.")
    if not (whole & moving).any():
        raise NoSolutionError("None of the signals moves in that time.")
    reasons = {"stand still": whole & ~moving, "have too many gaps": ~whole}
    notes = [f"These signals {why}: {listed(names[k])}." for why, k in reasons.items() if k.any()]
    return samples.of(np.flatnonzero(whole & moving)), notes


def _analyse(record: EvenSamples, event: Event, band: Band, order: int) -> _Analysis:
    samples = record.between(event.start_s, event.end_s)
    if len(samples.times) < FEWEST_SAMPLES:
        raise InvalidInputError("signals", f"the fit needs {FEWEST_SAMPLES} samples or more.")
    samples, notes = _usable(samples, _MOST_MISSING)
    fit = fit_ringdown(samples, band, order, event.lasting if event.sets_in else None)
    fit = fit._replace(modes=[mode for mode in fit.modes if mode.energy > _LEAST_ENERGY])
    lasting = [mode for mode in fit.modes if mode.behaviour != api.SWING_BEHAVIOUR_DECAYING]
    if not any(_is_at(mode, event.lasting) for mode in lasting):
        lasting = [mode for mode in lasting if mode.energy > _LEAST_TO_LEAD]
    dominant = next(iter(lasting or fit.modes), None)
    if dominant and event.lasting and any(_is_at(mode, event.lasting) for mode in lasting):
        event = event._replace(
            lasting=dominant.pole.imag
        )  # Its harmonic may have been found first.
    return _Analysis(event, samples, fit, dominant, notes)


def _described(analysis: _Analysis) -> api.RingdownResult:
    event, samples, fit, dominant, notes = analysis
    result = api.RingdownResult(
        order=fit.order,
        fit_pct=100 * (1 - fit.misfit),
        snr_db=-10 * np.log10(max(fit.misfit, 1e-30)),
        start_s=samples.times[0],
        end_s=samples.times[-1],
        notes=notes,
    )
    for mode in fit.modes:
        row = result.modes.add(
            **in_numbers(mode.pole),
            energy_pct=100 * mode.energy,
            frequency_sigma_hz=mode.sigma.imag / (2 * np.pi),
            damping_sigma_pct=100 * mode.sigma.real / abs(mode.pole),
            behaviour=mode.behaviour,
        )
        angles = np.angle(mode.amplitudes, deg=True)
        add_rows(row.shape, signal=samples.names, amplitude=abs(mode.amplitudes), angle_deg=angles)
    shown = np.arange(len(samples.names))[:_SHOWN_SIGNALS]
    if dominant:
        result.dominant_hz, result.behaviour = dominant.pole.imag / (2 * np.pi), dominant.behaviour
        result.MergeFrom(api.RingdownResult(began_s=event.began_s))
        if dominant.behaviour != api.SWING_BEHAVIOUR_DECAYING:
            result.MergeFrom(api.RingdownResult(ended_s=event.ended_s))
        if dominant.behaviour == api.SWING_BEHAVIOUR_SUSTAINED and not event.sets_in:
            doubt = "so it may also be a poorly damped mode that the loads' noise keeps going"
            result.notes.append(f"It is not seen to rise out of a quiet, {doubt}.")
        if len(samples.names) > _SHOWN_SIGNALS:
            shown = np.argsort(-dominant.clarity)[:_SHOWN_SIGNALS]
        if fit.misfit > _POOR_FIT and dominant.behaviour == api.SWING_BEHAVIOUR_DECAYING:
            result.notes.append(
                "The fit is poor. Do not trust the weaker modes; try another window."
            )
    columns = {"time_s": samples.times}
    for k in shown:
        name = samples.names[k]
        columns |= {name: samples.values[:, k], f"fit:{name}": fit.fitted[:, k]}
    result.series.CopyFrom(series_of(columns))
    return result


def _add_sources(result: api.RingdownResult, times: Reals, columns: dict[str, Reals]) -> None:
    rows = (result.start_s <= times) & (times <= result.end_s)
    wanted = {
        name: values[rows]
        for name, values in columns.items()
        if name.partition(":")[0] in energy_flow.QUANTITIES
    }
    if len(wanted) >= 4 and rows.sum() >= FEWEST_SAMPLES:
        samples = even_samples(times[rows], wanted, "phasors")
        ranked, stands_out = energy_flow.rank_sources(samples, 2 * np.pi * result.dominant_hz)
        result.sources.extend(ranked)
        result.source = ranked[0].place if stands_out else ""
    if not result.sources:
        result.notes.append("To rank its sources, give voltage phasors with currents or flows.")
    elif result.source and result.sources[0].reactive_drive > 1:
        cause = "Look to its exciter or its voltage control."
        result.notes.append(f"The reactive power of {result.source} drives its voltage. {cause}")
