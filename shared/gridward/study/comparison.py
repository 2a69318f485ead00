"""What is new, worse and cleared between two studies. What was not checked is never cleared."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from gridward.equipment.ids import ElementId
from gridward.security.coverage import caveat_name
from gridward.security.results import OF_THE_WHOLE_GRID, OUT_OF_BAND, ResultTable, id_of
from gridward.study.listing import ungrouped
from gridward.study.released import is_only_words, steps_that_ran, table_of
from gridward.text import steps as words
from gridward.text.equipment import Equipment
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import security_pb2 as statuses
from gridward.v1 import study_pb2 as api
from gridward.v1.study_pb2 import Finding, FindingChange, StudyResult

_SAME = 1e-3
"""Of the limit, or of the value where that is larger."""
_NUMBER = re.compile(r"(?<![\w:])-?\d[\d,]*(\.\d+)?")
_ORDER = (
    api.TREND_NEW,
    api.TREND_WORSE,
    api.TREND_NOW_IN_BASE_CASE,
    api.TREND_NOT_CHECKED,
    api.TREND_BETTER,
    api.TREND_CLEARED,
)


class _Key(NamedTuple):
    """What makes a finding of one study the same as one of another."""

    kind: int
    cause: str
    """The contingency's name, or the step's."""
    subject: str
    phase: int = 0
    scenario: str = ""
    repeat: int = 0
    """Findings that nothing else tells apart, such as two modes of a machine, pair up in order."""


def compare(before: StudyResult, after: StudyResult) -> api.StudyComparison:
    earlier_table = table_of(before)
    later_table = table_of(after)
    earlier = _by_key(before, earlier_table)
    later = _by_key(after, later_table)
    later_study = _LaterStudy(after, later_table, before, earlier_table)
    result = api.StudyComparison(
        before=before.name, after=after.name, secure=after.secure, notes=_notes(before, after)
    )
    ranked = []
    for key in later | earlier:
        was = earlier.get(key)
        now = later.get(key)
        latest = now or earlier[key]
        if was is None:
            trend = api.TREND_NEW
        elif now is not None:
            trend = _trend(was, now, by_severity=not (before.unremedied or after.unremedied))
        elif was.violations and (of_base_case := _of_base_case(key)) in later:
            # If it stood there before too, only a run can show that the contingency adds nothing.
            if of_base_case in earlier and not later_study.has_checked(was):
                trend = api.TREND_NOT_CHECKED
            else:
                trend = api.TREND_NOW_IN_BASE_CASE
                now = later[of_base_case]
        else:
            trend = api.TREND_CLEARED if later_study.has_checked(was) else api.TREND_NOT_CHECKED
        if trend == api.TREND_UNSPECIFIED:
            result.unchanged += 1
            continue
        change = FindingChange(
            trend=trend,
            kind=latest.kind,
            element=latest.element,
            contingency=key.cause,
            before=_value(was),
            after=_value(now),
            message=latest.message,
        )
        excess = abs(latest.value - latest.limit) / abs(latest.limit) if latest.limit else 0
        ranked.append(((_ORDER.index(trend), latest.severity, -excess), change))
    result.changes.extend(change for _, change in sorted(ranked, key=lambda entry: entry[0]))
    return result


def _by_key(result: StudyResult, table: ResultTable) -> dict[_Key, Finding]:
    found = dict[_Key, Finding]()
    seen = Counter[_Key]()
    for finding in ungrouped(result, table, Equipment(result)):
        key = _key(finding)
        found[key._replace(repeat=seen[key])] = finding
        seen[key] += 1
    return found


def _key(finding: Finding) -> _Key:
    """Where a collapse or a loss of load is worst may move, and it is still the same trouble."""
    if finding.violations:
        (violation,) = finding.violations
        element = "" if violation.kind in OF_THE_WHOLE_GRID else violation.element
        return _Key(finding.kind, violation.contingency, element, violation.phase, finding.scenario)
    if finding.kind == kinds.VIOLATION_KIND_LOAD_MARGIN:
        return _Key(finding.kind, finding.step, "")
    return _Key(finding.kind, finding.step, finding.subject or _NUMBER.sub("", finding.message))


def _of_base_case(key: _Key) -> _Key:
    return key._replace(cause="", scenario="", repeat=0)


def _value(finding: Finding | None) -> float | None:
    return finding.value if finding and (finding.value or finding.limit) else None


def _trend(was: Finding, now: Finding, by_severity: bool) -> api.Trend.ValueType:
    """TREND_UNSPECIFIED if it is the same. A severity tells only where remedies were sought."""
    worse = now.value - was.value if now.value > now.limit else was.value - now.value
    if abs(worse) <= _SAME * max(abs(now.limit), abs(now.value)):
        worse = was.severity - now.severity if by_severity else 0
    if not worse:
        return api.TREND_UNSPECIFIED
    return api.TREND_WORSE if worse > 0 else api.TREND_BETTER


class _LaterStudy:
    """Whether it would have found what the earlier one did."""

    def __init__(
        self, after: StudyResult, table: ResultTable, before: StudyResult, earlier: ResultTable
    ) -> None:
        self._may_hide_it = not after.secure and any(map(is_only_words, (before, after)))
        """Findings that are only words match none, so the same trouble may stand there still."""
        self._lacks_the_estimate = before.HasField("estimate") and not after.HasField("estimate")
        self._criteria = after.criteria
        self._earlier_criteria = before.criteria
        self._ran = set(steps_that_ran(after))
        self._caveats = {caveat_name(caveat) for caveat in after.coverage.caveats}
        self._is_as_wide = earlier.contingencies() <= table.contingencies() and all(
            after.HasField(part) for part in ("coverage", "modes") if before.HasField(part)
        )
        """Whether it asks all that a caveat of the earlier study could bear on."""
        self._doubtful = {f.step for f in after.findings if f.severity == api.SEVERITY_UNCHECKED}

        solved = (statuses.CASE_STATUS_PASSED, statuses.CASE_STATUS_VIOLATED)
        defined = {row.name: id_of(row) for row in earlier}
        self._solved = set[tuple[str, str]]()
        """The scenarios' contingencies that it solved, and that mean what they did before."""
        for row in table:
            both_define_it = bool(after.cases and before.cases)
            is_the_same = not both_define_it or defined.get(row.name) == id_of(row)
            if row.status in solved and is_the_same:
                self._solved.add((row.scenario, row.name))
        self._closings = {(closing.element, closing.outage) for closing in after.banks.closings}
        self._rated = {
            branch.element
            for branch in after.state.branches
            if branch.in_service and branch.HasField("loading_pct")
        }
        self._live = {bus.id for bus in after.state.buses if bus.energised}
        self._not_measured = {kind for one in after.coverage.caveats for kind in one.quantities}
        self._free = {
            name
            for caveat in after.coverage.caveats
            if caveat.kind == statuses.CAVEAT_KIND_PLACEHOLDER_REACTIVE_LIMITS
            for name in caveat.elements
        }

    def has_checked(self, finding: Finding) -> bool:
        if self._may_hide_it or self._lacks_the_estimate:
            return False
        if finding.violations:
            case = finding.scenario, finding.violations[0].contingency
            return case in self._solved and self._judges(finding)
        if finding.kind == kinds.VIOLATION_KIND_HIGH_VOLTAGE:
            outage = "".join(finding.contingencies)
            return (finding.subject, outage) in self._closings and finding.step in self._ran
        if finding.step:
            return finding.step in self._ran - self._doubtful
        # It is a caveat. One that is accepted, or has no bearing any more, is not mended.
        return self._is_as_wide and finding.subject not in self._caveats

    def _judges(self, finding: Finding) -> bool:
        criteria = self._criteria
        element = ElementId.parse(finding.element)
        if finding.kind in self._not_measured:
            return False
        if finding.kind == kinds.VIOLATION_KIND_OVERLOAD:
            watched = criteria.monitored.branches
            as_before = not watched or watched == self._earlier_criteria.monitored.branches
            return finding.element in self._rated and (as_before or finding.element in watched)
        if finding.kind in OUT_OF_BAND:
            watched = criteria.monitored.buses
            return element.buses[0] in self._live and (not watched or element.buses[0] in watched)
        if finding.kind == kinds.VIOLATION_KIND_VOLTAGE_STEP:
            step = "vm_rise_max_pu" if finding.value > 0 else "vm_drop_max_pu"
            as_before = criteria.regions == self._earlier_criteria.regions
            regions = criteria.regions if as_before else ()
            return any(getattr(one, step) for one in (criteria, *regions))
        if finding.kind == kinds.VIOLATION_KIND_INTERFACE:
            numbered = enumerate(criteria.interfaces, 1)
            return element.label in (one.name or str(number) for number, one in numbered)
        return finding.kind != kinds.VIOLATION_KIND_GENERATOR_Q or finding.element not in self._free


def _notes(before: StudyResult, after: StudyResult) -> Iterator[str]:
    fields = before.criteria.DESCRIPTOR.fields_by_name
    differing = [f for f in fields if getattr(before.criteria, f) != getattr(after.criteria, f)]
    if differing:
        yield words.criteria_differ(differing)
    if before.contingencies != after.contingencies:
        yield words.contingencies_differ(before.contingencies, after.contingencies)
    if before.HasField("estimate") != after.HasField("estimate"):
        yield words.states_differ(earlier_is_estimated=before.HasField("estimate"))
    for result in (before, after):
        if is_only_words(result):
            yield words.only_words(is_earlier=result is before)
    for assumption in after.assumptions:
        if assumption not in before.assumptions:
            yield words.newly_assumed(assumption)
