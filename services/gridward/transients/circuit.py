"""A three-phase circuit as ports, for phasors and for waveforms alike. All is in per unit.

A port's voltage is a weighted sum of node voltages, which covers windings and neutrals without
further nodes. Behind three ports lie an EMF and coupled R, L and C in series. Behind a pole of a
switch lies a conductance, and behind the end of a line's mode a travelling wave.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from gridward.arrays import Complexes, Indices, Reals
from gridward.phases.sequences import POSITIVE, balanced

LEAKAGE = 1e-9
"""From every node to earth, so that a floating section has a voltage."""
CLOSED_RESISTANCE = 1e-6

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

    def add_poles(self, taps: Sequence[Tap], closed: bool) -> range:
        ports = self.add_ports(*taps)
        self.poles |= dict.fromkeys(ports, closed / CLOSED_RESISTANCE)
        return ports

    def in_sequences(self, positive: complex, zero: complex) -> Impedance:
        """A negative reactance is a capacitor's."""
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
            incidence.T @ by_port @ incidence + LEAKAGE * sparse.eye_array(3 * self.terminals)
        ).tocsc()


def _scattered(starts: ArrayLike, matrices: Any, shape: tuple[int, ...]) -> sparse.csr_array:
    values, corner = np.reshape(matrices, (-1, 3, 3)), np.array(starts, int).reshape(-1, 2)
    which, row, column = np.nonzero(
        abs(values) > 1e-14 * abs(values).max((1, 2), initial=0, keepdims=True)
    )
    places = corner[which, 0] + row, corner[which, 1] + column
    return sparse.csr_array((values[which, row, column], places), shape=shape)
