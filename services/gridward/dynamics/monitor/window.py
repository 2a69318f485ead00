"""The recent samples, as means over short blocks of time. Its memory is fixed."""

from math import remainder, tau

import numpy as np

from gridward.arrays import Reals
from gridward.dynamics.monitor.fit import WEIGHT
from gridward.dynamics.monitor.thevenin import Sample

_BLOCK_S = 0.1 - 1e-6
_BLOCKS = 512


class Window:
    def __init__(self) -> None:
        self._rows = np.empty((2 * _BLOCKS, WEIGHT + 1))
        self._filled = 0
        self._open: list[float] = []
        self._opened_s = self._angle = 0.0

    def clear(self) -> None:
        self._filled, self._open = 0, []

    @property
    def rows(self) -> Reals:
        """The oldest first."""
        return self._rows[max(self._filled - _BLOCKS, 0) : self._filled]

    def add(self, sample: Sample) -> bool:
        """Returns whether that closed the block before it."""
        if closes := bool(self._open) and sample.time_s >= self._opened_s + _BLOCK_S:
            if self._filled == len(self._rows):
                self._rows[:_BLOCKS], self._filled = self._rows[_BLOCKS:], _BLOCKS
            *sums, count = self._open
            self._rows[self._filled] = *(total / count for total in sums), count
            self._filled, self._open = self._filled + 1, []
        self._angle += remainder(sample.angle - self._angle, tau)
        row = [sample.time_s, sample.vm, sample.current.real, sample.current.imag, self._angle, 1]
        if self._open:
            self._open = [total + value for total, value in zip(self._open, row, strict=True)]
        else:
            self._open, self._opened_s = row, sample.time_s
        return closes
