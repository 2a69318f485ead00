"""AC power flow."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, sum_by
from gridward.errors import NoSolutionError
from gridward.loadflow.admittance import admittance_matrix, admittance_pattern
from gridward.loadflow.dc import solve_dc, stored_angles
from gridward.loadflow.equations import Demand, Equations, State
from gridward.loadflow.newton import Attempt, newton
from gridward.loadflow.point import OperatingPoint, branch_flows, bus_injections, with_switch_flows
from gridward.loadflow.reactive import ReactiveLimits
from gridward.loadflow.roles import Roles, roles_of
from gridward.network import Grid, Topology, topology_of

_KEPT_STRUCTURES = 4
_SUSPECT_VM = 0.5  # Below this a solution may be on the lower half of the P-V curve.


def solve_ac(grid: Grid, q_limits: bool = False, tolerance: float = 1e-8) -> OperatingPoint:
    """Solve by Newton's method, to a mismatch in pu. Raises `NoSolutionError` if it diverges."""
    return AcSolver(grid).solve(q_limits=q_limits, tolerance=tolerance)


def demand_of(grid: Grid, topology: Topology) -> Demand:
    """Loads, less the units' P and the Q of those that hold no voltage."""
    loads, units = grid.loads, grid.generators
    at_nodes = partial(sum_by, size=topology.node_count)
    fixed = np.where(units.holds_voltage, units.power.real, units.power) * units.in_service
    power, current, impedance = (
        at_nodes(topology.node[loads.bus], part * loads.in_service)
        for part in (loads.power, loads.current, loads.impedance)
    )
    return Demand(power - at_nodes(topology.node[units.bus], fixed), current, impedance)


class NodeSolution(NamedTuple):
    state: State
    output: Complexes
    """What `Demand` left to each node's units."""
    limits: ReactiveLimits
    iterations: int


