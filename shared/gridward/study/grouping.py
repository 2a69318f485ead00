"""Turn the violations of the base case and of all contingencies into one finding for each cause."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gridward.study.equipment import Equipment
from gridward.study.state import POWER_FLOW
from gridward.summaries import (
    and_more,
    count,
    megawatts,
    remedy_action,
    shed_mw,
    violation_in_words,
)
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.contingency_pb2 import Violation
from gridward.v1.remedial_pb2 import RemedyResult
from gridward.v1.study_pb2 import Finding, Severity, StudyRequest, StudyResult

_CRITICAL = (
    kinds.VIOLATION_KIND_NO_SOLUTION,
    kinds.VIOLATION_KIND_BLACKOUT,
    kinds.VIOLATION_KIND_SHORTFALL,
)
_VOLTAGES = (
    kinds.VIOLATION_KIND_LOW_VOLTAGE,
    kinds.VIOLATION_KIND_HIGH_VOLTAGE,
    kinds.VIOLATION_KIND_VOLTAGE_STEP,
)
_IN_MW = (*_CRITICAL[1:], kinds.VIOLATION_KIND_SURPLUS, kinds.VIOLATION_KIND_LOAD_CUT_OFF)
_GRAVE_VM_PU, _GRAVE_SHARE_OF_LOAD = 0.1, 0.1
_EVERYWHERE = "*"
_UNENFORCED = "Reactive limits were not enforced. Set q_limits: true to see what the voltages do."


@dataclass(frozen=True, eq=False)
class _Case:
    """The base case, or one contingency that breaks a limit."""

    name: str
    step: str
    violations: Sequence[Violation]
    remedy: RemedyResult

    @cached_property
    def shed_mw(self) -> float:
        return shed_mw(self.remedy)


class _Entry(NamedTuple):
    excess: float
    violation: Violation
    case: _Case
    shed_mw: float
    """What the contingency's remedy sheds, if this is the violation that is most to blame."""


def contingency_findings(study: StudyRequest, result: StudyResult) -> list[Finding]:
    """Also counts the contingencies into the result."""
    cases = _cases(study, result)
    result.failing_contingencies = sum(bool(case.name) for case in cases)
    enforced, groups = study.q_limits or study.remedies.q_limits, defaultdict(list)
    for case in cases:
        for key, entry in _entries(case, enforced, result.state.load_mw):
            groups[bool(case.name), entry.violation.kind, key].append(entry)
    for entries in groups.values():
        entries.sort(
            key=lambda entry: (-round(entry.excess, 6), entry.case.name, entry.violation.element)
        )
    equipment = Equipment(result)
    return [
        _finding(entries, equipment, enforced, result) for entries in _merged(list(groups.values()))
    ]


def _cases(study: StudyRequest, result: StudyResult) -> list[_Case]:
    """A contingency that is both listed and among every outage counts once."""
    ran = (step.name for step in result.steps if not (step.skipped or step.HasField("failure")))
    steps = [name for name in ran if name.startswith("outage ")]
    base = result.base_case
    cases = {"": _Case("", POWER_FLOW, base.violations, base)}
    for step, remedy in zip(steps, result.remedies, strict=True):
        name = " + ".join(remedy.outages)
        cases.setdefault(name, _Case(name, step, remedy.violations, remedy))
    alone = (
        name for name in cases if name and " + " not in name and not name.startswith("source:")
    )
    result.contingencies = len(cases) - 1 + result.screening.screened
    result.contingencies -= len(list(alone)) * (
        "every outage" in (step.name for step in result.steps if not step.HasField("failure"))
    )
    result.named_contingencies[:] = (c.name or " + ".join(c.elements) for c in study.contingencies)
    named = set(result.named_contingencies)
    repeats = list[_Case]()
    for row in result.screening.violations:
        step = (
            "named contingencies"
            if row.outage in named or not study.every_outage
            else "every outage"
        )
        case = _Case(row.outage, step, row.violations, row.remedy)
        if cases.setdefault(row.outage, case) is not case and step == "named contingencies":
            repeats.append(case)
    return [case for case in (*cases.values(), *repeats) if case.violations]


def _entries(case: _Case, enforced: bool, load_mw: float) -> Iterator[tuple[str, _Entry]]:
    """Each violation with the cause that it is grouped under.

    That is its own corridor for an overload, and the worst bus of its kind for a voltage, since one
    weak spot takes its neighbours with it.
    """
    worst: dict[int, str] = {}
    binding = {relief.element for relief in case.remedy.reliefs if relief.binding}
    blamed = next((one for one in reversed(case.violations) if one.kind in _CRITICAL), None)
    blamed = blamed or next((one for one in case.violations if one.element in binding), None)
    short = any(one.kind == kinds.VIOLATION_KIND_SHORTFALL for one in case.violations)
    for violation in case.violations:
        kind, key = violation.kind, violation.element
        if short and kind <= kinds.VIOLATION_KIND_NO_SOLUTION:
            continue  # These flows, or the want of any, are of a slack that gives what it cannot.
        if kind == kinds.VIOLATION_KIND_OVERLOAD:
            key = ":".join(sorted(key.split(":")[1:3]))
        elif violation.voltage_rises:
            key += " rises"
        elif kind in _VOLTAGES:
            key = worst.setdefault(kind, key)
        elif (kind in _IN_MW and kind != kinds.VIOLATION_KIND_BLACKOUT) or (
            kind == kinds.VIOLATION_KIND_GENERATOR_Q and not enforced
        ):
            key = _EVERYWHERE
        shed = case.shed_mw * bool(case.name) * (violation == (blamed or case.violations[0]))
        yield key, _Entry(_excess(violation, load_mw), violation, case, shed)


