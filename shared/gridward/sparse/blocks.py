"""LU of eight matrices at once, which share a symmetric pattern of 2 by 2 blocks.

Pivots are the diagonal blocks, in a fixed order. A singular one gives NaN in its own lane alone.
Values are packs: four for each block, row by row, and two for each row of blocks in a vector.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridward.arrays import Indices, Reals
from gridward.compiled import inner_kernel, kernel
from gridward.sparse.lu import SparseLU
from gridward.sparse.packs import Pack, load, sign, spread, store

Small = NDArray[np.uint32]  # Unsigned, so that kernels skip the check for negative indices.


class BlockPattern(NamedTuple):
    """Rows are numbered in the order of elimination, and block k is the diagonal one of row k.

    Entry p, from `start[k]` to `start[k + 1]`, joins row k to the later row `later[p]`. After the
    diagonal come its block of U and then its block of L, for each p in turn.
    """

    start: Small
    later: Small
    updated: Small
    """For each k and each pair of its entries, the block that their product is taken from."""

    @property
    def blocks(self) -> int:
        return len(self.start) - 1 + 2 * len(self.later)

    def block_at(self, rows: Indices, columns: Indices) -> Small:
        return _blocks_at(self.start, self.later, rows, columns)


def sparse_order(rows: Indices, columns: Indices, size: int) -> Indices:
    """Each row's place in an order of elimination that keeps the factors sparse."""
    return np.argsort(SparseLU(_dominant(rows, columns, size)).factors.column_order)


def block_pattern(rows: Indices, columns: Indices, size: int) -> BlockPattern:
    """The factors' pattern, for blocks at these places and their mirror images."""
    upper = sparse.triu(_dominant(rows, columns, size), 1, "csr")
    start, later = [0], list[int]()
    inherited: list[set[int]] = [set() for _ in range(size)]
    own, bounds = upper.indices.tolist(), upper.indptr.tolist()
    for k, reached in enumerate(inherited):  # Eliminating a row joins all that it touches.
        reached.update(own[bounds[k] : bounds[k + 1]])
        ordered = sorted(reached)
        later += ordered
        start.append(len(later))
        if ordered:
            inherited[ordered[0]].update(ordered[1:])
    shape = np.array(start, np.uint32), np.array(later, np.uint32)
    return BlockPattern(*shape, _updated(*shape))


def _dominant(rows: Indices, columns: Indices, size: int) -> sparse.csc_array:
    """A matrix of this pattern that needs no pivoting."""
    links = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    links = links + links.T
    return sparse.csc_array(links + sparse.diags_array(links.sum(axis=0) + 1))


@inner_kernel
def _block_at(start: Small, later: Small, row: Any, column: Any) -> int:
    if row == column:
        return int(row)
    first, second = min(row, column), max(row, column)
    low, high = np.int64(start[first]), np.int64(start[first + 1]) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if later[middle] < second else (low, middle)
    return int(len(start) - 1 + 2 * low + (row > column))


@kernel
def _blocks_at(start: Small, later: Small, rows: Indices, columns: Indices) -> Small:
    found = np.empty(len(rows), np.uint32)
    for k in range(len(rows)):
        found[k] = _block_at(start, later, rows[k], columns[k])
    return found


@kernel
def _updated(start: Small, later: Small) -> Small:
    count: Any = 0
    for k in range(len(start) - 1):
        count += np.int64(start[k + 1] - start[k]) ** 2
    found, count = np.empty(count, np.uint32), 0
    for k in range(len(start) - 1):
        for p in range(start[k], start[k + 1]):
            for q in range(start[k], start[k + 1]):
                found[count] = _block_at(start, later, np.int64(later[p]), np.int64(later[q]))
                count += 1
    return found


@inner_kernel
def pair(vector: Reals, row: int) -> tuple[Pack, Pack]:
    return load(vector, 2 * row), load(vector, 2 * row + 1)


@inner_kernel
def put_pair(vector: Reals, row: int, x: Pack, y: Pack) -> None:
    store(vector, 2 * row, x)
    store(vector, 2 * row + 1, y)


@inner_kernel
def get(values: Reals, block: int) -> tuple[Pack, Pack, Pack, Pack]:
    at = 4 * block
    return load(values, at), load(values, at + 1), load(values, at + 2), load(values, at + 3)


@inner_kernel
def put(values: Reals, block: int, a: Pack, b: Pack, c: Pack, d: Pack) -> None:
    store(values, 4 * block, a)
    store(values, 4 * block + 1, b)
    store(values, 4 * block + 2, c)
    store(values, 4 * block + 3, d)


@inner_kernel
def factor_and_solve(pattern: BlockPattern, values: Reals, vector: Reals, signs: Reals) -> None:
    """Overwrite the matrices with their factors, and a right-hand side with the solution.

    The diagonal then holds the pivots' inverses, and `signs` the signs of the determinants.
    """
    start, later, updated = pattern
    size, zero, orientation = len(start) - 1, spread(0.0), spread(1.0)
    done = np.uint64(0)
    for k in range(size):
        a, b, c, d = get(values, k)
        determinant = a * d - b * c
        orientation *= sign(determinant)
        inverse = spread(1.0) / determinant
        a, b, c, d = d * inverse, zero - b * inverse, zero - c * inverse, a * inverse
        put(values, k, a, b, c, d)
        x, y = pair(vector, k)
        for p in range(start[k], start[k + 1]):
            e, f, g, h = get(values, size + 2 * p + 1)
            e, f, g, h = e * a + f * c, e * b + f * d, g * a + h * c, g * b + h * d
            put(values, size + 2 * p + 1, e, f, g, h)
            v, w = pair(vector, later[p])
            put_pair(vector, later[p], v - e * x - f * y, w - g * x - h * y)
            for q in range(start[k], start[k + 1]):
                r, s, t, u = get(values, size + 2 * q)
                block = updated[done]
                done += np.uint64(1)
                i, j, m, n = get(values, block)
                top = i - e * r - f * t, j - e * s - f * u
                put(values, block, top[0], top[1], m - g * r - h * t, n - g * s - h * u)
    store(signs, 0, orientation)
    for k in range(size - 1, -1, -1):
        x, y = pair(vector, k)
        for p in range(start[k], start[k + 1]):
            r, s, t, u = get(values, size + 2 * p)
            v, w = pair(vector, later[p])
            x, y = x - r * v - s * w, y - t * v - u * w
        a, b, c, d = get(values, k)
        put_pair(vector, k, a * x + b * y, c * x + d * y)


@inner_kernel
def solve_transposed(pattern: BlockPattern, values: Reals, vector: Reals) -> None:
    """Overwrite a right-hand side with the solution for the transposes of factored matrices."""
    start, later, _ = pattern
    size = len(start) - 1
    for k in range(size):
        a, b, c, d = get(values, k)
        v, w = pair(vector, k)
        x, y = a * v + c * w, b * v + d * w
        put_pair(vector, k, x, y)
        for p in range(start[k], start[k + 1]):
            r, s, t, u = get(values, size + 2 * p)
            v, w = pair(vector, later[p])
            put_pair(vector, later[p], v - r * x - t * y, w - s * x - u * y)
    for k in range(size - 1, -1, -1):
        x, y = pair(vector, k)
        for p in range(start[k], start[k + 1]):
            e, f, g, h = get(values, size + 2 * p + 1)
            v, w = pair(vector, later[p])
            x, y = x - e * v - g * w, y - f * v - h * w
        put_pair(vector, k, x, y)
