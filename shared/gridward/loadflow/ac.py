"""The AC power flow of one case, from the voltages that it stores."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Complexes
from gridward.errors import NoSolutionError
from gridward.loadflow.controls import controls_of
from gridward.loadflow.dc import solve_dc, stored_angles
from gridward.loadflow.equations import Unknowns
from gridward.loadflow.flow import Flow, settle
from gridward.loadflow.newton import Attempt, solve_from
from gridward.loadflow.point import OperatingPoint, point_of
from gridward.loadflow.reactive import ReactiveLimits
from gridward.network import Grid
from gridward.v1.network_pb2 import FlowControls


def solve_ac(grid: Grid, q_limits: bool = False, tolerance: float = 1e-8) -> OperatingPoint:
    """Solve to a mismatch in pu. Raises `NoSolutionError` if it diverges."""
    return AcSolver(grid).solve(q_limits=q_limits, tolerance=tolerance)


class AcSolver:
    """Solves a grid and its variants (outages, other injections), reusing what stays the same."""

    def __init__(self, grid: Grid, controls: FlowControls | None = None) -> None:
        self.grid, self._original = grid, Flow(grid, controls_of(controls, grid))

    def solve(
        self,
        variant: Grid | None = None,
        start: Complexes | None = None,
        q_limits: bool = False,
        tolerance: float = 1e-8,
    ) -> OperatingPoint:
        """Start from the bus voltages `start`, or the stored ones; failing that, from a DC flow."""
        return point_of(self.solve_flow(variant, start, q_limits, tolerance))

    def solve_flow(
        self,
        variant: Grid | None = None,
        start: Complexes | None = None,
        q_limits: bool = False,
        tolerance: float = 1e-8,
    ) -> Flow:
        """The same, for an analysis that goes on with the equations."""
        flow = self._original.copy()
        flow.adopt(variant or self.grid)
        if q_limits or flow.grid.state is not None:
            flow.reactive = _stored_limits(flow, q_limits)
        starts, steps = _starts(flow, start), settle(flow)
        try:
            next(steps)
            while True:
                attempt = solve_from(flow, starts, tolerance)
                if not attempt.converged:
                    raise _diverged(flow, attempt)
                starts = iter([flow.unknowns.copy(), flow.unknowns.copy()])
                steps.send(True)
        except StopIteration as ended:
            if not ended.value:
                raise NoSolutionError("The power flow's controls do not come to rest.") from None
        return flow


def _starts(flow: Flow, start: Complexes | None) -> Iterator[Unknowns]:
    grid, topology, types = flow.grid, flow.topology, flow.free_types
    size = topology.node_count
    voltage = np.ones(size, np.complex128)
    voltage[topology.node] = grid.buses.voltage if start is None else np.where(start == 0, 1, start)
    voltage[~types.live] = 1
    va = np.where(types.reference, stored_angles(grid, topology, types), np.angle(voltage))
    yield Unknowns(np.abs(voltage), va, np.zeros(size))
    dc = np.zeros(size)
    dc[topology.node] = solve_dc(grid).va
    yield Unknowns(np.ones(size), dc, np.zeros(size))


def _stored_limits(flow: Flow, enforced: bool) -> ReactiveLimits:
    limits = ReactiveLimits(flow.grid, flow.topology, flow.free_types, enforced)
    limits.resume(next(_starts(flow, None)).vm)
    return limits


def _diverged(flow: Flow, nearest: Attempt) -> NoSolutionError:
    grid, held = flow.grid, flow.reactive.side.any()
    bus = grid.buses.ids[int(np.argmax(flow.topology.node == nearest.worst_node))]
    when = " once generators are held to their reactive limits" if held else ""
    cure = "The network may be unable to carry its load: check loads and impedances near there."
    if not held and _stored_limits(flow, True).side.any():
        cure += " The case has generators at their reactive limits, so also try --q-limits."
    return NoSolutionError(
        f"The power flow does not converge{when}. At best a mismatch of "
        f'{nearest.worst_mismatch * grid.base_mva:.4g} MVA is left at bus "{bus}". {cure}'
    )
