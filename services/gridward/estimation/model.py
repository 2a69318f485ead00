"""What a meter can read, as functions of the state.

The state has two numbers a bus. The first bus of each node has the node's angle and voltage. Any
other bus, which closed switches join to it, has a complex potential instead, and a switch's current
is the difference of the potentials at its ends. So a switch has a flow, but no impedance.

A *terminal* is a bus's voltage, a bus's injected current, or the current into one end of a branch.
Each is linear in the complex state, and a meter reads P, Q, the magnitude or the angle of one.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.compiled import kernel
from gridward.loadflow.bus_types import bus_types_of
from gridward.network import Grid, topology_of
from gridward.recent import Recent
from gridward.sparse.echelon import PRIME
from gridward.sparse.fronts import Fronts, Rows, fronts_of, rows_in

T = TypeVar("T")

_NO_CURRENT = 1e-12  # pu; below this a current has no direction


class Kind(IntEnum):
    P = 0
    Q = 1
    MAGNITUDE = 2
    ANGLE = 3


class Model:
    """A grid's terminals. It holds for any measurements, and leaves out what lies behind a
    source."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.topology = grid, topology_of(grid)
        self.size, branches = grid.shown_buses, grid.shown_branches
        self.voltages, self.injections = np.arange(2 * self.size).reshape(2, -1)
        self.from_ends, self.to_ends = 2 * self.size + np.arange(2 * branches).reshape(2, -1)
        ends = grid.branches.from_bus[:branches], grid.branches.to_bus[:branches]
        self.bus: Indices = np.concatenate([self.voltages, self.voltages, *ends])
        """Of each terminal."""

        bus_types, node = bus_types_of(grid, self.topology), self.topology.node[: self.size]
        self.live: Flags = bus_types.live[node]
        self.island: Indices = self.topology.island[node]
        behind = np.append(self.voltages, grid.branches.to_bus[branches:])
        self.generator_bus: Indices = behind[grid.generators.bus]
        self.supplies: Indices = self.generator_bus[bus_types.balancing]
        """The buses of slack generators and sources."""
        self.references = self.supplies[np.unique(self.island[self.supplies], True)[1]]
        self.stored_angle: Reals = np.angle(grid.buses.voltage[: self.size])
        self.has_generator = np.isin(self.voltages, self.generator_bus[grid.generators.in_service])
        self.has_load = np.isin(self.voltages, grid.loads.bus[grid.loads.in_service])

        _, first, inverse = np.unique(node, return_index=True, return_inverse=True)
        self._structure = structure = _structure_of(grid, first[inverse], self.bus)
        self.fronts, self.terminals, self.rows, self.generic = structure[:4]
        self.column: Indices = structure.rank[first[inverse]]
        """Where each bus's voltage lies in the state."""
        self.voltage_column: Indices = self.column[self.bus]
        """Likewise, by terminal."""
        self.is_voltage = np.isin(self.voltages, self.column)
        """By column: whether it holds a voltage, and not a potential."""

    def kept(self, work: Callable[[], T], *depends_on: NDArray[Any]) -> T:
        """What depends only on the branches, the shunts and these arrays is worked out once."""
        key, recent = _key_of(*depends_on), self._structure.derived
        found = recent.get(key) or recent.put(key, (work(),), 1)
        return cast(T, found[0])

    def phasors(self, state: Reals) -> Complexes:
        return _phasors(state, self.is_voltage)[0]

    def powers(self, state: Reals) -> Complexes:
        """The complex power at each terminal of a current."""
        phasors = self.phasors(state)
        return np.asarray(phasors[self.voltage_column] * (self.terminals @ phasors).conj())

    def is_current(self, terminal: Indices) -> Flags:
        return terminal >= self.size


class _Structure(NamedTuple):
    fronts: Fronts
    terminals: sparse.csr_array
    rows: Rows
    generic: Indices
    """The rows' values in a lossless linear model with random whole susceptances."""
    rank: Indices
    derived: Recent[bytes, tuple[object]]


_STRUCTURES = Recent[bytes, _Structure](most=4, most_weight=2_000_000)
"""Weighed by their entries. Loads and outputs change between requests far more often than these."""


def _key_of(*arrays: NDArray[Any]) -> bytes:
    return b"".join(part for a in arrays for part in (a.nbytes.to_bytes(8), a.tobytes()))


def _structure_of(grid: Grid, head: Indices, bus: Indices) -> _Structure:
    branches, shunts, size = grid.branches, grid.shunts, len(head)
    wiring = branches.from_bus, branches.to_bus, branches.in_service, shunts.bus, shunts.in_service
    values = branches.impedance, branches.tap, branches.shunt_from, branches.shunt_to
    if found := _STRUCTURES.get(key := _key_of(head, bus, *wiring, *values, shunts.admittance)):
        return found
    exact, generic = _terminal_matrices(grid, head, bus)
    fronts, rank = fronts_of(exact[size : 2 * size])
    terminals = sparse.csr_array((exact.data, rank[exact.indices], exact.indptr), exact.shape)
    rows, derived = rows_in(fronts, terminals), Recent[bytes, tuple[object]](4, 4)
    found = _Structure(fronts, terminals, rows, generic.data % PRIME, rank, derived)
    return _STRUCTURES.put(key, found, exact.nnz)


