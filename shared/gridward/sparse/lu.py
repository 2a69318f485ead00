"""Sparse LU that orders and pivots once, with SuperLU, and then refactorises in compiled code.

The pattern of L and U is worked out here from the matrix's structure. SuperLU's own L and U leave
out entries that happen to be zero, and reusing those would give wrong answers silently.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from gridward.compiled import kernel

POOR_PIVOT = 1e-7
"""When `refactor` returns less than this, choose the pivots again."""
_DIAGONAL_PIVOT = 1e-3  # A diagonal entry will do if it is this share of the largest below it.

Positions = NDArray[np.uint32]  # Unsigned, so that kernels skip the check for negative indices.
Values = NDArray[Any]


class SingularError(ArithmeticError):
    """The matrix has no inverse. Callers say what that means for the grid."""


class Factors(NamedTuple):
    """`A[row_order][:, column_order] = L U`, by columns, in a form that kernels can take."""

    row_order: Positions
    column_order: Positions
    a_start: Positions
    a_row: Positions
    a_entry: Positions
    """Where each entry of the permuted matrix lies in the caller's data."""
    l_start: Positions
    l_row: Positions
    l_value: Values
    u_start: Positions
    u_row: Positions
    u_value: Values
    inverse_pivot: Values
    work: Values
    twin: NDArray[np.bool_]
    """Whether a column of L has the next one's row and then all of that one's rows. A bus's angle
    and magnitude make such twins, and eliminating both in one pass nearly halves the time."""


class SparseLU:
    """Factors of a real or complex matrix in compressed-column form. Not for two threads at once.

    `symmetric_pattern` suits network matrices, which pivot well on their diagonal. `rank` is each
    unknown's place in an order to try first, with the diagonal as its pivots.
    """

    def __init__(
        self, matrix: sparse.csc_array, symmetric_pattern: bool = True, rank: Values | None = None
    ) -> None:
        self._indices, self._indptr = matrix.indices.copy(), matrix.indptr.copy()
        self._symmetric_pattern = symmetric_pattern
        if rank is not None:
            self.factors = self._structure(rank, rank, matrix.dtype)
        if rank is None or not refactor(self.factors, matrix.data) >= _DIAGONAL_PIVOT:
            self.factors = self._pivot(matrix.data)

    def update(self, data: Values) -> None:
        """Take new values for the same pattern, and pivot afresh if the old choice is now poor."""
        if not refactor(self.factors, data) >= POOR_PIVOT:
            self.factors = self._pivot(data)

    def solve(self, rhs: Values, transposed: bool = False) -> Values:
        """Solve `A x = rhs`, or `A' x = rhs` (not conjugated), for a vector or each column."""
        dtype = self.factors.work.dtype
        if rhs.dtype.kind == "c" and dtype.kind != "c":
            return self.solve(rhs.real, transposed) + 1j * self.solve(rhs.imag, transposed)
        solution = np.array(rhs.T, dtype, order="C")
        for vector in solution if solution.ndim > 1 else [solution]:
            (solve_transposed if transposed else solve)(self.factors, vector)
        return solution.T

    def _pivot(self, data: Values) -> Factors:
        size = len(self._indptr) - 1
        pattern = self._indices.copy(), self._indptr.copy()
        matrix = sparse.csc_array((data.copy(), *pattern), shape=(size, size))
        factors = self._structure(*_ranks(matrix, self._symmetric_pattern), data.dtype)
        if not refactor(factors, data) > 0:
            raise SingularError("a pivot is zero")
        return factors

    def _structure(self, row_rank: Values, column_rank: Values, dtype: np.dtype[Any]) -> Factors:
        size, column_order = len(row_rank), np.argsort(column_rank)
        entry_column = np.repeat(column_rank, np.diff(self._indptr))
        a_entry = np.argsort(entry_column, kind="stable").astype(np.uint32)
        a_start = np.append(0, np.cumsum(np.diff(self._indptr)[column_order])).astype(np.uint32)
        a_row = row_rank[self._indices[a_entry]].astype(np.uint32)
        room = 4 * len(a_row) + 1
        while True:
            l_start, u_start = np.zeros((2, size + 1), np.uint32)
            l_row, u_row = np.empty((2, room), np.uint32)
            scratch = np.full((4, size), -1, np.int64)
            if _fill_in(a_start, a_row, l_start, l_row, u_start, u_row, scratch):
                break
            room *= 4
        l_row, u_row = _sorted(l_start, l_row), _sorted(u_start, u_row)
        return Factors(
            np.argsort(row_rank).astype(np.uint32),
            column_order.astype(np.uint32),
            *(a_start, a_row, a_entry),
            *(l_start, l_row, np.empty(l_start[-1], dtype)),
            *(u_start, u_row, np.empty(u_start[-1], dtype)),
            inverse_pivot=np.empty(size, dtype),
            work=np.zeros(size, dtype),
            twin=_twins(l_start.astype(np.int64), l_row),
        )


