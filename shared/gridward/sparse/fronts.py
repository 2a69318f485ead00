"""The structure in which the rows of a tall sparse matrix are made triangular.

Columns are eliminated in order. Those that reach the same later columns form a *front*, a small
dense matrix, and what is left of a front's rows passes to its parent.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from gridward.arrays import Indices, Reals
from gridward.compiled import kernel
from gridward.sparse.lu import SparseLU


class Fronts(NamedTuple):
    """Columns are numbered in their order of elimination."""

    first: Indices
    """Front f eliminates the columns from `first[f]` up to `first[f + 1]`."""
    start: Indices
    """Its members lie from `start[f]` up to `start[f + 1]`."""
    member: Indices
    """The columns that it eliminates, then the later ones that they reach, in rising order."""
    place: Indices
    """The position of each of those later ones among the parent's members."""
    parent: Indices
    """-1 for a front with no later members."""
    of_column: Indices


class Rows(NamedTuple):
    """The pattern of some rows, each of which lies within one front. Values are kept apart."""

    start: Indices
    column: Indices
    place: Indices
    """The position of each entry among the members of its row's front."""
    front: Indices

    @property
    def row(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.front)), np.diff(self.start))

    def take(self, chosen: Indices) -> tuple["Rows", Indices]:
        """The chosen rows, and where their entries lie among those of all rows."""
        start, entry = _runs(self.start[chosen], self.start[chosen + 1])
        return Rows(start, self.column[entry], self.place[entry], self.front[chosen]), entry

    def matrix(self, values: Reals, columns: int) -> sparse.csr_array:
        """With a pair of values for each entry, and so twice as many columns."""
        column = np.add.outer(2 * self.column, np.arange(2)).ravel()
        shape = len(self.front), 2 * columns
        return sparse.csr_array((values.ravel(), column, 2 * self.start), shape)

    def times(self, values: Reals, vector: Reals) -> Reals:
        """The product of that matrix, with a pair of numbers for each column."""
        return _times(self.start.view(np.uint64), self.column.view(np.uint64), values, vector)


@kernel
def by_front(front: Indices, count: int) -> tuple[Indices, Indices]:
    """The rows in the order of their fronts, and where each front's begin."""
    begin, order = np.zeros(count + 2, np.int64), np.empty(len(front), np.int64)
    for one in front:
        begin[one + 2] += 1
    begin = np.cumsum(begin)
    for row, one in enumerate(front):
        order[begin[one + 1]] = row
        begin[one + 1] += 1
    return order, begin[:-1]


@kernel
def _times(start: Indices, column: Indices, values: Reals, vector: Reals) -> Reals:
    product = np.empty(len(start) - 1)
    for i in range(len(product)):
        total = 0.0
        for p in range(start[i], start[i + 1]):
            total += values[p, 0] * vector[column[p], 0] + values[p, 1] * vector[column[p], 1]
        product[i] = total
    return product


def fronts_of(pattern: sparse.csr_array) -> tuple[Fronts, Indices]:
    """The fronts for rows of this pattern, and each column's number in the order of elimination."""
    size = pattern.shape[1]
    ones = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    coupled = ones.T @ ones
    # With a dominant diagonal LU keeps to it, so L has the pattern of the triangle that we want.
    factors = SparseLU((coupled + sparse.diags_array(coupled.sum(axis=0) + 1)).tocsc()).factors
    below = (np.ones(len(factors.l_row)), factors.l_row, factors.l_start)
    lower = sparse.csc_array(below, (size, size)) + sparse.eye_array(size, format="csc")
    lower.sort_indices()
    order = _postorder(lower)
    lower = lower[order][:, order]
    lower.sort_indices()
    reach, reached = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)

    count = np.diff(reach)
    same_front = (count[:-1] == count[1:] + 1) & (reached[reach[:-2] + 1] == np.arange(1, size))
    opens = np.append(True, ~same_front)
    first, of_column = np.append(np.flatnonzero(opens), size), np.cumsum(opens) - 1
    start, entry = _runs(reach[first[:-1]], reach[first[:-1] + 1])
    member, later = reached[entry], start[:-1] + np.diff(first)
    parent = np.where(later < start[1:], of_column[member[np.minimum(later, len(member) - 1)]], -1)
    fronts = Fronts(first, start, member, member, parent, of_column)
    place = _places(fronts, np.repeat(parent, np.diff(start)), member)
    return fronts._replace(place=place), np.argsort(factors.column_order[order])


def _postorder(lower: sparse.csc_array) -> Indices:
    """An order with the same fill in which a column follows at once on those that lead to it."""
    size = lower.shape[0]
    second = np.minimum(lower.indptr[:-1] + 1, lower.nnz - 1)
    parent = np.where(np.diff(lower.indptr) > 1, lower.indices[second], size)
    tree = sparse.csr_array((np.ones(size), (parent, np.arange(size))), (size + 1,) * 2)
    return np.asarray(depth_first_order(tree, size, return_predecessors=False)[:0:-1], np.int64)


def rows_in(fronts: Fronts, matrix: sparse.csr_array) -> Rows:
    """The pattern of a matrix with no empty row, whose columns are numbered as the fronts' are."""
    start, column = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    front = fronts.of_column[np.minimum.reduceat(column, start[:-1])]
    return Rows(start, column, _places(fronts, np.repeat(front, np.diff(start)), column), front)


def _places(fronts: Fronts, front: Indices, column: Indices) -> Indices:
    size = len(fronts.of_column)
    keys = np.repeat(np.arange(len(fronts.parent)), np.diff(fronts.start)) * size + fronts.member
    return np.searchsorted(keys, front * size + column) - fronts.start[front]


def _runs(begin: Indices, end: Indices) -> tuple[Indices, Indices]:
    """The ranges from `begin` to `end`, joined, after where each starts among them."""
    start = np.append(0, np.cumsum(end - begin))
    return start, np.arange(start[-1]) + np.repeat(begin - start[:-1], end - begin)
