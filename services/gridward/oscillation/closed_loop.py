"""The grid between its exciters' inputs and its speeds, with stabilisers closing the loop."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from gridward.arrays import Complexes
from gridward.devices import LinearModel
from gridward.oscillation.band import UNSTABLE_ABOVE, Band, damping
from gridward.oscillation.stabiliser import Stabiliser

_EXACT_UP_TO, _KEPT_MODES = 150, 120
_OTHER_MODES_DAMPING = 0.05
_OSCILLATES_ABOVE = 0.05  # rad/s


class Plant:
    """A large one keeps only its weak modes and those that the chosen sites move most."""

    def __init__(self, model: LinearModel, sites: Sequence[str], band: Band, target: float) -> None:
        self._band, self._target = band, target
        a, b, c, _ = model.state_space([(s, "vref") for s in sites], [(s, "speed") for s in sites])
        self._values, left, right = linalg.eig(a, left=True)
        scale = np.einsum("ij,ij->j", left.conj(), right)
        scale[abs(scale) < 1e-12] = np.inf  # A defective pole, which no site can move.
        self._modal = left.conj().T @ b / scale[:, None], c @ right
        self._exact = (a, b, c) if len(a) <= _EXACT_UP_TO else None
        self._growth_at_first = self._growth(self._values)

    def residues(self, value: complex) -> Complexes:
        """By site, of the open-loop mode nearest a value: how a unit gain there would move it."""
        k = abs(self._values - value).argmin()
        return np.asarray(self._modal[0][k] * self._modal[1][:, k])

    def eigenvalues(self, stabilisers: Sequence[Stabiliser]) -> Complexes:
        if not stabilisers:
            return np.asarray(self._values)
        sites = [one.site for one in stabilisers]
        a, b, c, unmoved = self._reduced(sites)
        parts = [one.state_space() for one in stabilisers]
        own_a, own_b, own_c = (linalg.block_diag(*(part[k] for part in parts)) for k in range(3))
        direct = np.array([part[3] for part in parts])
        closed = np.block([[a + b * direct @ c, b @ own_c], [own_b.T @ c, own_a]])
        return np.append(np.linalg.eigvals(closed), unmoved)

    def _reduced(self, sites: list[int]) -> tuple[Any, Any, Any, Complexes]:
        if self._exact:
            a, b, c = self._exact
            return a, b[:, sites], c[sites], self._values[:0]
        b, c, values = self._modal[0][:, sites], self._modal[1][sites], self._values
        dominance = (
            np.linalg.norm(b, axis=1) * np.linalg.norm(c, axis=0) / (abs(values.real) + 0.01)
        )
        order = np.argsort(-dominance)
        kept, unmoved = order[:_KEPT_MODES], order[_KEPT_MODES:]
        return np.diag(values[kept]), b[kept], c[:, kept], values[unmoved]

    def weak(self, values: Complexes) -> Complexes:
        """The modes in the band that are short of the target, weakest first."""
        short = values[self._band.holds(values) & (damping(values) < self._target)]
        return np.asarray(short[np.argsort(damping(short))])

    def shortfall(self, stabilisers: Sequence[Stabiliser]) -> float:
        """0 if every mode has the damping that it needs, and nothing has become unstable."""
        values = self.eigenvalues(stabilisers)
        growth = self._growth(values) - 1.01 * self._growth_at_first
        return self.lack(values[values.imag > _OSCILLATES_ABOVE]) + max(growth, 0)

    def lack(self, modes: Complexes) -> float:
        """A measure of the damping that these modes lack, in which the weakest count most."""
        others = min(self._target, _OTHER_MODES_DAMPING)
        lacking = np.maximum(
            np.where(self._band.holds(modes), self._target, others) - damping(modes), 0
        )
        return float((lacking**2 + 0.01 * lacking).sum())

    @staticmethod
    def _growth(values: Complexes) -> float:
        """The summed rates of the unstable eigenvalues that do not oscillate."""
        return float(
            values.real[
                (values.real > UNSTABLE_ABOVE) & (abs(values.imag) <= _OSCILLATES_ABOVE)
            ].sum()
        )
