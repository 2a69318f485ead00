"""Symmetrical components, and the shifts that vector groups give them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridward.arrays import Complexes, Reals
from gridward.errors import InvalidInputError
from gridward.network import Grid
from gridward.v1.network_pb2 import Transformer

POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))
"""Phases a, b and c of a positive-sequence set."""
TO_SEQUENCES = np.array([np.ones(3), POSITIVE.conj(), POSITIVE]) / 3
_POSITIVE_PART = np.outer(POSITIVE, POSITIVE.conj()) / 3


def balanced(positive: complex, zero: float) -> Reals:
    """Multiplies positive sequence by `positive`, negative by its conjugate, and zero by `zero`.

    The matrix is real, so it holds for instantaneous values too.
    """
    matrix = 2 * (positive * _POSITIVE_PART).real + zero / 3
    return np.where(abs(matrix) > 1e-14 * max(abs(positive), abs(zero)), matrix, 0)


class VectorGroup(NamedTuple):
    """Windings are "YN", "Y", "ZN", "Z" or "D"."""

    high: str
    low: str
    clock: int | None
    """None where it is left out."""

    @property
    def mixed(self) -> bool:
        """Whether its clock number is odd. A zigzag turns by 30 degrees, as a delta does."""
        return self.high.startswith("Y") != self.low.startswith("Y")


def vector_group(text: str, place: str) -> VectorGroup:
    found = re.fullmatch(r"([YZ]N?|D)([YZ]N?|D)(\d{0,2})", text.strip().upper())
    if not found:
        raise InvalidInputError(
            place, f'"{text[:20]}" is not a vector group such as YNd1, Dyn11 or Yzn5.'
        )
    group = VectorGroup(found[1], found[2], int(found[3]) if found[3] else None)
    if group.clock is not None and (group.clock > 11 or group.clock % 2 != group.mixed):
        raise InvalidInputError(
            place, f"{text} needs an {'odd' if group.mixed else 'even'} clock number, below 12."
        )
    return group


def sides_of(grid: Grid, row: int, transformer: Transformer) -> tuple[str, str, float]:
    """The from and to windings, and by how many degrees the from side leads."""
    name, shift = grid.branches.names[row], transformer.shift_deg
    if not transformer.vector_group:
        return "YN", "YN", shift
    high, low, clock = group = vector_group(transformer.vector_group, name)
    kv = grid.buses.nominal_kv[[grid.branches.from_bus[row], grid.branches.to_bus[row]]]
    sign, (first, second) = (1, (high, low)) if kv[0] >= kv[1] else (-1, (low, high))
    hours, mixed = round(shift / 30), group.mixed
    if clock is None:
        return first, second, shift + sign * 30 * (mixed and hours % 2 == 0)
    if clock and hours % 12 and (hours - sign * clock) % 12:
        raise InvalidInputError(
            name, f"its shift_deg of {shift:g} does not fit {transformer.vector_group}."
        )
    return first, second, shift + sign * 30 * clock * (hours % 12 == 0)


def with_clock_shifts(grid: Grid, notes: list[str]) -> Grid:
    """The grid with the shifts of its vector groups, which power-flow cases often leave out.

    A group with no clock number is taken to turn by 30 degrees, unless that would drive a current
    round a loop.
    """
    added, stated = np.zeros(len(grid.branches)), np.zeros(len(grid.branches))
    for row, transformer in enumerate(grid.network.transformers, len(grid.network.lines)):
        added[row] = sides_of(grid, row, transformer)[2] - transformer.shift_deg
        stated[row] = added[row] * transformer.vector_group.strip()[-1:].isdigit()
    if (added != stated).any() and not _closes_every_loop(grid, added):
        added = stated
        notes.append(
            "Vector groups with no clock number add no phase shift, as no one choice fits the "
            "loops. So beyond them, an unbalanced fault may show in the wrong phases."
        )
    tap = grid.branches.tap * np.exp(1j * np.radians(added))
    return replace(grid, branches=replace(grid.branches, tap=tap))


def _closes_every_loop(grid: Grid, shift_deg: Reals) -> bool:
    """Whether each bus can be given a clock hour that agrees with every branch."""
    on, size = grid.branches.in_service, len(grid.buses)
    hours, clock = np.round(shift_deg[on] / 30).astype(int)[:, None], np.arange(12)
    start = 12 * grid.branches.from_bus[on, None] + clock
    end = 12 * grid.branches.to_bus[on, None] + (clock + hours) % 12
    links = sparse.coo_array((np.ones(start.size), (start.ravel(), end.ravel())), (12 * size,) * 2)
    part = np.sort(connected_components(links, directed=False)[1].reshape(size, 12))
    return bool(np.diff(part).all())


def from_sequences(positive: complex, zero: complex, size: int) -> Complexes:
    return np.asarray((zero - positive) / 3 + positive * np.eye(size), np.complex128)


def triangle(matrix: Reals) -> list[float]:
    return [value for k, row in enumerate(matrix.tolist()) for value in row[k:]]


def symmetric(triangles: Sequence[Sequence[float]], size: int) -> Reals:
    rows, columns = np.triu_indices(size)
    full = np.zeros((len(triangles), size, size))
    values = np.array([triangle[:] or [0] * len(rows) for triangle in triangles])
    full[:, rows, columns] = full[:, columns, rows] = values
    return full
