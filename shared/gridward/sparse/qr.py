"""Sparse least squares by Givens rotations, which never form the normal equations.

The rotations are Gentleman's, with no square roots: a row keeps its values and carries a variance,
the inverse of its weight. So the next rotation need not wait for this one's division.

Every column of the fronts stands for a pair of unknowns, such as an angle and a magnitude, so the
values of rows have the shape (entries, 2), and a solution has the shape (columns, 2).
"""

from typing import Any, NamedTuple

import numpy as np

from gridward.arrays import Reals
from gridward.compiled import inner_kernel, kernel
from gridward.sparse.fronts import Fronts
from gridward.sparse.packs import LANES, load, packs, prefetch, spread, store
from gridward.sparse.qr_plan import QrPlan, packs_for

_NEGLIGIBLE = 1e-120  # The square of a weighted value that counts as zero.
_HUGE = 1e100  # A variance beyond which a row is scaled, lest it overflow.
_ONE, _TWO, _LANES = np.uint64(1), np.uint64(2), np.uint64(LANES)  # Unsigned indices are quicker.
_AHEAD = np.uint64(8)  # Rows lie scattered, so each is sent for this many turns before its own.


class Triangle(NamedTuple):
    """Rows with 1 on the diagonal, where a plan puts them. What lies left of it means nothing."""

    values: Reals
    variance: Reals
    """By a row's first pack. Infinite for an empty row."""


class SparseQR:
    """`diag(scale) A = Q inv(sqrt(V)) U`, with U a unit triangle and V its rows' variances. If A
    lacks rank, the answers are not finite."""

    def __init__(self, fronts: Fronts, plan: QrPlan) -> None:
        self.fronts, self.plan = fronts, plan
        self.triangle = Triangle(packs(plan.packs).ravel(), np.empty(plan.packs))
        self._row = packs(plan.widest).ravel()

    def fit(self, values: Reals, scale: Reals, target: Reals) -> Reals:
        """Factorise, and return the x that minimises `|scale * (A x - target)|`."""
        solution = np.empty(2 * len(self.fronts.of_column))
        self.triangle.variance[:] = np.inf
        _factorise(self.plan, self.triangle, values, scale, target, self._row, solution)
        _solve(self.plan, self.triangle, solution)
        return solution.reshape(-1, 2)

    def covariance_times(self, vector: Reals) -> Reals:
        """`inv(U) V inv(U') vector`."""
        solution = vector.flatten()
        _solve_transposed(self.plan, self.triangle, solution)
        _solve(self.plan, self.triangle, solution)
        return solution.reshape(-1, 2)

    def variance_of(self, vector: Reals) -> float:
        """`vector' inv(U) V inv(U') vector`, for a vector of any pattern."""
        return _solve_transposed(self.plan, self.triangle, vector.flatten())


@inner_kernel
def _clear(row: Reals, width: int) -> None:
    store(row, 0, spread(0.0))
    for pack in range(1, packs_for(width)):
        store(row, pack, spread(0.0))


