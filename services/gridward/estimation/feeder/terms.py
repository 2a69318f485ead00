"""Quantities of the state, each a sum of terms in one or two phasors that are linear in it."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Indices, Reals
from gridward.compiled import kernel
from gridward.sparse.fronts import Fronts, rows_in
from gridward.sparse.lu import Positions

_NOTHING = 1e-12  # pu; below this a phasor has no direction

Compressed = tuple[Positions, Positions, Complexes]


class Form(IntEnum):
    """The first four are as `Kind`."""

    P = 0
    """Re(a conj(b))"""
    Q = 1
    MAGNITUDE = 2
    """|a|"""
    ANGLE = 3
    REAL = 4
    IMAGINARY = 5
    QUOTIENT = 6
    """Re(a / b)"""


class Terms(NamedTuple):
    """By term, in the order of their quantities. The rows of `a` and `b` give its phasors."""

    size: int
    quantity: Indices
    form: Indices
    weight: Reals
    a: sparse.csr_array
    b: sparse.csr_array


def terms(
    form: Form | Indices,
    a: sparse.csr_array,
    b: sparse.csr_array | None = None,
    weight: Reals | float = 1.0,
    quantity: Indices | None = None,
    size: int = 0,
) -> Terms:
    """A quantity for each row, or else `size` of them, where `quantity` says whose each row is."""
    count = a.shape[0]
    b = sparse.csr_array(a.shape, dtype=np.complex128) if b is None else b
    forms, weights = np.full(count, form, np.int64), np.full(count, weight, np.float64)
    if quantity is None:
        return Terms(count, np.arange(count), forms, weights, a, b)
    if (np.diff(quantity) < 0).any():
        k = np.argsort(quantity, kind="stable")
        return Terms(size, quantity[k], forms[k], weights[k], a[k], b[k])
    return Terms(size, quantity, forms, weights, a, b)


def joined(parts: Sequence[Terms]) -> Terms:
    first = np.cumsum([0, *(part.size for part in parts)])
    return Terms(
        int(first[-1]),
        np.concatenate([part.quantity + at for part, at in zip(parts, first, strict=False)]),
        np.concatenate([part.form for part in parts]),
        np.concatenate([part.weight for part in parts]),
        sparse.vstack([part.a for part in parts], "csr"),
        sparse.vstack([part.b for part in parts], "csr"),
    )


class PhaseProbes:
    """A state is the real and the imaginary part of each column."""

    def __init__(self, fronts: Fronts, given: Terms) -> None:
        self._terms, self._columns = given, len(fronts.of_column)
        self._first = np.searchsorted(given.quantity, np.arange(given.size + 1))
        self._a, self._b = _compressed(given.a), _compressed(given.b)
        start, column = _pattern(self._first, self._a, self._b, self._columns)
        shape = given.size, self._columns
        self.rows = rows_in(fronts, sparse.csr_array((np.ones(len(column)), column, start), shape))
        self.kind: Indices = np.append(given.form, 0)[self._first[:-1]]
        """The form of each quantity's first term."""

    def linearise(self, state: Reals) -> tuple[Reals, Reals]:
        """The values, and their derivatives by the rows' entries."""
        phasors, given = state.view(np.complex128).ravel(), self._terms
        pattern = self.rows.start, self.rows.column
        return _linearise(
            self._first, given.form, given.weight, self._a, self._b, *pattern, phasors
        )

    def matrix(self, derivatives: Reals) -> sparse.csr_array:
        """The Jacobian, by the flattened state."""
        return self.rows.matrix(derivatives, self._columns)


def _compressed(matrix: sparse.csr_array) -> Compressed:
    start, column = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    return start, column, matrix.data.astype(np.complex128)


@kernel
def _pattern(first: Indices, a: Compressed, b: Compressed, size: int) -> tuple[Indices, Indices]:
    """The columns that each quantity depends on. One that depends on none gets the last."""
    start, seen, count = np.zeros(len(first), np.int64), np.full(size, -1), 0
    column = np.empty(len(a[1]) + len(b[1]) + len(first), np.int64)
    for i in range(len(first) - 1):
        for rows, columns, _ in (a, b):
            for p in range(rows[first[i]], rows[first[i + 1]]):
                if seen[columns[p]] != i:
                    seen[columns[p]], column[count], count = i, columns[p], count + 1
        if count == start[i]:
            column[count], count = size - 1, count + 1
        start[i + 1] = count
    return start, column[:count]


@kernel
def _linearise(
    first: Indices,
    form: Indices,
    weight: Reals,
    a_rows: Compressed,
    b_rows: Compressed,
    start: Indices,
    column: Indices,
    phasor: Complexes,
) -> tuple[Reals, Reals]:
    """Each term changes by `Re(by_a da + by_b db)`."""
    (a_start, a_column, a_value), (b_start, b_column, b_value) = a_rows, b_rows
    value, derivative = np.zeros(len(first) - 1), np.empty((len(column), 2))
    gain = np.zeros(len(phasor), np.complex128)
    for i in range(len(value)):
        for t in range(first[i], first[i + 1]):
            a = b = by_a = by_b = 0j
            for p in range(a_start[t], a_start[t + 1]):
                a += a_value[p] * phasor[a_column[p]]
            for p in range(b_start[t], b_start[t + 1]):
                b += b_value[p] * phasor[b_column[p]]
            if form[t] <= Form.Q:
                turn = 1 + 0j if form[t] == Form.P else -1j
                by_a, by_b = turn * b.conjugate(), (turn * a).conjugate()
            elif form[t] == Form.REAL or form[t] == Form.IMAGINARY:
                by_a = 1 + 0j if form[t] == Form.REAL else -1j
            elif form[t] == Form.QUOTIENT:
                if abs(b) > _NOTHING:
                    by_a, by_b = 1 / b, -a / (b * b)
            elif abs(a) > _NOTHING:
                by_a = abs(a) / a if form[t] == Form.MAGNITUDE else -1j / a
            value[i] += weight[t] * (np.angle(a) if form[t] == Form.ANGLE else (by_a * a).real)
            by_a, by_b = by_a * weight[t], by_b * weight[t]
            for p in range(a_start[t], a_start[t + 1]):
                gain[a_column[p]] += by_a * a_value[p]
            for p in range(b_start[t], b_start[t + 1]):
                gain[b_column[p]] += by_b * b_value[p]
        for p in range(start[i], start[i + 1]):
            derivative[p, 0], derivative[p, 1] = gain[column[p]].real, -gain[column[p]].imag
            gain[column[p]] = 0
    return value, derivative
