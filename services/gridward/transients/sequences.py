"""Symmetrical components, as real matrices that hold for instantaneous values too."""

import re
from typing import NamedTuple

import numpy as np

from gridward.arrays import Reals
from gridward.errors import InvalidInputError

POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))
"""Phases a, b and c of a positive-sequence set."""
TO_SEQUENCES = np.array([np.ones(3), POSITIVE.conj(), POSITIVE]) / 3
_POSITIVE_PART = np.outer(POSITIVE, POSITIVE.conj()) / 3


def balanced(positive: complex, zero: float) -> Reals:
    """Multiplies positive sequence by `positive`, negative by its conjugate, and zero by `zero`."""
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
