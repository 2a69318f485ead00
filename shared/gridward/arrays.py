"""Names for the array types that the analyses pass around."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]


def sum_by(index: Indices, values: Complexes, size: int) -> Complexes:
    """Add complex values into `size` slots."""
    total = np.zeros(size, np.complex128)
    np.add.at(total, index, values)
    return total


def copied(original: T, **changes: object) -> T:
    """A shallow copy with some attributes changed, much quicker than `copy` or `replace`."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **changes)
    return copy
