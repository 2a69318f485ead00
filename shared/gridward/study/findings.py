"""Turn the violations in a table of results into one finding for each cause."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gridward.equipment.ids import ElementId, ElementKind
from gridward.security.results import (
    OUT_OF_BAND,
    ResultTable,
    has_actions,
    is_base_case,
    relief_of,
    shed_mw,
)
from gridward.study.tasks import finding
from gridward.text import findings as words
from gridward.text.checks import Words
from gridward.text.equipment import Equipment
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.contingency_pb2 import Violation
from gridward.v1.remedial_pb2 import CaseResult
from gridward.v1.study_pb2 import Finding, Severity

GRAVE_VM_PU = 0.1
_GRAVE_SHARE_OF_LOAD = 0.1
_GRAVE_UNBALANCE_PCT = 5
"""A violation this far beyond its limit has an excess of 1. So does a flow at twice its limit."""

_LEAD_BIAS = 1.01
"""Between remedies that shed about as much, the lead's own is the one to mention."""

_CRITICAL = (
    kinds.VIOLATION_KIND_NO_SOLUTION,
    kinds.VIOLATION_KIND_BLACKOUT,
    kinds.VIOLATION_KIND_SHORTFALL,
)
_VOLTAGES = (*OUT_OF_BAND, kinds.VIOLATION_KIND_VOLTAGE_STEP)
_ONE_FOR_THE_GRID = (
    kinds.VIOLATION_KIND_SHORTFALL,
    kinds.VIOLATION_KIND_SURPLUS,
    kinds.VIOLATION_KIND_LOAD_CUT_OFF,
)
_IN_MW = (kinds.VIOLATION_KIND_BLACKOUT, *_ONE_FOR_THE_GRID)
_OUTPUTS = (kinds.VIOLATION_KIND_GENERATOR_P, kinds.VIOLATION_KIND_GENERATOR_Q)
_LAST = (kinds.VIOLATION_KIND_ISLAND, kinds.VIOLATION_KIND_LOAD_CUT_OFF)
"""What hangs on one element is known to its planner, and would otherwise hide the overloads."""


@dataclass(frozen=True, eq=False)
class _Case:
    """A failing row, which unlike its message can be kept in a set."""

    row: CaseResult

    @cached_property
    def is_base(self) -> bool:
        return is_base_case(self.row)


class _Entry(NamedTuple):
    excess: float
    violation: Violation
    case: _Case
    shed_mw: float
    """What the contingency's remedy sheds, if this is the violation that is most to blame."""


_Cause = list[_Entry]
"""The violations that one finding stands for, with the worst first."""


def table_findings(
    table: ResultTable, q_limits: bool, load_mw: float, equipment: Equipment
) -> Iterator[Finding]:
    for cause in _causes(table, q_limits, load_mw):
        yield _finding(cause, q_limits, load_mw, equipment)
    yield from _warnings(table, equipment)


def cases_worst_first(table: ResultTable, q_limits: bool, load_mw: float) -> list[CaseResult]:
    """The failing rows: the one that leads each finding, in their order, and then the others."""

    def order(cause: _Cause) -> tuple[bool, int, bool, float]:
        excess, lead, case, _ = cause[0]
        return _order(case.is_base, severity_of(lead, 0), lead.kind, excess)

    causes = sorted(_causes(table, q_limits, load_mw), key=order)
    leading = [cause[0].case for cause in causes]
    others = [entry.case for cause in causes for entry in cause]
    return [case.row for case in dict.fromkeys(leading + others)]


def rank(found: Finding) -> tuple[bool, int, bool, float]:
    """The base case comes first, since it colours all the rest."""
    of_base_case = bool(found.violations) and not found.contingencies
    return _order(of_base_case, found.severity, found.kind, found.excess)


def _order(
    of_base_case: bool, severity: int, kind: int, excess: float
) -> tuple[bool, int, bool, float]:
    return not of_base_case, severity, kind in _LAST, -excess


def severity_of(violation: Violation, shed: float) -> Severity.ValueType:
    critical = violation.kind in _CRITICAL or shed
    return Severity.SEVERITY_CRITICAL if critical else Severity.SEVERITY_VIOLATION


def _causes(table: ResultTable, q_limits: bool, load_mw: float) -> list[_Cause]:
    groups: dict[Hashable, _Cause] = defaultdict(list)
    for case in map(_Case, table.failing()):
        for key, entry in _entries(case, q_limits, load_mw):
            groups[case.is_base, entry.violation.kind, key].append(entry)

    def worst_first(entry: _Entry) -> tuple[bool, float, str, str]:
        """The state that was studied leads, since it alone has remedies."""
        row = entry.case.row
        return bool(row.scenario), -round(entry.excess, 6), row.name, entry.violation.element

    return _merged(sorted(entries, key=worst_first) for entries in groups.values())


def _entries(case: _Case, q_limits: bool, load_mw: float) -> Iterator[tuple[Hashable, _Entry]]:
    """Each violation with the cause that it is grouped under.

    That is its own corridor for an overload. For a voltage it is the worst bus of its kind, since
    one weak spot takes its neighbours with it, and so it is for whatever is measured by phase.
    Outputs that the base case has beyond their limits have one cause, which is its dispatch.
    """
    violations = case.row.violations
    blamed = _most_to_blame(case.row)
    shed = 0 if case.is_base else shed_mw(case.row.remedy)
    is_short = any(one.kind == kinds.VIOLATION_KIND_SHORTFALL for one in violations)
    worst_of_kind: dict[int, str] = {}
    for violation in violations:
        kind = violation.kind
        if is_short and kind not in _IN_MW:
            continue  # These flows, or the want of any, are of a slack that gives what it cannot.
        key: Hashable = violation.element, violation.voltage_rises
        if kind in (*_VOLTAGES, kinds.VIOLATION_KIND_UNBALANCE) or violation.phase:
            key = worst_of_kind.setdefault(kind, violation.element)
        elif kind == kinds.VIOLATION_KIND_OVERLOAD:
            key = ElementId.parse(violation.element).place
        elif kind in _ONE_FOR_THE_GRID:
            key = bool(violation.element)  # The main grid's imbalance stands apart from islands'.
        elif kind == kinds.VIOLATION_KIND_GENERATOR_Q and not q_limits:
            key = None
        elif kind in _OUTPUTS and case.is_base:
            key = violation.value > violation.limit
        excess = _excess(violation, case.row, load_mw)
        yield key, _Entry(excess, violation, case, shed if violation == blamed else 0)


