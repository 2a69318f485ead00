"""Judge one state of a feeder. All violations of one kind make one finding, led by the worst."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from math import inf

from gridward.errors import listed
from gridward.messages import seen_voltage
from gridward.summaries import and_more, violation_in_words
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.contingency_pb2 import Violation
from gridward.v1.feeder_pb2 import Feeder
from gridward.v1.powerflow_pb2 import (
    CONTROL_STATUS_AT_LIMIT,
    CONTROL_STATUS_HUNTING,
    PowerflowResult,
)
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria

_ROUNDING = 1e-6
_GRAVE = {  # How far beyond its limit each is grave.
    kinds.VIOLATION_KIND_OVERLOAD: 50,
    kinds.VIOLATION_KIND_UNBALANCE: 5,
    kinds.VIOLATION_KIND_LOAD_CUT_OFF: 1,
}
_GRAVE_PU = 0.1


def judge_state(
    feeder: Feeder,
    flow: PowerflowResult,
    criteria: StudyCriteria,
    outage: str,
    base: PowerflowResult | None,
) -> Iterator[Finding]:
    """After an outage, what was as bad in the base state is not said again."""
    known = {
        (o.kind, o.element, o.phase): _beyond(o)
        for o in (_violations(base, criteria, None) if base else ())
    }
    by_kind = defaultdict[int, list[Violation]](list)
    for found in _violations(flow, criteria, base):
        if _beyond(found) > known.get((found.kind, found.element, found.phase), 0) * 1.1:
            found.contingency = outage
            by_kind[found.kind].append(found)
    for group in by_kind.values():
        group.sort(key=lambda found: -_beyond(found))
        worst, cause = group[0], f" if {outage} trips" * bool(outage)
        yield Finding(
            severity=Severity.SEVERITY_VIOLATION,
            kind=worst.kind,
            value=worst.value,
            limit=worst.limit,
            element=worst.element,
            subject=outage or worst.element,
            message=violation_in_words(worst) + cause + and_more(len(group)),
            action=_advice(worst, flow, feeder),
            excess=_beyond(worst) / _GRAVE.get(worst.kind, _GRAVE_PU),
            contingencies=[outage] * bool(outage),
            violations=group,
        )
    if hunting := listed(o.element for o in flow.controls if o.status == CONTROL_STATUS_HUNTING):
        yield Finding(
            severity=Severity.SEVERITY_WARNING,
            message=f"The control of {hunting} hunts" + f" if {outage} trips" * bool(outage),
            action="Widen its band.",
            subject=outage or hunting,
        )


def _beyond(found: Violation) -> float:
    return abs(found.value - found.limit)


def _violations(
    flow: PowerflowResult, criteria: StudyCriteria, base: PowerflowResult | None
) -> Iterator[Violation]:
    """With a base state, by the criteria for after a contingency."""
    low, high = criteria.vm_min_pu, criteria.vm_max_pu
    if base:
        low, high = criteria.outage_vm_min_pu, criteria.outage_vm_max_pu
    before = {
        (o.bus, o.phase): seen_voltage(o) for o in (base.phases if base else ()) if o.energised
    }
    for node in (node for node in flow.phases if node.energised):
        vm, at = seen_voltage(node), (f"bus:{node.bus}", node.phase)
        yield from _past(kinds.VIOLATION_KIND_LOW_VOLTAGE, *at, vm, low, side=-1)
        yield from _past(kinds.VIOLATION_KIND_HIGH_VOLTAGE, *at, vm, high)
        step = vm - before.get((node.bus, node.phase), vm)
        for side, most in ((1, criteria.vm_rise_max_pu), (-1, criteria.vm_drop_max_pu)):
            yield from _past(
                kinds.VIOLATION_KIND_VOLTAGE_STEP, *at, step, side * (most or inf), side
            )
    rating = (criteria.outage_rating if base else 0) or criteria.rating
    for one in flow.feeder.conductors:
        pct = one.emergency_loading_pct if rating > kinds.RATING_A else one.loading_pct
        yield from _past(
            kinds.VIOLATION_KIND_OVERLOAD, one.element, one.phase, pct, criteria.loading_max_pct
        )
    for bus in flow.feeder.buses:
        pct, most = bus.unbalance_pct, criteria.unbalance_max_pct
        yield from _past(kinds.VIOLATION_KIND_UNBALANCE, f"bus:{bus.id}", 0, pct, most)
    lost, where = flow.feeder.cut_off_mw, f"bus:{flow.feeder.most_cut_off_bus}"
    lost, allowed = (
        (lost - base.feeder.cut_off_mw, criteria.load_loss_max_mw) if base else (lost, 0)
    )
    yield from _past(kinds.VIOLATION_KIND_LOAD_CUT_OFF, where, 0, lost, allowed)


def _past(
    kind: kinds.ViolationKind.ValueType,
    element: str,
    phase: int,
    value: float,
    limit: float,
    side: int = 1,
) -> Iterator[Violation]:
    if side * (value - limit) > _ROUNDING:
        yield Violation(kind=kind, element=element, phase=phase, value=value, limit=limit)


def _advice(worst: Violation, flow: PowerflowResult, feeder: Feeder) -> str:
    """Where to look. None of it was tried, so it gives no amounts."""
    if worst.kind == kinds.VIOLATION_KIND_LOAD_CUT_OFF:
        return "Feed it through a tie, or allow for it in load_loss_max_mw."
    if worst.kind == kinds.VIOLATION_KIND_OVERLOAD:
        own = [o for o in flow.feeder.conductors if o.element == worst.element]
        if len(own) > 1 and sum(o.loading_pct for o in own) / len(own) < worst.limit:
            currents = ", ".join(f"{o.i_a:.0f}" for o in own)
            return f"Its phases carry {currents} A. Move load from the heaviest to the lightest."
        return "Move load to another supply, or uprate it."
    upstream = {bus.id: bus.upstream_bus for bus in flow.feeder.buses}
    way = [worst.element.split(":")[1]]
    while upstream[way[-1]]:
        way.append(upstream[way[-1]])
    if len(way) == 1:
        return "Look at the source's voltage."
    if worst.kind == kinds.VIOLATION_KIND_UNBALANCE:
        level = {bus.id: bus.unbalance_pct for bus in flow.feeder.buses}
        where = _steepest(flow, way, level)
        return f"It grows most across {where}. Spread the load beyond that evenly, or add a phase."
    sign, level = 1 if worst.value > worst.limit else -1, {}
    for node in flow.phases:
        if node.energised:
            level[node.bus] = max(level.get(node.bus, -inf), sign * seen_voltage(node))
    advice = (
        f"The voltage {'rises' if sign > 0 else 'falls'} most across {_steepest(flow, way, level)}."
    )
    tapped = {control.transformer for control in feeder.regulators}
    for bus, before in pairwise(way):
        if bank := [name for name in _joining(flow, bus, before) if name in tapped]:
            ended = {o.element for o in flow.controls if o.status == CONTROL_STATUS_AT_LIMIT}
            if stopped := listed(name for name in bank if name in ended):
                return f"{advice} The regulator before it is at its limit: {stopped}."
            return f"{advice} The regulator before it is {listed(bank)}: look at its settings."
    return f"{advice} No regulator lies on the way to it."


def _joining(flow: PowerflowResult, *buses: str) -> list[str]:
    return [
        o.element
        for o in flow.branches
        if o.in_service and o.from_bus in buses and o.to_bus in buses
    ]


def _steepest(flow: PowerflowResult, way: list[str], level: dict[str, float]) -> str:
    """The branches on a way back to the source, across which a quantity grows most."""
    pair = max(pairwise(way), key=lambda two: level.get(two[0], 0) - level.get(two[1], 0))
    return listed(_joining(flow, *pair)) or f"the branch to bus {pair[0]}"
