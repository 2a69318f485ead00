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
def _absorb(store: Reals, offset: int, width: int, row: Reals, lead: int) -> None:
    """Rotate a row that is zero before `lead` into a front's triangle. It is left all zero."""
    end = np.uint64(width + 1)  # Unsigned indices let the inner loops be vectorised.
    for k in range(lead, width):
        entry = row[k]
        if abs(entry) < _NEGLIGIBLE:
            row[k] = 0
            continue
        at = np.uint64(offset + k * (width + 1))
        pivot = store[at + np.uint64(k)]
        if pivot == 0:
            for j in range(np.uint64(k), end):
                store[at + j], row[j] = row[j], 0.0
            return
        inverse = 1 / np.sqrt(pivot * pivot + entry * entry)
        cos, sin = pivot * inverse, entry * inverse
        for j in range(np.uint64(k), end):
            kept, passed = store[at + j], row[j]
            store[at + j], row[j] = cos * kept + sin * passed, cos * passed - sin * kept
        row[k] = 0
    row[width] = 0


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
    row, taken = np.zeros(len(rotated_target) + 1), 0
    for front in range(len(parent)):
        width = 2 * (start[front + 1] - start[front])
        while taken < len(order) and row_front[order[taken]] == front:
            i, lead = order[taken], width
            taken += 1
            if scale[i]:
                for p in range(row_start[i], row_start[i + 1]):
                    k = 2 * row_place[p]
                    row[k], row[k + 1] = scale[i] * values[p, 0], scale[i] * values[p, 1]
                    lead = min(lead, k)
                row[width] = scale[i] * target[i]
                _absorb(store, offset[front], width, row, lead)
        own, above = 2 * (first[front + 1] - first[front]), parent[front]
        for k in range(width):
            at = offset[front] + k * (width + 1)
            if k < own:
                rotated_target[2 * first[front] + k] = store[at + width]
            elif store[at + k]:
                for j in range(k // 2, width // 2):
                    there, here = np.uint64(2 * place[start[front] + j]), np.uint64(at + 2 * j)
                    row[there], row[there + np.uint64(1)] = store[here], store[here + np.uint64(1)]
                wider = 2 * (start[above + 1] - start[above])
                row[wider] = store[at + width]
                _absorb(store, offset[above], wider, row, 2 * place[start[front] + k // 2] + k % 2)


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
