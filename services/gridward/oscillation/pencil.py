"""Solves with `J - s E`, and the eigenvectors that they give. A is never formed."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Flags
from gridward.sparse import Assembly, SparseLU

SAME = 1e-6
"""Eigenvalues this close, in 1/s, are one repeated eigenvalue, as like machines have."""
_OFFSET = 1e-8 * (1 + 1j)


class Eigenpair(NamedTuple):
    """Vectors over all unknowns, with `left @ E @ right = 1`."""

    value: complex
    right: Complexes
    left: Complexes


class Pencil:
    def __init__(self, jacobian: sparse.csc_array, differential: Flags) -> None:
        entries, self.states = jacobian.tocoo(), np.flatnonzero(differential)
        self.size = len(differential)
        places = np.append(entries.row, self.states), np.append(entries.col, self.states)
        assembly = Assembly(*places, self.size)
        self._matrix = assembly.matrix(np.append(entries.data, np.zeros(len(self.states))) + 0j)
        self._values, self._diagonal = self._matrix.data.copy(), assembly.slot[entries.nnz :]
        self._differential = differential[:, None]
        self._lu: SparseLU | None = None
        self.random = np.random.default_rng(0)

    def at(self, s: complex) -> SparseLU:
        """The factors of `J - s E`, good until the next call. Raises `SingularError`."""
        self._matrix.data[self._diagonal] = self._values[self._diagonal] - s
        if self._lu is None:
            self._lu = SparseLU(self._matrix)
        else:
            self._lu.update(self._matrix.data)
        return self._lu

    def eigenpairs(self, value: complex, count: int) -> list[Eigenpair]:
        """The vectors of an eigenvalue that is known to be repeated `count` times."""
        lu = self.at(value + _OFFSET)
        right, left = self._iterate(lu, count, False), self._iterate(lu, count, True)
        left = left @ np.linalg.inv(right[self.states].T @ left[self.states])
        return [Eigenpair(value, right[:, k], left[:, k]) for k in range(count)]

    def eigenpairs_near(self, guess: complex, reach: float) -> list[Eigenpair]:
        """The eigenvalue within reach of a guess, as often as it is repeated; or nothing."""
        value = guess
        for _ in range(8):
            values, converged = self._ritz_values(value, 2)
            value, before = complex(values[0]), value
            if abs(value - guess) > reach:
                return []
            if converged and abs(value - before) < SAME:
                break
        else:
            return []
        while (count := int(np.sum(abs(values - value) < SAME))) == len(values) < len(self.states):
            values, _ = self._ritz_values(value, min(2 * count, len(self.states)))
        return self.eigenpairs(value if abs(value.imag) > SAME else complex(value.real), count)

    def _iterate(self, lu: SparseLU, count: int, transposed: bool) -> Complexes:
        """Inverse iteration. The columns are orthonormal over the states."""
        block = self.random.normal(size=(self.size, count)) + 0j
        for _ in range(2):
            block = lu.solve(block * self._differential, transposed)
            block = block @ np.linalg.inv(np.linalg.qr(block[self.states], mode="r"))
        return np.asarray(block)

    def _ritz_values(self, shift: complex, count: int) -> tuple[Complexes, bool]:
        """Estimates of the eigenvalues nearest a shift, in order, and whether the first is sure."""
        shift += _OFFSET
        lu = self.at(shift)
        block = self._iterate(lu, min(count, len(self.states)), False) * self._differential
        basis, image = block[self.states], lu.solve(block)[self.states]
        theta, mix = np.linalg.eig(basis.conj().T @ image)
        order = np.argsort(-abs(theta))
        first, vector = theta[order[0]], mix[:, order[0]]
        misfit = np.linalg.norm(image @ vector - first * basis @ vector) / abs(first)
        return np.asarray(shift + 1 / theta[order]), bool(misfit < 1e-3)
