"""How long each bus's voltage stays low."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Reals


class Sag(NamedTuple):
    row: int
    """The first at which it has lasted too long."""
    bus: int
    began_s: float


class Sags:
    """Since when each bus has been below a share of its starting voltage."""

    def __init__(self, pct: float, start: Reals) -> None:
        self.pct, self.floor = pct, start * pct / 100
        self.since = np.zeros(len(start))

    def extend(self, times: Reals, vm: Reals, lowest: Reals, most_s: float) -> Sag | None:
        """Take the next rows, with the `lowest` of each bus. Returns a sag longer than `most_s`."""
        sagging = np.flatnonzero(lowest < self.floor)
        since = np.where(vm[:, sagging] < self.floor[sagging], self.since[sagging], times[:, None])
        self.since[:] = times[-1]
        if not len(sagging):
            return None
        since = np.maximum.accumulate(since)
        self.since[sagging] = since[-1]
        overdue = times[:, None] - since > most_s + 1e-9
        if not overdue.any():
            return None
        row = int(overdue.any(axis=1).argmax())
        worst = np.where(overdue[row], vm[row, sagging], np.inf).argmin()
        return Sag(row, int(sagging[worst]), float(since[row, worst]))
