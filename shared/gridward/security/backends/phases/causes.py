"""Where on a feeder a violation comes from. Nothing here is tried, so it gives no amounts."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import inf

from gridward.equipment.ids import ElementId
from gridward.messages import seen_voltage
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.feeder_pb2 import Feeder
from gridward.v1.powerflow_pb2 import CONTROL_STATUS_AT_LIMIT, PowerflowResult
from gridward.v1.security_pb2 import FeederCause


def causes_of(
    violations: Sequence[kinds.Violation], flow: PowerflowResult, feeder: Feeder
) -> Iterator[FeederCause]:
    """Of the first violation of each kind, which is its worst."""
    worst = {violation.kind: violation for violation in reversed(violations)}
    for violation in worst.values():
        if violation.kind == kinds.VIOLATION_KIND_OVERLOAD:
            yield _of_overload(violation, flow)
        elif violation.kind == kinds.VIOLATION_KIND_UNBALANCE:
            unbalance = {bus.id: bus.unbalance_pct for bus in flow.feeder.buses}
            steepest = _steepest(flow, _way_to_source(violation, flow), unbalance)
            yield FeederCause(kind=violation.kind, steepest_branches=steepest)
        elif violation.kind != kinds.VIOLATION_KIND_LOAD_CUT_OFF:
            yield _of_voltage(violation, flow, feeder)


def _of_overload(overload: kinds.Violation, flow: PowerflowResult) -> FeederCause:
    cause = FeederCause(kind=overload.kind)
    currents = [one.i_a for one in flow.feeder.conductors if one.element == overload.element]
    if len(currents) > 1:
        evenly_pct = overload.value * (sum(currents) / len(currents)) / max(currents)
        if evenly_pct < overload.limit:
            cause.phase_currents_a.extend(currents)
    return cause


def _of_voltage(violation: kinds.Violation, flow: PowerflowResult, feeder: Feeder) -> FeederCause:
    way = _way_to_source(violation, flow)
    sign = 1 if violation.value > violation.limit else -1
    worst_phase: dict[str, float] = {}
    for node in flow.phases:
        if node.energised:
            worst_phase[node.bus] = max(worst_phase.get(node.bus, -inf), sign * seen_voltage(node))
    cause = FeederCause(kind=violation.kind, steepest_branches=_steepest(flow, way, worst_phase))

    regulating = {control.transformer for control in feeder.regulators}
    at_limit = {one.element for one in flow.controls if one.status == CONTROL_STATUS_AT_LIMIT}
    for bus, upstream in pairwise(way):
        if bank := [name for name in _joining(flow, bus, upstream) if name in regulating]:
            cause.regulators.extend(bank)
            cause.regulators_at_limit.extend(name for name in bank if name in at_limit)
            break
    return cause


def _way_to_source(violation: kinds.Violation, flow: PowerflowResult) -> list[str]:
    """The ids of the buses, from the violation's own."""
    upstream = {bus.id: bus.upstream_bus for bus in flow.feeder.buses}
    way = list(ElementId.parse(violation.element).buses)
    while upstream[way[-1]]:
        way.append(upstream[way[-1]])
    return way


def _joining(flow: PowerflowResult, *buses: str) -> list[str]:
    return [
        branch.element
        for branch in flow.branches
        if branch.in_service and branch.from_bus in buses and branch.to_bus in buses
    ]


def _steepest(flow: PowerflowResult, way: list[str], level: dict[str, float]) -> list[str]:
    """The branches on the way across which a quantity grows most."""
    if len(way) == 1:
        return []
    ends = max(pairwise(way), key=lambda pair: level.get(pair[0], 0) - level.get(pair[1], 0))
    return _joining(flow, *ends) or [ElementId.of_bus(ends[0]).name]
