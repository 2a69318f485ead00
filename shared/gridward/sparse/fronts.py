"""The structure in which the rows of a tall sparse matrix are made triangular.

Columns are eliminated in order. Those that reach the same later columns form a *front*, a small
dense matrix, and what is left of a front's rows passes to its parent.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridward.arrays import Indices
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
    return fronts._replace(place=place), np.argsort(factors.column_order)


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
