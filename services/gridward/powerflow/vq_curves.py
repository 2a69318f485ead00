"""V-Q curves: continuation in the reactive load of one bus."""

from collections.abc import Iterator
from itertools import islice, takewhile

import numpy as np

from gridward import request_limits
from gridward.errors import InvalidInputError, listed
from gridward.loadflow.ac import AcSolver
from gridward.loadflow.bus_types import topology_notes
from gridward.loadflow.equations import Demand
from gridward.loadflow.flow import Flow
from gridward.network import Grid
from gridward.powerflow.continuation import Continuation, CurvePoint, beyond_the_nose
from gridward.powerflow.modal import ReducedJacobian
from gridward.progress import Progress, part_of
from gridward.v1 import margins_pb2 as api

_DEFAULT_BUSES, _MOST_BUSES = 5, 10_000
_HIGHEST_VM, _MOST_POINTS_ABOVE = 1.1, 12


def vq_curves(grid: Grid, request: api.VqCurvesRequest, progress: Progress) -> api.VqCurvesResult:
    request_limits.require_at_most("buses", "buses", len(request.buses), _MOST_BUSES)
    buses = [grid.bus(bus, f"buses[{k}]") for k, bus in enumerate(dict.fromkeys(request.buses))]
    stiff, curves = [], []
    start = AcSolver(grid).solve_flow(q_limits=request.q_limits)
    if not buses:
        reduced = ReducedJacobian(start)
        order = np.argsort(-reduced.sensitivities(part_of(progress, 0, 10)), kind="stable")
        buses = reduced.buses[order[:_DEFAULT_BUSES]].tolist()
    for done, bus in enumerate(buses):
        name = grid.buses.ids[bus]
        if not start.free_types.live[start.topology.node[bus]]:
            raise InvalidInputError("buses", f'bus "{name}" is dead, so it has no curve.')
        within = part_of(progress, done, len(buses), name)
        if curve := _curve(start, bus, within):
            curves.append(curve)
        else:
            stiff.append(name)
    notes = [f"Generators with no limit hold these buses, which have no curve: {listed(stiff)}."]
    return api.VqCurvesResult(
        curves=sorted(curves, key=lambda curve: curve.margin_mvar),
        notes=[*topology_notes(grid, start.topology, start.free_types), *notes * bool(stiff)],
    )


def _curve(start: Flow, bus: int, progress: Progress) -> api.VqCurve | None:
    node, base_mva = start.topology.node[bus], start.grid.base_mva

    def trace(sign: int) -> Iterator[CurvePoint]:
        growth = Demand(*np.zeros((3, start.topology.node_count), np.complex128))
        growth.power[node] = sign * 1j
        return Continuation(start, growth).trace()

    absorbing, below = trace(1), []
    for top in absorbing:
        progress(min(max(2 * (1 - top.vm[node]), 0), 1), f"{top.growth * base_mva:,.0f} Mvar")
        below.append(top)
        if not top.rising:
            break
    else:
        return None
    below += beyond_the_nose(absorbing, top)
    injecting = islice(trace(-1), 1, _MOST_POINTS_ABOVE)
    above = list(takewhile(lambda at: at.rising and at.vm[node] < _HIGHEST_VM, injecting))[::-1]
    return api.VqCurve(
        bus=start.grid.buses.ids[bus],
        margin_mvar=top.growth * base_mva,
        collapse_vm_pu=top.vm[node],
        vm_pu=[point.vm[node] for point in (*above, *below)],
        q_mvar=[at.growth * base_mva for at in above] + [-at.growth * base_mva for at in below],
    )
