"""A ringdown request: pick the window of the record, fit it, and describe the fit."""

import numpy as np

from gridward.arrays import Reals
from gridward.errors import InvalidInputError, NoSolutionError, listed
from gridward.messages import add_rows, series_of
from gridward.oscillation.band import band_of, in_numbers
from gridward.oscillation.ringdown import fit_ringdown
from gridward.v1.oscillation_pb2 import RingdownRequest, RingdownResult

_WINDOW_S = 20
_LEAST_ENERGY = 1e-3
_POOR_FIT = 0.1
_SHOWN_SIGNALS = 6
_MOST_ROWS = 100_000


def ringdown_result(request: RingdownRequest) -> RingdownResult:
    band, result = band_of(request.band), RingdownResult()
    names, times, signals = _record(request, result)
    chosen = _window(request, times, signals, result)
    times, signals = times[chosen], signals[chosen]
    moving = np.ptp(signals, axis=0) > 1e-12 * abs(signals).max(0)
    if not moving.any():
        raise NoSolutionError("None of the signals moves in that time.")
    if not moving.all():
        result.notes.append(f"These signals stand still: {listed(np.array(names)[~moving])}.")
    names, signals = np.array(names)[moving].tolist(), signals[:, moving]

    fit = fit_ringdown(times, signals, band.highest, request.order)
    result.order, result.fit_pct = len(fit.poles), 100 * (1 - fit.misfit)
    result.snr_db = -10 * np.log10(max(fit.misfit, 1e-30))
    swinging = fit.poles.imag > 0
    for k in np.argsort(-fit.energy):
        if (
            band.holds(fit.poles[k])
            and (share := fit.energy[k] / fit.energy[swinging].sum()) > _LEAST_ENERGY
        ):
            mode, size = (
                result.modes.add(**in_numbers(fit.poles[k]), energy_pct=100 * share),
                fit.amplitudes[k],
            )
            add_rows(
                mode.shape,
                signal=names,
                amplitude=2 * abs(size),
                angle_deg=np.degrees(np.angle(size)),
            )
    if fit.misfit > _POOR_FIT:
        result.notes.append("The fit is poor. Do not trust the weaker modes; try another window.")
    columns = {"time_s": times}
    for k, name in enumerate(names[:_SHOWN_SIGNALS]):
        columns |= {name: signals[:, k], f"fit:{name}": fit.fitted[:, k]}
    result.series.CopyFrom(series_of(columns))
    return result


def _record(request: RingdownRequest, result: RingdownResult) -> tuple[list[str], Reals, Reals]:
    """Rows that are whole and that move on in time."""
    columns = {column.name: np.array(column.values) for column in request.signals.columns}
    times = columns.pop("time_s", None)
    if (
        times is None
        or not columns
        or any(len(values) != len(times) for values in columns.values())
    ):
        raise InvalidInputError(
            "signals", "give time_s and at least one signal, all of one length."
        )
    signals = np.column_stack(list(columns.values()))
    good = np.isfinite(times) & np.isfinite(signals).all(1)
    good[good] = np.diff(np.maximum.accumulate(times[good]), prepend=-np.inf) > 0
    if not good.any():
        raise InvalidInputError("signals", "no row has a value in every column.")
    if not good.all():
        result.notes.append(
            f"Rows with a missing value or a repeated time are left out: {np.sum(~good):,}."
        )
    return list(columns), times[good], signals[good]


def _window(
    request: RingdownRequest, times: Reals, signals: Reals, result: RingdownResult
) -> slice:
    start = request.start_s
    if not request.HasField("start_s"):
        deviation = abs(signals - np.median(signals, 0)) / np.maximum(signals.std(0), 1e-300)
        early = times <= max((times[0] + times[-1]) / 2, times[-1] - _WINDOW_S)
        start = times[np.argmax((deviation**2).sum(1) * early)]
        result.notes.append(f"The fit starts at the largest deviation, at {start:g} s.")
    end = request.end_s if request.HasField("end_s") else start + _WINDOW_S
    first, last = np.searchsorted(times, start), np.searchsorted(times, end, "right")
    if not 1 < last - first <= _MOST_ROWS:
        cause = f"from {start:g} to {end:g} s there are {max(last - first, 0):,} samples. "
        cause += f"The record runs from {times[0]:g} to {times[-1]:g} s."
        raise InvalidInputError("start_s", cause)
    return slice(first, last)