def _most_to_blame(row: CaseResult) -> Violation:
    """For the load that its remedy sheds: a collapse or a shortfall, or else a limit that binds."""
    if critical := [one for one in row.violations if one.kind in _CRITICAL]:
        return critical[-1]
    binding = {relief.element for relief in row.remedy.reliefs if relief.binding}
    return next((one for one in row.violations if one.element in binding), row.violations[0])


def _excess(violation: Violation, row: CaseResult, load_mw: float) -> float:
    """How far beyond its limit it is, on a scale where 1 is grave."""
    kind = violation.kind
    beyond = abs(violation.value - violation.limit)
    if kind == kinds.VIOLATION_KIND_NO_SOLUTION:
        return 1 + beyond / 100
    if kind == kinds.VIOLATION_KIND_ISLAND:
        (bus,) = ElementId.parse(violation.element).buses
        at_risk_mw = max(island.load_mw for island in row.islands if island.bus == bus)
        return _of_load(at_risk_mw, load_mw)
    if kind in _IN_MW:
        return _of_load(violation.value, load_mw)
    if kind in _VOLTAGES:
        return beyond / GRAVE_VM_PU
    if kind in _OUTPUTS:
        return _of_load(beyond, load_mw)
    if kind == kinds.VIOLATION_KIND_UNBALANCE:
        return beyond / _GRAVE_UNBALANCE_PCT
    return beyond / abs(violation.limit)


def _of_load(amount_mw: float, load_mw: float) -> float:
    return amount_mw / (_GRAVE_SHARE_OF_LOAD * max(load_mw, amount_mw)) if amount_mw else 0


def _merged(groups: Iterable[_Cause]) -> list[_Cause]:
    """A group joins a worse one of its kind that has its worst contingency and all its others."""
    kept: dict[tuple[int, _Case], list[tuple[set[_Case], _Cause]]] = defaultdict(list)
    for group in sorted(groups, key=lambda group: (-group[0].excess, group[0].violation.element)):
        lead = group[0]
        cases = {entry.case for entry in group}
        hosts = kept[lead.violation.kind, lead.case]
        host = next((cause for known, cause in hosts if cases <= known), None)
        if host is None or lead.case.is_base:
            hosts.append((cases, group))
        else:
            host += group
    return [cause for hosts in kept.values() for _, cause in hosts]


def _finding(cause: _Cause, q_limits: bool, load_mw: float, equipment: Equipment) -> Finding:
    excess, lead, case, _ = cause[0]
    row = case.row
    worst_by_element: dict[tuple[str, int], Violation] = {}
    for entry in cause:
        worst_by_element.setdefault(
            (entry.violation.element, entry.violation.phase), entry.violation
        )
    names = list(dict.fromkeys(entry.case.row.name for entry in cause if not entry.case.is_base))

    alike = sum(entry.case is case for entry in cause)
    message = words.violation_message(lead, row, equipment, alike, others=max(len(names) - 1, 0))
    shedding = max(cause, key=lambda one: one.shed_mw * (_LEAD_BIAS if one.case is case else 1))
    if shedding.shed_mw:
        elsewhere = None if shedding.case is case else shedding.case.row
        message += words.shedding(shedding.shed_mw, elsewhere, equipment)
        shed_excess = _of_load(shedding.shed_mw, load_mw)
        excess = max(shed_excess, excess) if lead.kind in _CRITICAL else shed_excess

    action = words.what_to_do(lead, row, equipment)
    if lead.kind == kinds.VIOLATION_KIND_GENERATOR_Q and not q_limits:
        action = words.UNENFORCED
    relief = relief_of(row.remedy, lead) if has_actions(row.remedy) else None
    element = ElementId.parse(lead.element)
    return finding(
        Words(message, action),
        severity_of(lead, shedding.shed_mw),
        kind=lead.kind,
        value=lead.value,
        limit=lead.limit,
        element=lead.element,
        step=row.steps[0],
        subject=row.name or (element.buses[0] if element.kind == ElementKind.BUS else lead.element),
        excess=excess,
        contingencies=names,
        violations=worst_by_element.values(),
        scenario=row.scenario,
        value_after_remedy=None if relief is None else relief.after,
    )


def _warnings(table: ResultTable, equipment: Equipment) -> Iterator[Finding]:
    studied = [row for row in table if not row.scenario and not is_base_case(row)]
    if islanding := [row for row in studied if row.islands and not row.violations]:
        yield finding(
            words.surviving_islands(islanding, equipment),
            Severity.SEVERITY_WARNING,
            kind=kinds.VIOLATION_KIND_ISLAND,
            step=islanding[0].steps[0],
            subject=islanding[0].name,
            contingencies=[row.name for row in islanding],
        )
    for row in studied:
        if row.hunting_controls:
            said = words.hunting(list(row.hunting_controls), row, equipment)
            yield finding(said, Severity.SEVERITY_WARNING, step=row.steps[0], subject=row.name)
