"""Sum scattered entries into one fixed sparse pattern, again and again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridward.arrays import Indices


class Assembly:
    """The compressed-column pattern of a square matrix with entries at (rows[k], columns[k]).

    Entries that happen to be zero keep their place, so a factorisation of the pattern stays valid.
    """

    def __init__(self, rows: Indices, columns: Indices, size: int) -> None:
        places, slot = np.unique(columns * size + rows, return_inverse=True)
        self.size = size
        self.slot: Indices = slot
        """Where entry k lies in the matrix's data."""
        self.indices = (places % max(size, 1)).astype(np.int32)
        self.indptr = np.searchsorted(places, np.arange(size + 1) * size).astype(np.int32)

    def matrix(self, values: NDArray[Any]) -> sparse.csc_array:
        data = np.zeros(len(self.indices), values.dtype)
        np.add.at(data, self.slot, values)
        return sparse.csc_array((data, self.indices, self.indptr), shape=(self.size, self.size))