def _terminal_matrices(
    grid: Grid, head: Indices, bus: Indices
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Terminals by buses, exactly and generically, in one pattern. `head` is a node's first bus."""
    size, count, branches = len(head), grid.shown_branches, grid.branches
    y_ff, y_ft, y_tf, y_tt = (y[:count] for y in branches.two_port())
    near, end = bus[2 * size :], 2 * size + np.arange(2 * count)
    far = np.roll(near, count)
    switch = np.tile((branches.in_service & branches.ideal)[:count], 2)
    series = np.tile((branches.in_service & ~branches.ideal)[:count], 2)
    susceptance = np.tile(np.random.default_rng(0).integers(1, PRIME, count), 2) * series
    one = np.ones(2 * count, np.int64)
    terms = [
        (one > 0, head[near], np.append(y_ff, y_tt), susceptance),
        (series, head[far], np.append(y_ft, y_tf), -susceptance),
        (switch & (head[near] != near), near, one, one),
        (switch & (head[far] != far), far, -one, -one),
    ]
    buses, shunts = np.arange(size), grid.shunts
    to_earth = np.zeros(size, np.complex128)
    np.add.at(to_earth, shunts.bus, shunts.admittance * shunts.in_service)
    entries = [
        (buses, head, *np.ones((2, size), np.int64)),
        (size + buses, head, to_earth, 0 * head),
    ]
    for row in (end, size + near):  # An injection is the sum of the branch ends at its bus.
        entries += [(row[has], to[has], y[has], b[has]) for has, to, y, b in terms]
    rows, columns, exact, generic = map(np.concatenate, zip(*entries, strict=True))
    shape = (len(bus), size)
    return (
        sparse.csr_array((exact, (rows, columns)), shape),
        sparse.csr_array((generic, (rows, columns)), shape),
    )


class Probes:
    """Some quantities of the state: one `Kind` at one terminal each."""

    def __init__(self, model: Model, kind: Indices | Kind, terminal: Indices) -> None:
        self.model, self.terminal = model, terminal
        self.kind: Indices = np.zeros(len(terminal), np.int64) + kind
        self.rows, entry = model.rows.take(terminal)
        self._coefficient = model.terminals.data[entry]
        self._voltage_column = model.voltage_column[terminal]

    def linearise(self, state: Reals, about: Complexes | None = None) -> tuple[Reals, Reals]:
        """The values, and their derivatives by the rows' entries.

        A magnitude or an angle is taken along the phasor `about`, where that is not zero.
        """
        model = self.model
        given = self.rows, self._coefficient, self.kind, self._voltage_column
        about = np.zeros(0, np.complex128) if about is None else about
        return _linearise(*given, about, *_phasors(state, model.is_voltage))

    def matrix(self, derivatives: Reals) -> sparse.csr_array:
        """The Jacobian, by the flattened state."""
        return self.rows.matrix(derivatives, self.model.size)


@kernel
def _phasors(state: Reals, is_voltage: Flags) -> tuple[Complexes, Complexes]:
    """By column: the phasor, and its derivatives by the column's two numbers."""
    phasor, slopes = np.empty(len(state), np.complex128), np.empty((len(state), 2), np.complex128)
    for k in range(len(state)):
        angle, magnitude = state[k, 0], state[k, 1]
        if is_voltage[k]:
            cos, sin = np.cos(angle), np.sin(angle)
            phasor[k] = complex(magnitude * cos, magnitude * sin)
            slopes[k, 0], slopes[k, 1] = 1j * phasor[k], complex(cos, sin)
        else:
            phasor[k], slopes[k, 0], slopes[k, 1] = complex(magnitude, angle), 1j, 1
    return phasor, slopes


@kernel
def _linearise(
    rows: Rows,
    coefficient: Complexes,
    kind: Indices,
    voltage_column: Indices,
    about: Complexes,
    phasor: Complexes,
    slopes: Complexes,
) -> tuple[Reals, Reals]:
    """Each quantity changes by `Re(by_terminal dT + by_voltage dV)`."""
    start, column = rows.start.view(np.uint64), rows.column.view(np.uint64)
    value, derivative = np.empty(len(kind)), np.empty((len(column), 2))
    for i in range(len(kind)):
        terminal = by_terminal = by_voltage = 0j
        own = np.uint64(voltage_column[i])
        for p in range(start[i], start[i + 1]):
            terminal += coefficient[p] * phasor[column[p]]
        if kind[i] <= Kind.Q:
            turn, voltage = 1 + 0j if kind[i] == Kind.P else -1j, phasor[own]
            by_terminal, by_voltage = (turn * voltage).conjugate(), turn * terminal.conjugate()
            value[i] = (by_voltage * voltage).real
        else:
            along = about[i] if len(about) and about[i] != 0 else terminal
            size = np.sqrt(along.real**2 + along.imag**2)
            if size > _NO_CURRENT:
                turn = 1 / size + 0j if kind[i] == Kind.MAGNITUDE else -1j * (1 / size**2)
                by_terminal = turn * along.conjugate()
            value[i] = (by_terminal * terminal).real
            if kind[i] == Kind.ANGLE:
                value[i] += np.angle(along)
        for p in range(start[i], start[i + 1]):
            gain = by_terminal * coefficient[p] + (by_voltage if column[p] == own else 0j)
            derivative[p, 0] = (gain * slopes[column[p], 0]).real
            derivative[p, 1] = (gain * slopes[column[p], 1]).real
    return value, derivative