def _excess(violation: Violation, load_mw: float) -> float:
    kind, beyond = violation.kind, abs(violation.value - violation.limit)
    if kind == kinds.VIOLATION_KIND_NO_SOLUTION:
        return 1 + beyond / 100
    if kind in _IN_MW:
        return _of_load(violation.value, load_mw)
    if kind in _VOLTAGES:
        return beyond / _GRAVE_VM_PU
    if kind in (kinds.VIOLATION_KIND_GENERATOR_P, kinds.VIOLATION_KIND_GENERATOR_Q):
        return _of_load(beyond, load_mw)
    return beyond / abs(violation.limit)


def _of_load(amount: float, load_mw: float) -> float:
    return amount / (_GRAVE_SHARE_OF_LOAD * max(load_mw, amount))


def _merged(groups: list[list[_Entry]]) -> Iterator[list[_Entry]]:
    """A group joins a worse one of its kind that has its worst contingency and its others."""
    kept: dict[tuple[int, _Case], list[tuple[set[_Case], list[_Entry]]]] = defaultdict(list)
    for entries in sorted(
        groups, key=lambda entries: (-entries[0].excess, entries[0].violation.element)
    ):
        lead, cases = entries[0], {entry.case for entry in entries}
        hosts = kept[lead.violation.kind, lead.case]
        host = next((group for known, group in hosts if cases <= known and lead.case.name), None)
        if host is None:
            hosts.append((cases, entries))
        else:
            host += entries
    return (entries for hosts in kept.values() for _, entries in hosts)


def _finding(
    entries: list[_Entry], equipment: Equipment, enforced: bool, result: StudyResult
) -> Finding:
    excess, lead, case, _ = entries[0]
    by_element: dict[str, Violation] = {}
    for entry in entries:
        by_element.setdefault(entry.violation.element, entry.violation)
    causes = list(dict.fromkeys(entry.case for entry in entries if entry.case.name))
    here = sum(entry.case is case for entry in entries)
    text = in_words(lead, equipment, case.name, here)
    if len(causes) > 1:
        text += f", and in {count(len(causes) - 1, 'other contingency', 'other contingencies')}"
    shedding = max(entries, key=lambda entry: entry.shed_mw * (1 + 0.01 * (entry.case is case)))
    if shedding.shed_mw:
        where = "" if shedding.case is case else f" {_when(shedding.case.name)}"
        text += f"; the remedy sheds {megawatts(shedding.shed_mw)}{where}"
        excess = max(
            _of_load(shedding.shed_mw, result.state.load_mw), excess * (lead.kind in _CRITICAL)
        )
    unenforced = lead.kind == kinds.VIOLATION_KIND_GENERATOR_Q and not enforced
    return Finding(
        severity=severity_of(lead, shedding.shed_mw),
        kind=lead.kind,
        value=lead.value,
        limit=lead.limit,
        element=lead.element,
        message=text,
        action=_UNENFORCED if unenforced else action_for(lead, case.name, case.remedy),
        step=case.step,
        subject=case.name or lead.element.removeprefix("bus:"),
        excess=excess,
        contingencies=[cause.name for cause in causes],
        violations=by_element.values(),
    )


def severity_of(violation: Violation, shed: float) -> Severity.ValueType:
    critical = violation.kind in _CRITICAL or shed
    return Severity.SEVERITY_CRITICAL if critical else Severity.SEVERITY_VIOLATION


def in_words(violation: Violation, equipment: Equipment, contingency: str, alike: int = 1) -> str:
    text = violation_in_words(violation, equipment.about(violation.element)) + and_more(alike)
    if contingency:
        text = text.replace("%, above 100%", "%")
        text += f"{',' * (', ' in text.rpartition(')')[2])} {_when(contingency)}"
    return text if text.startswith(("branch:", "gen:")) else text[0].upper() + text[1:]


def _when(name: str) -> str:
    if ":" not in name:
        return f"in contingency {name}"
    return f"if {name} trip" + "s" * (" + " not in name)


def action_for(violation: Violation, contingency: str, remedy: RemedyResult) -> str:
    if violation.kind == kinds.VIOLATION_KIND_LOAD_CUT_OFF:
        return "Give that load a second supply, or accept the loss with load_loss_max_mw."
    if violation.kind == kinds.VIOLATION_KIND_BLACKOUT and contingency:
        return "Give that area another supply."
    if violation.kind == kinds.VIOLATION_KIND_BLACKOUT:
        return "Reconnect it, or mark it out of service."
    return remedy_action(remedy, violation.kind) if remedy.ac else _UNENFORCED