class AcSolver:
    """Solves a grid and its variants (outages, other injections), reusing what stays the same."""

    def __init__(self, grid: Grid) -> None:
        self._original = self.grid = grid
        self.topology = topology_of(grid)
        self._pattern = admittance_pattern(grid, self.topology)
        self.admittance = admittance_matrix(grid, self.topology, self._pattern)
        self.roles = roles_of(grid, self.topology)
        self._structures: dict[bytes, Equations] = {}

    def solve(
        self,
        variant: Grid | None = None,
        start: Complexes | None = None,
        q_limits: bool = False,
        tolerance: float = 1e-8,
    ) -> OperatingPoint:
        """Start from the bus voltages `start`, or the stored ones; failing that, from a DC flow."""
        return self.point(self.solve_nodes(variant, start, q_limits, tolerance))

    def solve_nodes(
        self,
        variant: Grid | None = None,
        start: Complexes | None = None,
        q_limits: bool = False,
        tolerance: float = 1e-8,
    ) -> NodeSolution:
        """The same, for an analysis that goes on with the equations."""
        self._adopt(variant or self._original)
        parts = self.grid, self.topology, self.roles
        limits = self._stored_limits() if q_limits else ReactiveLimits(*parts)
        demand = demand_of(self.grid, self.topology)
        starts, iterations = self._starts(start), 0
        while True:
            fixed = 1j * limits.fixed_output
            roles = limits.roles if limits.side.any() else self.roles
            held = demand._replace(power=demand.power - fixed)
            state, attempt = self._settle(roles, held, starts, tolerance)
            iterations, output = iterations + attempt.iterations, attempt.needed + fixed
            if not (q_limits and limits.review(output.imag, state.vm)):
                return NodeSolution(state, output, limits, iterations)
            starts = iter([state.copy(), state])

    def equations(self, roles: Roles) -> Equations:
        """The equations of the grid that was last solved, with its nodes in these roles."""
        arrays = (roles.live, roles.reference, roles.target, roles.share)
        key = b"".join(array.tobytes() for array in arrays)
        found = self._structures.pop(key, None) or Equations(self.admittance, roles)
        self._structures[key] = found
        if len(self._structures) > _KEPT_STRUCTURES:
            del self._structures[next(iter(self._structures))]
        return found

    def point(self, solution: NodeSolution) -> OperatingPoint:
        """Spread a solved state over the elements."""
        state, output, limits, iterations = solution
        grid, node, roles = self.grid, self.topology.node, self.roles
        units, live = grid.generators, roles.live[node]
        vm, va = state.vm[node] * live, ((state.va[node] + np.pi) % (2 * np.pi) - np.pi) * live
        generation = units.power.real + 1j * limits.unit_outputs(output.imag)
        generation[roles.balancing] += output.real[node[units.bus[roles.balancing]]]
        generation *= units.in_service & live[units.bus]
        load = grid.loads.drawn(vm)
        injection = bus_injections(grid, vm, generation, load)
        flows = branch_flows(grid, vm * np.exp(1j * va))
        flows = with_switch_flows(grid, self.topology, injection, *flows)
        sides, notes = limits.unit_sides(), roles.notes
        return OperatingPoint(
            grid, self.topology, vm, va, generation, load, *flows, sides, iterations, notes
        )

    def _adopt(self, grid: Grid) -> None:
        old, self.grid = self.grid, grid
        rewired = grid.branches is not old.branches
        if rewired:
            nodes, self.topology = self.topology.node, topology_of(grid)
            if not np.array_equal(nodes, self.topology.node):
                self._pattern = admittance_pattern(grid, self.topology)
                self._structures.clear()
        if rewired or grid.shunts is not old.shunts:
            self.admittance = admittance_matrix(grid, self.topology, self._pattern)
        if rewired or grid.generators is not old.generators:
            self.roles = roles_of(grid, self.topology)

    def _starts(self, start: Complexes | None) -> Iterator[State]:
        grid, node, size = self.grid, self.topology.node, self.topology.node_count
        voltage = np.ones(size, np.complex128)
        voltage[node] = grid.buses.voltage if start is None else np.where(start == 0, 1, start)
        voltage[~self.roles.live] = 1
        reference = stored_angles(grid, self.topology, self.roles)
        va = np.where(self.roles.reference, reference, np.angle(voltage))
        yield State(np.abs(voltage), va, np.zeros(size))
        dc = np.zeros(size)
        dc[node] = solve_dc(grid).va
        yield State(np.ones(size), dc, np.zeros(size))

    def _settle(
        self, roles: Roles, demand: Demand, starts: Iterator[State], tolerance: float
    ) -> tuple[State, Attempt]:
        """Take full steps from the first start, then damped ones from the next."""
        equations = self.equations(roles)
        solutions: list[tuple[State, Attempt]] = []
        failures: list[Attempt] = []
        for tried, state in enumerate(starts):
            state.hold_setpoints(roles)
            with np.errstate(all="ignore"):
                attempt = newton(equations, self.admittance, demand, state, tolerance, tried > 0)
            if not attempt.converged:
                failures.append(attempt)
            elif state.vm.min() > _SUSPECT_VM:
                return state, attempt
            else:
                solutions.append((state, attempt))
        if solutions:
            return max(solutions, key=lambda solution: solution[0].vm.min())
        nearest = min(failures, key=lambda failure: failure.worst_mismatch)
        bus = self.grid.buses.ids[int(np.argmax(self.topology.node == nearest.worst_node))]
        when = "" if roles is self.roles else " once units are held to their reactive limits"
        cure = "The network may be unable to carry its load: check loads and impedances near there."
        if not when and self._stored_limits().side.any():
            cure += " The case has units at their reactive limits, so also try --q-limits."
        raise NoSolutionError(
            f"The power flow does not converge{when}. At best a mismatch of "
            f'{nearest.worst_mismatch * self.grid.base_mva:.4g} MVA is left at bus "{bus}". {cure}'
        )

    def _stored_limits(self) -> ReactiveLimits:
        limits = ReactiveLimits(self.grid, self.topology, self.roles)
        limits.resume(next(self._starts(None)).vm)
        return limits