def ranks_for(pattern: sparse.csc_array) -> Values:
    """Each unknown's place in a good order for a symmetric pattern that has its diagonal."""
    column = np.repeat(np.arange(pattern.shape[1]), np.diff(pattern.indptr))
    dominant = np.where(pattern.indices == column, np.diff(pattern.indptr)[column] + 1.0, -1)
    matrix = sparse.csc_array((dominant, pattern.indices.copy(), pattern.indptr.copy()))
    return _ranks(matrix, symmetric_pattern=True)[1]


def _ranks(matrix: sparse.csc_array, symmetric_pattern: bool) -> tuple[Values, Values]:
    """The place of each row and column in SuperLU's order of elimination."""
    if matrix.shape[0] == 0:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    if not np.isfinite(matrix.data).all():
        raise SingularError("an entry is not finite")
    order = "MMD_AT_PLUS_A" if symmetric_pattern else "COLAMD"
    try:
        chosen = splu(
            matrix,
            order,
            diag_pivot_thresh=_DIAGONAL_PIVOT if symmetric_pattern else 0.1,
            relax=1,  # Networks have no dense blocks worth gathering.
            panel_size=1,
            options={"SymmetricMode": symmetric_pattern},
        )
    except RuntimeError as error:
        raise SingularError(str(error)) from None
    return chosen.perm_r, chosen.perm_c


def _sorted(start: Positions, row: Positions) -> Positions:
    size, count = len(start) - 1, start[-1]
    pattern = sparse.csc_array((np.ones(count, np.bool_), row[:count], start), shape=(size, size))
    return np.asarray(pattern.sorted_indices().indices, np.uint32)


def _twins(start: NDArray[np.int64], row: Positions) -> NDArray[np.bool_]:
    length = np.diff(start)
    column = np.repeat(np.arange(len(length)), length)
    entry = np.arange(len(row))
    in_next = row[np.minimum(entry + length[column] - 1, len(row) - 1)]
    differs = row != np.where(entry == start[column], column + 1, in_next)
    one_longer = length == np.append(length[1:], -2) + 1
    return np.asarray(one_longer & (np.bincount(column[differs], minlength=len(length)) == 0))


@kernel
def _fill_in(
    a_start: Positions,
    a_row: Positions,
    l_start: Positions,
    l_row: Positions,
    u_start: Positions,
    u_row: Positions,
    scratch: NDArray[np.int64],
) -> bool:
    """Find the pattern of each column: the rows that it reaches through L. False if no room.

    Where L and U both join two columns, the later has all of the earlier's rows beyond it, so the
    search need not follow those again (Eisenstat and Liu's pruning).
    """
    seen_in, stack, resume, needed_to = scratch[0], scratch[1], scratch[2], scratch[3]
    l_count = u_count = 0
    for column in range(len(a_start) - 1):
        seen_in[column] = column
        depth, stack[0], resume[0] = 0, column, a_start[column]
        while depth >= 0:
            at, p = stack[depth], resume[depth]
            if max(l_count, u_count) == len(l_row):
                return False
            if p == (needed_to[at] if depth else a_start[at + 1]):
                if depth:
                    u_row[u_count] = at
                    u_count += 1
                depth -= 1
                continue
            resume[depth] += 1
            row = l_row[p] if depth else a_row[p]
            if seen_in[row] != column:
                seen_in[row] = column
                if row > column:
                    l_row[l_count] = row
                    l_count += 1
                else:
                    depth += 1
                    stack[depth], resume[depth] = row, l_start[row]
        l_start[column + 1], u_start[column + 1], needed_to[column] = l_count, u_count, l_count
        for at in u_row[u_start[column] : u_count]:
            first, end = np.int64(l_start[at]), needed_to[at]
            p = first
            while p < end and l_row[p] != column:
                p += 1
            if p < end:
                for p in range(first, end):
                    if l_row[p] <= column:
                        l_row[first], l_row[p] = l_row[p], l_row[first]
                        first += 1
                needed_to[at] = first
    return True


