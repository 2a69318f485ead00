"""A three-phase circuit as ports, for phasors and for waveforms alike. All is in per unit.

A port's voltage is a weighted sum of node voltages, which covers windings and neutrals without
further nodes. Behind three ports lie an EMF and coupled R, L and C in series. Behind a pole of a
switch lies a conductance, and behind the end of a line's mode a travelling wave.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, sparse

from gridward.arrays import Complexes, Indices, Reals
from gridward.errors import InvalidInputError
from gridward.phases.nodes import EARTH
from gridward.phases.sequences import POSITIVE, balanced

CLOSED_RESISTANCE = 1e-6
_CURRENT_SOURCE = 1e4
"""The resistance behind a source of current."""

Tap = tuple[int, Reals]
"""A terminal, which is three nodes, and the weights of their voltages in each port."""


class Impedance(NamedTuple):
    """R + s L + S / s, each 3 by 3."""

    resistance: Reals
    inductance: Reals
    elastance: Reals


class Block(NamedTuple):
    first_port: int
    impedance: Impedance
    emf: Complexes


class Wave(NamedTuple):
    """One mode of a line, with its resistance lumped at its ends and its middle."""

    ports: tuple[int, int]
    surge_impedance: float
    resistance: float
    travel_s: float

    @property
    def conductance(self) -> float:
        return 1 / (self.surge_impedance + self.resistance / 4)

    @property
    def passing(self) -> float:
        return (self.surge_impedance - self.resistance / 4) * self.conductance

    def admittance(self, omega: float) -> Complexes:
        """From `i = G v - delay * mix (G v + H i)`, which the waveforms obey too."""
        h = self.passing
        mix = np.exp(-1j * omega * self.travel_s) * np.array([[1 - h, 1 + h], [1 + h, 1 - h]]) / 2
        return np.asarray(
            np.linalg.solve(np.eye(2) + h * mix, self.conductance * (np.eye(2) - mix))
        )


@dataclass
class Circuit:
    omega: float
    terminals: int
    leakage: float = 1e-9
    """From every node to earth, so that a floating section has a voltage."""
    blocks: list[Block] = field(default_factory=list)
    waves: list[Wave] = field(default_factory=list)
    poles: dict[int, float] = field(default_factory=dict)
    """The conductance of each switch's port at the start."""
    ports: int = 0
    _taps: list[tuple[int, Tap]] = field(default_factory=list)

    def new_terminal(self) -> int:
        self.terminals += 1
        return self.terminals - 1

    def add_ports(self, *taps: Tap) -> range:
        """Three ports."""
        self._taps += [(self.ports, tap) for tap in taps]
        self.ports += 3
        return range(self.ports - 3, self.ports)

    def add_block(self, taps: Sequence[Tap], impedance: Impedance, emf: complex = 0) -> None:
        self.blocks.append(Block(self.add_ports(*taps).start, impedance, emf * POSITIVE))

    def add_series(
        self, nodes: Indices, weights: Reals, impedance: Complexes, emf: Complexes | None, name: str
    ) -> None:
        """Any number of coupled paths. A row of `weights` gives one's voltage from the nodes'."""
        emf = np.zeros(len(weights), np.complex128) if emf is None else emf
        if len(weights) > 3:  # Only three ports can be coupled, but the paths' modes are not.
            shapes = _modes(impedance, name)
            weights, impedance, emf = shapes @ weights, shapes @ impedance @ shapes.T, shapes @ emf
        for first in range(0, len(weights), 3):
            own = slice(first, first + 3)
            self._add_paths(nodes, weights[own], impedance[own, own], emf[own])

    def add_shunt(self, nodes: Indices, weights: Reals, admittance: Complexes) -> None:
        """Likewise, of resistors beside inductors or capacitors. A mode may be missing."""
        for part, turn in ((admittance.real, 1), (admittance.imag, 1j)):
            if part.any():
                sizes, shapes = np.linalg.eigh(part)
                present = np.flatnonzero(abs(sizes) > 1e-12 * abs(sizes).max())
                for first in range(0, len(present), 3):
                    own = present[first : first + 3]
                    impedance = np.diag(1 / (turn * sizes[own])).astype(np.complex128)
                    self._add_paths(nodes, shapes.T[own] @ weights, impedance)

    def add_current(
        self, nodes: Indices, weights: Reals, voltage: Complexes, current: Complexes
    ) -> None:
        """Up to three paths that give out these currents at these voltages, and near them."""
        impedance = np.eye(len(weights), dtype=np.complex128) * _CURRENT_SOURCE
        self._add_paths(nodes, weights, impedance, voltage + _CURRENT_SOURCE * current)

    def _add_paths(
        self, nodes: Indices, weights: Reals, impedance: Complexes, emf: Complexes | float = 0
    ) -> None:
        """Ports that are left over touch no node."""
        count, taps = len(weights), defaultdict[int, Reals](lambda: np.zeros((3, 3)))
        for node, column in zip(nodes.tolist(), weights.T, strict=True):
            if node != EARTH and column.any():
                taps[node // 3][:count, node % 3] += column
        whole, emfs = np.eye(3, dtype=np.complex128), np.zeros(3, np.complex128)
        whole[:count, :count], emfs[:count] = impedance, emf
        self.blocks.append(Block(self.add_ports(*taps.items()).start, self.parts(whole), emfs))

    def parts(self, impedance: Complexes) -> Impedance:
        """A mode with a negative reactance is a capacitor's."""
        sizes, shapes = np.linalg.eigh(impedance.imag)
        inductive, capacitive = (
            shapes * (side * (side > 1e-14 * abs(sizes).max())) @ shapes.T
            for side in (sizes, -sizes)
        )
        return Impedance(impedance.real, inductive / self.omega, capacitive * self.omega)

    def add_poles(self, taps: Sequence[Tap], closed: bool) -> range:
        ports = self.add_ports(*taps)
        self.poles |= dict.fromkeys(ports, closed / CLOSED_RESISTANCE)
        return ports

    def in_sequences(self, positive: complex, zero: complex) -> Impedance:
        """The `parts` of a balanced impedance."""
        z = np.array([positive, zero], complex)
        parts = z.real, np.maximum(z.imag, 0) / self.omega, np.maximum(-z.imag, 0) * self.omega
        return Impedance(*(balanced(*part) for part in parts))

    def taps(self) -> tuple[Indices, Indices, Reals]:
        """Each tap's first port, its first node, and its weights."""
        ports = np.array([port for port, _ in self._taps], np.int64)
        nodes = np.array([3 * terminal for _, (terminal, _) in self._taps], np.int64)
        weights = np.array([weights for _, (_, weights) in self._taps], float)
        return ports, nodes, weights.reshape(-1, 3, 3)

    def incidence(self) -> sparse.csr_array:
        """By port and node."""
        ports, nodes, weights = self.taps()
        return _scattered(np.c_[ports, nodes], weights, (self.ports, 3 * self.terminals))

    def by_ports(self, matrices: NDArray[Any]) -> sparse.csr_array:
        """One 3 by 3 matrix for each block, as a matrix over all ports."""
        starts = [(block.first_port,) * 2 for block in self.blocks]
        return _scattered(starts, matrices, (self.ports,) * 2)

    def impedances(self) -> Reals:
        """R, L and S, each with one matrix a block."""
        return (
            np.array([block.impedance for block in self.blocks]).reshape(-1, 3, 3, 3).swapaxes(0, 1)
        )

    def emfs(self) -> Complexes:
        emf = np.zeros(self.ports, complex)
        for block in self.blocks:
            emf[block.first_port : block.first_port + 3] = block.emf
        return emf

    def nodal(self, incidence: sparse.csr_array, by_port: sparse.csr_array) -> sparse.csc_array:
        return (
            incidence.T @ by_port @ incidence + self.leakage * sparse.eye_array(3 * self.terminals)
        ).tocsc()


def _modes(impedance: Complexes, name: str) -> Reals:
    """Rows of weights by which both the resistances and the reactances are diagonal."""
    r, x = impedance.real, impedance.imag
    try:
        shapes = linalg.eigh(x, r + x * np.sign(np.trace(x)))[1].T
    except linalg.LinAlgError:
        cause = "its impedances are those of no resistors and inductors, so it has no waveforms."
        raise InvalidInputError(name, cause) from None
    return np.asarray(shapes / abs(shapes).max(axis=1, keepdims=True))


def _scattered(starts: ArrayLike, matrices: Any, shape: tuple[int, ...]) -> sparse.csr_array:
    values, corner = np.reshape(matrices, (-1, 3, 3)), np.array(starts, int).reshape(-1, 2)
    which, row, column = np.nonzero(
        abs(values) > 1e-14 * abs(values).max((1, 2), initial=0, keepdims=True)
    )
    places = corner[which, 0] + row, corner[which, 1] + column
    return sparse.csr_array((values[which, row, column], places), shape=shape)
