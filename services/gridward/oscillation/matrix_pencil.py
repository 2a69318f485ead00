"""The poles of evenly spaced signals, by the matrix pencil method.

Windows of the signals span the same space as the exponentials that they are made of. Shifting that
space by one sample multiplies each exponential by its pole, so the poles are eigenvalues.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridward.arrays import Complexes, Reals

_ABOVE_NOISE, _SMALLEST, _MOST_ORDER = 3, 3e-4, 60
"""A singular value counts if it is this many times the median, and this share of the largest."""


class MatrixPencil:
    def __init__(self, samples: Reals, step: float) -> None:
        """`samples` is by time and signal."""
        self._step, self._length = step, len(samples)
        self.width = len(samples) // 2
        windows = sliding_window_view(samples, self.width, axis=0).reshape(-1, self.width)
        squares, space = np.linalg.eigh(windows.T @ windows)
        strength, self._space = np.sqrt(abs(squares[::-1])), space[:, ::-1]
        floor = max(_ABOVE_NOISE * np.median(strength), _SMALLEST * strength[0])
        self.order = min(int(np.sum(strength > floor)), _MOST_ORDER)
        """How many exponentials stand out from white noise."""

    def poles(self, order: int) -> Complexes:
        """In 1/s; of each complex pair, one."""
        space = self._space[:, : min(order, self.width - 1)]
        roots = np.linalg.eigvals(np.linalg.lstsq(space[:-1], space[1:], rcond=None)[0]) + 0j
        steps = np.log(roots[(roots.imag >= 0) & (abs(roots) > 1e-13)])
        return np.asarray(steps[steps.real * self._length < 30] / self._step)
