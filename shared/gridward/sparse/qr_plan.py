"""Where an orthogonal factorisation keeps its rows, and in what order it takes those of the matrix.

A front of n unknowns has n rows, each of n values and a right-hand side, in whole packs. Its own
rows stay. The others pass to its parent, and later fronts reuse their places, which keeps the work
within the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Indices
from gridward.compiled import inner_kernel, kernel
from gridward.sparse.fronts import Fronts, Rows, by_front
from gridward.sparse.lu import Positions
from gridward.sparse.packs import LANES


class QrPlan(NamedTuple):
    """The first four are as in `Fronts`."""

    first: Positions
    start: Positions
    member: Positions
    parent: Positions
    place: Positions
    """By a front's unknown, from twice its `start`: the position among its parent's."""
    row_at: Positions
    """Likewise: the first pack of its row."""
    order: Positions
    """The matrix's rows, front by front."""
    row_start: Positions
    row_place: Positions
    """These two are `start` and `place` of the `Rows` in that order."""
    row_entry: Positions
    """Where each one's values begin among the matrix's."""
    begin: Positions
    """By front: where its rows begin in that order."""
    packs: int
    widest: int
    """The packs of the longest row."""


def plan_of(fronts: Fronts, rows: Rows) -> QrPlan:
    widest = packs_for(2 * np.diff(fronts.start).max())
    row_at, packs = _placed(fronts.first, fronts.start, fronts.parent, widest)
    order, begin = by_front(rows.front, len(fronts.parent))
    place = np.add.outer(2 * fronts.place, np.arange(2)).ravel()
    taken, _ = rows.take(order)
    arrays: tuple[Indices, ...] = *fronts[:3], fronts.parent, place, row_at, order
    arrays += taken.start, taken.place, rows.start[order], begin
    return QrPlan._make([*(array.astype(np.uint32) for array in arrays), packs, widest])


@inner_kernel
def packs_for(width: int) -> int:
    """Of a row with so many values and a right-hand side."""
    return np.uint64(width) // np.uint64(LANES) + np.uint64(1)  # type: ignore[return-value]


@kernel
def _placed(first: Indices, start: Indices, parent: Indices, widest: int) -> tuple[Indices, int]:
    """A front needs its rows from when its first child ends until it ends itself."""
    row_at, packs = np.full(2 * start[-1], -1), np.int64(0)
    spare, next_spare = np.full(np.int64(widest) + 1, -1), np.empty(len(row_at), np.int64)
    for front in range(len(parent)):
        for needed in (front, parent[front]):
            if needed >= 0 and row_at[2 * start[needed]] < 0:
                size = np.int64(packs_for(2 * (start[needed + 1] - start[needed])))
                own = 2 * (start[needed] + first[needed + 1] - first[needed])
                for row in range(2 * start[needed], 2 * start[needed + 1]):
                    if row >= own and spare[size] >= 0:
                        row_at[row], spare[size] = row_at[spare[size]], next_spare[spare[size]]
                    else:
                        row_at[row], packs = packs, packs + size
        size = np.int64(packs_for(2 * (start[front + 1] - start[front])))
        for row in range(
            2 * (start[front] + first[front + 1] - first[front]), 2 * start[front + 1]
        ):
            next_spare[row], spare[size] = spare[size], row
    return row_at, int(packs)
