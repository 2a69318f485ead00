"""How far the load can grow before the voltage collapses."""

import numpy as np

from gridward import request_limits
from gridward.arrays import Indices
from gridward.errors import InvalidInputError, NoSolutionError, listed
from gridward.loadflow.ac import AcSolver
from gridward.loadflow.bus_types import topology_notes
from gridward.loadflow.controls.outcomes import idle_notes, outcome_notes, outcomes_of
from gridward.loadflow.flow import Flow, demand_of
from gridward.messages import add_rows, series_of
from gridward.network import Grid
from gridward.powerflow.continuation import Continuation, CurvePoint, beyond_the_nose
from gridward.powerflow.growth import grown, growth_of
from gridward.powerflow.regulated_curve import RegulatedCurve
from gridward.progress import Progress
from gridward.v1 import margins_pb2 as api

_LIGHTER_FACTORS = (0.9, 0.7, 0.5, 0.3, 0.1)
_DRAWN_BUSES, _WEAKEST_BUSES = 8, 10


def pv_curve(grid: Grid, request: api.PvCurveRequest, progress: Progress) -> api.PvCurveResult:
    growth, result = growth_of(grid, request.growth), api.PvCurveResult()
    solver = AcSolver(grid, request.controls)
    buses = [grid.bus(bus, f"buses[{k}]") for k, bus in enumerate(request.buses)]
    if request.enough_load_factor < 0:
        raise InvalidInputError("enough_load_factor", "it cannot be negative.")
    first, start = _start(solver, grid, growth, request.q_limits)
    node, live = start.topology.node, start.free_types.live[start.topology.node]
    direction = demand_of(growth, start.topology)
    if not any(part.any() for part in direction):
        raise InvalidInputError("growth", "nothing grows: there is no such load or output.")
    result.notes.extend(topology_notes(grid, start.topology, start.free_types))
    if first < 1:
        result.notes.append(
            f"The case has no solution as it stands, so the curve starts at {first}."
        )

    points, enough = list[CurvePoint](), request.enough_load_factor or np.inf
    regulated = RegulatedCurve(start, growth) if request.controls.ListFields() else None
    curve = (regulated or Continuation(start, direction)).trace()
    for point in curve:
        points.append(point)
        factor = first + point.growth
        progress(1 - 1 / (1 + point.growth), f"Load factor {factor:.3f}")
        for switched, side in point.switched.items():
            bus = grid.buses.ids[np.argmax(node == switched)]
            result.limit_changes.add(load_factor=factor, bus=bus, side=side)
        if not point.rising or factor >= enough:
            break
    top = points[-1]
    result.max_load_factor, result.limit = first + top.growth, _limit(top)
    if not (top.rising or request.enough_load_factor):
        points += beyond_the_nose(curve, top)

    def load_mw(point: CurvePoint) -> float:
        loads = grown(grid, growth, first - 1 + point.growth).loads
        return float(loads.drawn(point.vm[node] * live).real.sum() * grid.base_mva)

    asked = grid.loads.drawn(points[0].vm[node] * live).real.sum() * grid.base_mva
    result.margin_mw = load_mw(top) - asked
    shown = node[: grid.shown_buses]
    _add_weakest(result, grid, top, shown)
    fallen = np.argsort((top.vm - points[0].vm)[shown], kind="stable")
    buses = buses or [k for k in fallen.tolist() if live[k]][:_DRAWN_BUSES]
    request_limits.require_at_most(
        "buses", "values", len(buses) * len(points), request_limits.RECORDED_VALUES
    )
    voltages = np.array([point.vm[node[buses]] * live[buses] for point in points]).T
    columns = {
        "load_factor": first + np.array([point.growth for point in points]),
        "load_mw": np.array([load_mw(point) for point in points]),
    }
    names = (f"vm_pu:{grid.buses.ids[bus]}" for bus in buses)
    result.series.CopyFrom(series_of(columns | dict(zip(names, voltages, strict=True))))
    if regulated:
        result.notes.extend(idle_notes(request.controls, grid))
        result.notes.extend(outcome_notes(outcomes_of(regulated.flow)))
    result.notes.extend(_generator_notes(grid, grown(grid, growth, result.max_load_factor - 1)))
    return result


def _start(solver: AcSolver, grid: Grid, growth: Grid, q_limits: bool) -> tuple[float, Flow]:
    """The case as it stands, or else a lighter one, so the curve tells how much is too much."""
    try:
        return 1, solver.solve_flow(q_limits=q_limits)
    except NoSolutionError:
        for factor in _LIGHTER_FACTORS:
            try:
                lighter = grown(grid, growth, factor - 1)
                return factor, solver.solve_flow(lighter, q_limits=q_limits)
            except NoSolutionError:
                continue
        raise


def _limit(top: CurvePoint) -> api.LoadLimit.ValueType:
    if top.rising:
        return api.LOAD_LIMIT_NONE
    return api.LOAD_LIMIT_REACTIVE if top.switched else api.LOAD_LIMIT_NOSE


def _add_weakest(result: api.PvCurveResult, grid: Grid, top: CurvePoint, shown: Indices) -> None:
    fall = -top.vm_slope[shown]
    weakest = [k for k in np.argsort(-fall, kind="stable")[:_WEAKEST_BUSES] if fall[k] > 1e-9]
    add_rows(
        result.weakest_buses,
        id=[grid.buses.ids[k] for k in weakest],
        vm_pu=top.vm[shown[weakest]],
        fall_pct=100 * fall[weakest] / fall.max(),
    )


def _generator_notes(before: Grid, after: Grid) -> list[str]:
    generators, was = after.generators, before.generators.power.real
    over = (
        generators.in_service
        & ~generators.slack
        & (generators.power.real > np.maximum(generators.p_max, was))
    )
    names = listed(generators.names[k] for k in np.flatnonzero(over))
    return [f"By then these generators are above their greatest active power: {names}."] * bool(
        names
    )
