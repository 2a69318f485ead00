"""What is wrong or suspicious in an unbalanced feeder."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Reals
from gridward.diagnosis.finding import Finding, exceeding, flagged
from gridward.diagnosis.solution import HIGH_PU, LOW_PU, MARGIN_PU, WEAKEST_SHOWN, edge_of
from gridward.errors import NoSolutionError
from gridward.messages import seen_voltage
from gridward.phases.controls import settle
from gridward.phases.flow import PhaseFlow, PhaseSolver
from gridward.phases.model import FeederModel
from gridward.phases.results import flow_result
from gridward.v1.powerflow_pb2 import (
    CONTROL_STATUS_AT_LIMIT,
    CONTROL_STATUS_HUNTING,
    PowerflowResult,
)

_UNLOADED = 1e-3  # Of the demand.


def feeder_findings(model: FeederModel) -> Iterator[Finding]:
    if not model.supplies:
        text = "Nothing supplies the feeder. Put a source in service."
        yield Finding("no_supply", text, ("network",), "error")
        return
    solver = PhaseSolver(model)
    yield from _wiring(model)
    try:
        yield _misrated(solver.solve(model.given, _UNLOADED * model.loads.demand()))
        settled = settle(solver)
    except NoSolutionError as error:
        yield _divergence(solver, str(error))
        return
    yield from _limits(flow_result(settled))


def _wiring(model: FeederModel) -> Iterator[Finding]:
    kw = 1e3 * model.loads.power.real[model.cut_off].sum()
    yield Finding(
        "dead_loads",
        f"No source reaches a phase of these loads, so {kw:.4g} kW is not served. "
        "Look for an open switch, or a phase that their line lacks.",
        model.owners_of(model.cut_off),
    )
    lines, kv = model.feeder.lines, model.nodes.nominal_kv
    ends = kv[np.array(model.branch_buses[: len(lines)], np.int64).reshape(-1, 2)]
    yield Finding(
        "mixed_voltages",
        "A line joins buses of different nominal voltages. Is a transformer missing?",
        flagged([line.id for line in lines], np.ptp(ends, axis=1) > 0.1 * ends.min(axis=1)),
    )


def _misrated(unloaded: PhaseFlow) -> Finding:
    return Finding(
        "odd_rated_voltage",
        "The voltage across these is far from their rated one even with no load, so they do not "
        "draw their stated power. One phase to earth is rated at the voltage to earth.",
        unloaded.model.owners_of(unloaded.misrated),
    )


def _divergence(solver: PhaseSolver, message: str) -> Finding:
    model = solver.model
    share, edge = edge_of(lambda share, _: solver.solve(model.given, share * model.loads.demand()))
    if edge is None:
        return Finding("diverges", f"{message} Less load does not help.", ("network",), "error")
    text = (
        f"The power flow has no solution. It solves up to about {100 * share:.3g}% of the load, "
        "where these buses have the lowest voltages."
    )
    low = np.where(model.live & (model.nodes.number <= 3), -abs(edge.voltage), -np.inf)
    weakest = exceeding([f"bus:{model.nodes.ids[bus]}" for bus in model.nodes.bus], low, -np.inf)
    return Finding("diverges", text, tuple(dict.fromkeys(weakest))[:WEAKEST_SHOWN], "error")


def _limits(flow: PowerflowResult) -> Iterator[Finding]:
    live = [node for node in flow.phases if node.energised]
    vm: Reals = np.array([seen_voltage(node) for node in live])
    names = [f"bus:{node.bus}.{node.phase}" for node in live]
    yield Finding(
        "voltage",
        f"The solved voltage is outside {LOW_PU} to {HIGH_PU} pu.",
        exceeding(names, np.maximum(LOW_PU - vm, vm - HIGH_PU), MARGIN_PU),
    )
    loading = np.array([branch.loading_pct for branch in flow.branches])
    yield Finding(
        "overload",
        "The solved current is above the rating.",
        exceeding([branch.element for branch in flow.branches], loading / 100 - 1, MARGIN_PU),
    )
    for kind, status, text in (
        ("control_at_limit", CONTROL_STATUS_AT_LIMIT, "It is at its limit, and out of its band."),
        ("control_hunts", CONTROL_STATUS_HUNTING, "Its control hunts. Widen its band."),
    ):
        yield Finding(kind, text, tuple(o.element for o in flow.controls if o.status == status))
