"""The damped sinusoids in recorded signals, by the matrix pencil method.

Windows of the signals span the same space as the exponentials that they are made of. Shifting that
space by one sample multiplies each exponential by its pole, so the poles are eigenvalues.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridward.arrays import Complexes, Reals
from gridward.errors import InvalidInputError, NoSolutionError

_FEWEST_SAMPLES = 20
_SAMPLES_A_CYCLE = 8
_MOST_SAMPLES, _MOST_SIGNALS, _MOST_ORDER = 1000, 10, 60
_ABOVE_NOISE, _SMALLEST = 3, 3e-4
"""A singular value counts if it is this many times the median, and this share of the largest."""


class Fit(NamedTuple):
    poles: Complexes
    amplitudes: Complexes
    """By pole and signal, at the first sample."""
    fitted: Reals
    energy: Reals
    """By pole, with every signal scaled to the same variance."""
    misfit: float
    """The share of the variance that is left unexplained."""


def fit_ringdown(times: Reals, signals: Reals, highest: float, order: int) -> Fit:
    """`signals` is by time and signal, and `highest` is the top frequency wanted, in rad/s."""
    times, scale = times - times[0], signals.std(0)
    scaled = (signals - signals.mean(0)) / scale
    step, even = _resampled(times, scaled, 2 * np.pi / (highest * _SAMPLES_A_CYCLE))
    poles = np.log(_pencil(even, order) + 0j) / step
    poles = poles[(poles.real * times[-1] < 30) & (poles.real * step > -30)]

    terms = np.exp(np.outer(times, np.append(poles, 0)))
    sizes = np.linalg.norm(terms, axis=0)
    weights = np.linalg.lstsq(terms / sizes, scaled + 0j, rcond=1e-10)[0]
    fitted = (terms / sizes @ weights).real
    return Fit(
        poles,
        (weights / sizes[:, None] * scale)[:-1],
        fitted * scale + signals.mean(0),
        (abs(weights) ** 2).sum(1)[:-1],
        float(np.mean((scaled - fitted) ** 2)),
    )


def _resampled(times: Reals, signals: Reals, wanted_step: float) -> tuple[float, Reals]:
    """Even samples. Averaging runs of them lowers noise and leaves the poles as they are."""
    step = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    count = round(times[-1] / step) + 1
    if min(count, len(times)) < _FEWEST_SAMPLES or count > 10 * len(times):
        cause = f"the fit needs {_FEWEST_SAMPLES} samples or more, with no long gap between them."
        raise InvalidInputError("signals", cause)
    run = max(min(int(wanted_step / step), count // _FEWEST_SAMPLES), 1)
    if count // run > _MOST_SAMPLES:
        longest = _MOST_SAMPLES * run * step
        raise InvalidInputError("end_s", f"a ringdown of at most {longest:.0f} s can be fitted.")
    grid = step * np.arange(count // run * run)
    even = np.column_stack([np.interp(grid, times, signal) for signal in signals.T])
    even = even.reshape(-1, run, signals.shape[1]).mean(1)
    if even.shape[1] > _MOST_SIGNALS:
        left, strength, _ = np.linalg.svd(even, full_matrices=False)
        even = (left * strength)[:, :_MOST_SIGNALS]
    return step * run, even


def _pencil(samples: Reals, order: int) -> Complexes:
    width = len(samples) // 2
    windows = sliding_window_view(samples, width, axis=0).reshape(-1, width)
    _, strength, space = np.linalg.svd(windows, full_matrices=False)
    if order >= width:
        raise InvalidInputError("order", f"these samples allow an order of up to {width - 1}.")
    floor = max(_ABOVE_NOISE * np.median(strength), _SMALLEST * strength[0])
    order = order or min(int(np.sum(strength > floor)), _MOST_ORDER)
    if not order:
        raise NoSolutionError("Nothing in the signals stands out from their noise.")
    shift = np.linalg.lstsq(space[:order, :-1].T, space[:order, 1:].T, rcond=None)[0]
    return np.linalg.eigvals(shift).astype(complex)
