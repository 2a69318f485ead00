"""The simulator's own equations, linearised exactly at the operating point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridward.arrays import Flags, Indices, Reals
from gridward.devices.engine import network_equations
from gridward.devices.engine.autodiff import differentiate, evaluate
from gridward.devices.engine.terminals import AT_REST
from gridward.devices.start import starting_point
from gridward.devices.system import Swing, System, Variable, assemble
from gridward.errors import InvalidInputError, NoSolutionError, Problem, did_you_mean
from gridward.loadflow import OperatingPoint
from gridward.network import Grid
from gridward.v1.common_pb2 import SwingEquation
from gridward.v1.dynamics_pb2 import UnmodelledGenerator

Port = tuple[str, str]
"""An element's full name and a quantity, such as ("gen:1:1", "speed") or ("bus:7", "vm")."""


@dataclass(frozen=True, eq=False)
class Machines:
    """The synchronous machines that can swing. Values are on the system's base."""

    names: tuple[str, ...]
    rows: Indices
    """In the grid's generators."""
    speed: Indices
    """Its place among the unknowns; in pu."""
    angle: Indices
    """Likewise; in radians."""
    inertia_s: Reals
    transient_reactance: Reals


@dataclass(frozen=True, eq=False)
class LinearModel:
    """E dx/dt = J x + B u and y = C x, where E is 1 for differential unknowns and 0 for others.

    A block whose time constant is zero is algebraic, or has no unknown at all. Tap changers and
    relays stand still. Quantities of a generator are on its own base.
    """

    point: OperatingPoint
    frequency_hz: float
    jacobian: sparse.csc_array
    differential: Flags
    variables: tuple[Variable, ...]
    """The name of each unknown."""
    machines: Machines
    infinite_buses: Indices
    """The rows of the generators and sources that nothing can move."""
    not_at_rest: tuple[Problem, ...]
    """Signals that start beyond a limit. The model is that of a device without this limit."""
    active_limits: tuple[Problem, ...]
    """Signals that start just at a limit. The model holds for moves away from it."""
    warnings: tuple[str, ...]
    """How the operating point differs from the case's own."""
    notes: tuple[str, ...]
    unmodelled: Sequence[UnmodelledGenerator]
    _places: Mapping[Variable, int]
    _by_inputs: sparse.csc_array

    def has(self, element: str, name: str) -> bool:
        """Whether this port exists; "vref" does only where there is an exciter."""
        return Variable(element, "", name) in self._places

    def inputs(self, ports: Sequence[Port]) -> sparse.csc_array:
        """B, for signals added to "vref", "vs", "efd", "pref" or "pm", or a load's "p" or "q"."""
        places = [self._place(*port) for port in ports]
        return self._by_inputs[:, places]

    def outputs(self, ports: Sequence[Port]) -> sparse.csr_array:
        """C, for "speed", "angle", "pe", "qe", "efd" and the like, or a bus's "vm" or "va"."""
        size = len(self.differential)
        matrix = sparse.lil_array((len(ports), size))
        for row, (element, name) in enumerate(ports):
            if name in ("vm", "va"):
                place = self._place(element, "vr")
                if v := self.point.voltage[place // 2]:
                    slope = v / abs(v) if name == "vm" else 1j * v / abs(v) ** 2
                    matrix[row, [place, place + 1]] = slope.real, slope.imag
            elif (place := self._place(element, name)) < size:
                matrix[row, place] = 1
        return matrix.tocsr()

    def state_space(
        self, inputs: Sequence[Port] = (), outputs: Sequence[Port] = ()
    ) -> tuple[Reals, Reals, Reals, Reals]:
        """Dense A, B, C and D over the differential unknowns, with the others eliminated."""
        x, y = np.flatnonzero(self.differential), np.flatnonzero(~self.differential)
        driven = sparse.hstack([self.jacobian[:, x], self.inputs(inputs)], format="csr")
        follows = -self._algebraic.solve(driven[y].toarray())
        a_b = driven[x].toarray() + self.jacobian[:, y].tocsr()[x] @ follows
        seen = self.outputs(outputs)
        c_d = seen[:, y] @ follows
        c_d[:, : len(x)] += seen[:, x].toarray()
        return a_b[:, : len(x)], a_b[:, len(x) :], c_d[:, : len(x)], c_d[:, len(x) :]

    @cached_property
    def _algebraic(self) -> "sparse.linalg.SuperLU":
        y = np.flatnonzero(~self.differential)
        try:
            return splu(self.jacobian[:, y][y].tocsc())
        except RuntimeError:
            cause = "The network's equations are singular here. Does each island have a machine?"
            raise NoSolutionError(cause) from None

    def _place(self, element: str, name: str) -> int:
        if not self.has(element, name):
            known = [v.name for v in self._places if v.element == element and not v.model]
            raise InvalidInputError(element, f'it has no "{name}".{did_you_mean(name, known)}')
        return self._places[Variable(element, "", name)]


def linearise(grid: Grid, swing: Swing = SwingEquation.SWING_EQUATION_TORQUE) -> LinearModel:
    """Solve the power flow, start every device at rest, and differentiate."""
    system = assemble(starting_point(grid), None, swing=swing, switchgear=False)
    size, places = system.size, system.variables()
    whole = _jacobian(system, len(places))
    # A signal that is added to a driven port enters that port's own equation.
    by_inputs = sparse.hstack([sparse.eye_array(size), whole[:, size:]], format="csc")
    inertia = system.port("gen", "inertia")
    forming = np.flatnonzero(inertia >= 0)
    swings = system.memory[inertia[forming]] > 0
    rows = forming[swings]
    machines = Machines(
        tuple(grid.generators.names[row] for row in rows),
        rows,
        system.port("gen", "speed")[rows],
        system.port("gen", "angle")[rows],
        system.memory[inertia[rows]],
        system.memory[system.port("gen", "transient_reactance")[rows]],
    )
    return LinearModel(
        system.point,
        system.frequency_hz,
        whole[:, :size],
        system.differential,
        tuple(sorted(places, key=places.__getitem__)[:size]),
        machines,
        forming[~swings],
        tuple(system.findings.beyond_limits),
        tuple(system.findings.at_limits),
        system.warnings,
        system.notes,
        system.unmodelled,
        places,
        by_inputs,
    )


def _jacobian(system: System, variables: int) -> sparse.csc_array:
    """By the unknowns and then the constant inputs.

    A bus that is held or dead has 0 = -V. A state that is pressed against a limit just decays.
    """
    grid, tape, memory = system.point.grid, system.tape, system.memory.copy()
    of_devices = np.empty(len(tape.entries))
    evaluate(tape, memory, rates := np.empty(system.size), True)
    differentiate(tape, memory, np.empty_like(memory), of_devices)
    of_network = network_equations.real_entries(
        network_equations.admittances(grid, network_equations.two_ports(grid))
    )
    rows, columns = np.hstack(
        [tape.entries[:, 2:].T, network_equations.real_places(*network_equations.bus_pairs(grid))]
    )
    fixed = ~system.point.energised
    fixed[grid.generators.bus[system.holding]] = True
    pressed = system.limits[np.abs(rates[system.limits[:, 0]]) >= AT_REST, 0]
    held = np.append(np.flatnonzero(np.repeat(fixed, 2)), pressed)
    values = np.append(of_devices, of_network) * ~np.isin(rows, held)
    entries = (
        np.append(values, -np.ones(len(held))),
        (np.append(rows, held), np.append(columns, held)),
    )
    matrix = sparse.csc_array(entries, shape=(system.size, variables))
    matrix.eliminate_zeros()
    return matrix