@inner_kernel
def _absorb(
    plan: QrPlan, triangle: Triangle, first: int, width: int, row: Reals, variance: float, lead: Any
) -> None:
    """Rotate a row that is zero before `lead` into the front whose rows begin at `first`."""
    values, count = triangle.values, packs_for(width)
    for k in range(lead, width):
        x = row[k]
        if x * x <= _NEGLIGIBLE * variance:
            continue
        there = np.uint64(plan.row_at[first + k])
        held = triangle.variance[there]
        if held == np.inf:
            for pack in range(count):
                store(values, there + pack, load(row, pack) * spread(1 / x))
            triangle.variance[there] = variance * (1 / x) * (1 / x)
            return
        total = variance + x * x * held
        kept, taken = variance * (1 / total), x * held * (1 / total)
        for pack in range(k // _LANES, count):
            old, new = load(values, there + pack), load(row, pack)
            store(row, pack, new - spread(x) * old)
            store(values, there + pack, spread(kept) * old + spread(taken) * new)
        triangle.variance[there], variance = held * kept, total
        if variance > _HUGE:
            for pack in range(count):
                store(row, pack, load(row, pack) * spread(variance**-0.5))
            variance = 1.0


@inner_kernel
def _pass_up(plan: QrPlan, triangle: Triangle, front: int, own: int, row: Reals) -> None:
    """Hand the parent the rows after a front's own, and leave their places empty."""
    above, first = np.uint64(plan.parent[front]), _TWO * plan.start[front]
    width = _TWO * plan.start[front + _ONE] - first
    higher = _TWO * plan.start[above]
    wider = _TWO * plan.start[above + _ONE] - higher
    for k in range(own, width):
        at = np.uint64(plan.row_at[first + k])
        variance, triangle.variance[at] = triangle.variance[at], np.inf
        if variance == np.inf:
            continue
        lead = np.uint64(plan.place[first + k])
        there = np.uint64(plan.row_at[higher + lead])
        is_free = triangle.variance[there] == np.inf
        into = triangle.values[there * _LANES :] if is_free else row
        _clear(into, wider)
        for j in range(k + _ONE, width):
            into[plan.place[first + j]] = triangle.values[at * _LANES + j]
        into[lead], into[wider] = 1, triangle.values[at * _LANES + width]
        if is_free:
            triangle.variance[there] = variance
        else:
            _absorb(plan, triangle, higher, wider, row, variance, lead)


@inner_kernel
def _factorise(
    plan: QrPlan,
    triangle: Triangle,
    entries: Reals,
    scale: Reals,
    target: Reals,
    row: Reals,
    rotated_target: Reals,
) -> None:
    last = np.uint64(len(plan.order) - 1)
    for front in range(np.uint64(len(plan.parent))):
        first, column = _TWO * plan.start[front], _TWO * plan.first[front]
        width = _TWO * plan.start[front + _ONE] - first
        for n in range(plan.begin[front], plan.begin[front + _ONE]):
            soon, i = min(n + _AHEAD, last), plan.order[n]
            prefetch(entries, _TWO * plan.row_entry[soon])
            prefetch(entries, _TWO * plan.row_entry[soon] + _LANES - _ONE)
            prefetch(scale, plan.order[soon])
            prefetch(target, plan.order[soon])
            if scale[i]:
                _clear(row, width)
                lead, entry = width, np.uint64(plan.row_entry[n])
                for p in range(plan.row_start[n], plan.row_start[n + _ONE]):
                    k = _TWO * plan.row_place[p]
                    row[k], row[k + _ONE] = entries[entry, 0], entries[entry, 1]
                    lead, entry = min(lead, k), entry + _ONE
                row[width] = target[i]
                _absorb(plan, triangle, first, width, row, 1 / scale[i] ** 2, lead)
        own = _TWO * plan.first[front + _ONE] - column
        for k in range(own):
            at = plan.row_at[first + k] * _LANES
            if triangle.variance[at // _LANES] == np.inf:
                triangle.values[at : at + width + _ONE] = np.nan
            rotated_target[column + k] = triangle.values[at + width]
        if own < width:
            _pass_up(plan, triangle, front, own, row)


@inner_kernel
def _solve(plan: QrPlan, triangle: Triangle, vector: Reals) -> None:
    values, fronts = triangle.values, np.uint64(len(plan.parent))
    for done in range(fronts):
        front = fronts - _ONE - done
        first, last = np.uint64(plan.start[front]), np.uint64(plan.start[front + _ONE])
        own = np.uint64(plan.first[front + _ONE]) - plan.first[front]
        for back in range(own):
            k = own - _ONE - back
            upper = plan.row_at[_TWO * (first + k)] * _LANES
            lower = plan.row_at[_TWO * (first + k) + _ONE] * _LANES
            at = _TWO * (plan.first[front] + k)
            a, b = vector[at], vector[at + _ONE]
            for j in range(k + _ONE, last - first):
                column = _TWO * plan.member[first + j]
                x, y = vector[column], vector[column + _ONE]
                a -= values[upper + _TWO * j] * x + values[upper + _TWO * j + _ONE] * y
                b -= values[lower + _TWO * j] * x + values[lower + _TWO * j + _ONE] * y
            vector[at], vector[at + _ONE] = a - values[upper + _TWO * k + _ONE] * b, b


@kernel
def _solve_transposed(plan: QrPlan, triangle: Triangle, vector: Reals) -> float:
    """Overwrite it with `V inv(U') vector`, and return its variance."""
    total = 0.0
    for front in range(len(plan.parent)):
        first, column = 2 * np.int64(plan.start[front]), 2 * np.int64(plan.first[front])
        for k in range(2 * np.int64(plan.first[front + 1]) - column):
            at, value = np.int64(plan.row_at[first + k]), vector[column + k]
            vector[column + k] = value * triangle.variance[at]
            total += value * vector[column + k]
            if value:
                for j in range(k + 1, 2 * np.int64(plan.start[front + 1]) - first):
                    unknown = 2 * np.int64(plan.member[(first + j) >> 1]) + (j & 1)
                    vector[unknown] -= triangle.values[at * LANES + j] * value
    return total
