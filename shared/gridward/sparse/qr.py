"""Sparse least squares by Givens rotations, which never form the normal equations.

Every column of the fronts stands for a pair of unknowns, such as an angle and a magnitude, so the
values of rows have the shape (entries, 2), and a solution has the shape (columns, 2).
"""

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.compiled import kernel
from gridward.sparse.fronts import Fronts, Rows

_NEGLIGIBLE = 1e-120  # Its square would underflow.


class SparseQR:
    """The triangle R of `diag(scale) A = Q R`. If A lacks rank, its answers are not finite.

    A front of n unknowns is stored from `offset`, as n rows of n values and a right-hand side.
    """

    def __init__(self, fronts: Fronts, rows: Rows) -> None:
        self.fronts = fronts
        self._rows = (rows, np.argsort(rows.front, kind="stable"))
        width = 2 * np.diff(fronts.start)
        self.offset: Indices = np.append(0, np.cumsum(width * (width + 1)))
        self.store = np.empty(self.offset[-1])

    def fit(self, values: Reals, scale: Reals, target: Reals) -> Reals:
        """Factorise, and return the x that minimises `|scale * (A x - target)|`."""
        triangle = (self.fronts, self.offset, self.store)
        solution = np.empty(2 * len(self.fronts.of_column))
        self.store[:] = 0
        _factorise(*triangle, *self._rows, values, scale, target, solution)
        _solve(*triangle, solution)
        return solution.reshape(-1, 2)

    def covariance_times(self, vector: Reals) -> Reals:
        """`inv(R'R) vector`."""
        solution = self._whitened(vector)
        _solve(self.fronts, self.offset, self.store, solution)
        return solution.reshape(-1, 2)

    def variance_of(self, vector: Reals) -> float:
        """`vector' inv(R'R) vector`, for a vector of any pattern."""
        return float(np.sum(self._whitened(vector) ** 2))

    def _whitened(self, vector: Reals) -> Reals:
        solution = vector.flatten()
        _solve_transposed(self.fronts, self.offset, self.store, solution)
        return solution


@kernel
def _absorb(store: Reals, offset: int, width: int, one: Reals, two: Reals, lead: int) -> None:
    """Rotate two rows that are zero before `lead` into a front's triangle. They are left all zero.

    Fronts are small, so the time goes in waiting for square roots. Two rows share each wait.
    """
    end = np.uint64(width + 1)  # Unsigned indices let the inner loop be vectorised.
    for k in range(np.uint64(lead), np.uint64(width)):
        a, b = one[k], two[k]
        if abs(a) + abs(b) > _NEGLIGIBLE:
            at = np.uint64(offset) + k * end
            pivot = store[at + k]
            half = np.sqrt(pivot * pivot + a * a)
            whole = np.sqrt(pivot * pivot + a * a + b * b)
            cos1, sin1 = (pivot / half, a / half) if half > _NEGLIGIBLE else (1.0, 0.0)
            cos2, sin2 = half / whole, b / whole
            for j in range(k + np.uint64(1), end):
                kept, a, b = store[at + j], one[j], two[j]
                kept, one[j] = cos1 * kept + sin1 * a, cos1 * a - sin1 * kept
                store[at + j], two[j] = cos2 * kept + sin2 * b, cos2 * b - sin2 * kept
            store[at + k] = whole
        one[k] = two[k] = 0
    one[width] = two[width] = 0


@kernel
def _factorise(
    fronts: Fronts,
    offset: Indices,
    store: Reals,
    rows: Rows,
    order: Indices,
    values: Reals,
    scale: Reals,
    target: Reals,
    rotated_target: Reals,
) -> None:
    first, start, _, place, parent, _ = fronts
    row_start, _, row_place, row_front = rows
    pair, taken = np.zeros((2, len(rotated_target) + 1)), 0
    one, two = pair[0], pair[1]
    for front in range(len(parent)):
        width = 2 * (start[front + 1] - start[front])
        while taken < len(order) and row_front[order[taken]] == front:
            lead = width
            for side in range(2):
                if taken < len(order) and row_front[order[taken]] == front:
                    i, taken = order[taken], taken + 1
                    for p in range(row_start[i], row_start[i + 1]):
                        k, lead = 2 * row_place[p], min(lead, 2 * row_place[p])
                        pair[side, k] = scale[i] * values[p, 0]
                        pair[side, k + 1] = scale[i] * values[p, 1]
                    pair[side, width] = scale[i] * target[i]
            _absorb(store, offset[front], width, one, two, lead)
        own, above = 2 * (first[front + 1] - first[front]), parent[front]
        for k in range(own):
            rotated_target[2 * first[front] + k] = store[offset[front] + k * (width + 1) + width]
        for k in range(own, width, 2):
            at = offset[front] + k * (width + 1)
            below, wider = at + width + 1, 2 * (start[above + 1] - start[above])
            if store[at + k] or store[below + k + 1]:
                for j in range(k, width):
                    there = np.uint64(2 * place[start[front] + (j >> 1)] + (j & 1))
                    one[there], two[there] = store[np.uint64(at + j)], store[np.uint64(below + j)]
                one[wider], two[wider] = store[at + width], store[below + width]
                _absorb(store, offset[above], wider, one, two, 2 * place[start[front] + k // 2])


@kernel
def _solve(fronts: Fronts, offset: Indices, store: Reals, vector: Reals) -> None:
    first, start, member = fronts[:3]
    for front in range(len(first) - 2, -1, -1):
        width = 2 * (start[front + 1] - start[front])
        for k in range(2 * (first[front + 1] - first[front]) - 1, -1, -1):
            at, total = offset[front] + k * (width + 1), vector[2 * first[front] + k]
            for j in range(k + 1, width):
                total -= store[at + j] * vector[2 * member[start[front] + (j >> 1)] + (j & 1)]
            vector[2 * first[front] + k] = total / store[at + k]


@kernel
def _solve_transposed(fronts: Fronts, offset: Indices, store: Reals, vector: Reals) -> None:
    first, start, member = fronts[:3]
    for front in range(len(first) - 1):
        width = 2 * (start[front + 1] - start[front])
        for k in range(2 * (first[front + 1] - first[front])):
            at = offset[front] + k * (width + 1)
            value = vector[2 * first[front] + k] = vector[2 * first[front] + k] / store[at + k]
            if value:
                for j in range(k + 1, width):
                    vector[2 * member[start[front] + (j >> 1)] + (j & 1)] -= store[at + j] * value