@kernel
def refactor(factors: Factors, data: Values) -> float:
    """Factorise new values with the old pivots.

    Returns the worst ratio of a pivot to the largest entry below it: 0 if a pivot is zero or NaN.
    """
    _, _, a_start, a_row, a_entry = factors[:5]
    l_start, l_row, l_value, u_start, u_row, u_value, inverse_pivot, work = factors[5:13]
    twin, one = factors.twin, np.uint64(1)  # Adding a plain 1 would make an index signed.
    work[:] = 0
    growth = 1.0
    for column in range(len(work)):
        for q in range(a_start[column], a_start[column + 1]):
            work[a_row[q]] += data[a_entry[q]]
        p, end = np.uint64(u_start[column]), np.uint64(u_start[column + 1])
        while p < end:
            row = np.uint64(u_row[p])
            first, stop = np.uint64(l_start[row]), np.uint64(l_start[row + one])
            value = u_value[p] = work[row]
            work[row] = 0
            p += one
            if twin[row] and p < end:
                second = u_value[p] = work[row + one] - l_value[first] * value
                work[row + one] = 0
                p += one
                apart = stop - first - one
                for q in range(first + one, stop):
                    work[l_row[q]] -= l_value[q] * value + l_value[q + apart] * second
            else:
                for q in range(first, stop):
                    work[l_row[q]] -= l_value[q] * value
        pivot = work[column]
        work[column] = 0
        if not 0 < abs(pivot.real) + abs(pivot.imag) < np.inf:
            return 0.0
        inverse = inverse_pivot[column] = 1 / pivot
        for q in range(l_start[column], l_start[column + 1]):
            value = l_value[q] = work[l_row[q]] * inverse
            work[l_row[q]] = 0
            growth = max(growth, abs(value.real) + abs(value.imag))
    return 1 / growth


@kernel
def solve(factors: Factors, vector: Values) -> None:
    """Overwrite a right-hand side with the solution."""
    row_order, column_order = factors[:2]
    l_start, l_row, l_value, u_start, u_row, u_value, inverse_pivot, work = factors[5:13]
    size = len(work)
    for k in range(size):
        work[k] = vector[row_order[k]]
    for k in range(size):
        value = work[k]
        for p in range(l_start[k], l_start[k + 1]):
            work[l_row[p]] -= l_value[p] * value
    for k in range(size - 1, -1, -1):
        value = vector[column_order[k]] = work[k] * inverse_pivot[k]
        for p in range(u_start[k], u_start[k + 1]):
            work[u_row[p]] -= u_value[p] * value


@kernel
def solve_transposed(factors: Factors, vector: Values) -> None:
    """Overwrite a right-hand side with the solution for the transposed matrix."""
    row_order, column_order = factors[:2]
    l_start, l_row, l_value, u_start, u_row, u_value, inverse_pivot, work = factors[5:13]
    size = len(work)
    for k in range(size):
        value = vector[column_order[k]]
        for p in range(u_start[k], u_start[k + 1]):
            value -= u_value[p] * work[u_row[p]]
        work[k] = value * inverse_pivot[k]
    for k in range(size - 1, -1, -1):
        value = work[k]
        for p in range(l_start[k], l_start[k + 1]):
            value -= l_value[p] * work[l_row[p]]
        work[k] = vector[row_order[k]] = value
