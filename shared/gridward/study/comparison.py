"""What is new, worse and cleared between two studies. What was not checked is never cleared."""

import re
from collections import Counter
from collections.abc import Iterator

from gridward.errors import listed
from gridward.study.listing import failing_of, ungrouped
from gridward.study.state import POWER_FLOW
from gridward.summaries import buses_in
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import study_pb2 as api
from gridward.v1.study_pb2 import Finding, FindingChange, StudyResult

_SAME = 1e-3
"""Of the limit, or of the value where that is larger."""
_NUMBER = re.compile(r"(?<![\w:])-?\d[\d,]*(\.\d+)?")
_WHOLE = range(kinds.VIOLATION_KIND_NO_SOLUTION, kinds.VIOLATION_KIND_LOAD_CUT_OFF + 1)
"""Where a collapse or a loss of load is worst may move, and it is still the same trouble."""
_Key = tuple[int, str, str, int]


def compare(before: StudyResult, after: StudyResult) -> api.StudyComparison:
    old, new, coverage = _by_key(before), _by_key(after), _Coverage(before, after)
    result = api.StudyComparison(
        before=before.name, after=after.name, secure=after.secure, notes=_notes(before, after)
    )
    changes = []
    for key in new | old:
        was, now = old.get(key), new.get(key)
        latest = now or old[key]
        if now is None:
            trend = api.TREND_CLEARED if coverage.has(latest) else api.TREND_NOT_CHECKED
        elif was is None:
            trend = api.TREND_NEW
        elif (trend := _trend(was, now)) == api.TREND_UNSPECIFIED:
            result.unchanged += 1
            continue
        change = FindingChange(
            trend=trend,
            kind=latest.kind,
            element=latest.element,
            contingency=key[1],
            before=_value(was),
            after=_value(now),
            message=latest.message,
        )
        excess = abs(latest.value - latest.limit) / (abs(latest.limit) or float("inf"))
        changes.append(((trend, latest.severity, -excess), change))
    result.changes.extend(change for _, change in sorted(changes, key=lambda entry: entry[0]))
    return result


def _by_key(result: StudyResult) -> dict[_Key, Finding]:
    """Findings that nothing else tells apart, such as two modes of a machine, pair up in order."""
    found, seen = dict[_Key, Finding](), Counter[tuple[int, str, str]]()
    for one in ungrouped(result):
        if one.violations:
            place = f"{one.element} {one.violations[0].phase}"
            key = one.kind, one.violations[0].contingency, "" if one.kind in _WHOLE else place
        elif one.kind == kinds.VIOLATION_KIND_LOAD_MARGIN:
            key = one.kind, one.step, ""
        else:
            key = one.kind, one.step, one.subject or _NUMBER.sub("", one.message)
        found[*key, seen[key]] = one
        seen[key] += 1
    return found


def _value(finding: Finding | None) -> float | None:
    return finding.value if finding and (finding.value or finding.limit) else None


def _trend(was: Finding, now: Finding) -> api.Trend.ValueType:
    worse = (now.value - was.value) * (1 if now.value > now.limit else -1)
    if abs(worse) <= _SAME * max(abs(now.limit), abs(now.value)):
        worse = was.severity - now.severity
    return api.TREND_WORSE if worse > 0 else api.TREND_BETTER if worse else api.TREND_UNSPECIFIED


class _Coverage:
    """Whether the later study would have found what the earlier one did."""

    def __init__(self, before: StudyResult, after: StudyResult) -> None:
        self._ran = {s.name for s in after.steps if not (s.skipped or s.HasField("failure"))}
        self._doubtful = {f.step for f in after.findings if f.severity == api.SEVERITY_UNCHECKED}
        self._named_before = set(before.named_contingencies)
        self._tried = {" + ".join(remedy.outages) for remedy in after.remedies}
        self._tried |= {""} if POWER_FLOW in self._ran else set()
        self._tried |= set(after.named_contingencies if "named contingencies" in self._ran else ())
        self._unsolved = {
            name
            for name, (violations, _) in failing_of(after).items()
            if violations[0].kind == kinds.VIOLATION_KIND_NO_SOLUTION
        }
        self._unrated = {b.element for b in after.state.branches if not b.HasField("loading_pct")}
        self._criteria, self._earlier = after.criteria, before.criteria

    def has(self, finding: Finding) -> bool:
        if not finding.violations:
            return finding.step in {"", *self._ran} and finding.step not in self._doubtful
        name = finding.violations[0].contingency
        single = ":" in name and " + " not in name and name not in self._named_before
        steps = {f"outage {name}", *["every outage"] * single}
        tried = name in self._tried or bool(steps & self._ran)
        return tried and name not in self._unsolved and self._judges(finding)

    def _judges(self, finding: Finding) -> bool:
        criteria, earlier, element = self._criteria, self._earlier, finding.element
        if finding.kind == kinds.VIOLATION_KIND_OVERLOAD:
            watched = criteria.monitored.branches
            same = not watched or watched == earlier.monitored.branches
            return element not in self._unrated and (same or element in watched)
        if finding.kind in (kinds.VIOLATION_KIND_LOW_VOLTAGE, kinds.VIOLATION_KIND_HIGH_VOLTAGE):
            return not (watched := criteria.monitored.buses) or buses_in(element)[0] in watched
        if finding.kind == kinds.VIOLATION_KIND_VOLTAGE_STEP:
            step = "vm_rise_max_pu" if finding.value > 0 else "vm_drop_max_pu"
            return any(getattr(one, step) for one in (criteria, *criteria.regions))
        if finding.kind == kinds.VIOLATION_KIND_INTERFACE:
            numbered = enumerate(criteria.interfaces, 1)
            return element in (f"interface:{one.name or k}" for k, one in numbered)
        return True


def _notes(before: StudyResult, after: StudyResult) -> Iterator[str]:
    fields = before.criteria.DESCRIPTOR.fields_by_name
    if differing := [
        f for f in fields if getattr(before.criteria, f) != getattr(after.criteria, f)
    ]:
        yield f"The criteria differ in {listed(differing, len(fields))}."
    if before.contingencies != after.contingencies:
        yield f"Contingencies checked: {before.contingencies:,}, and then {after.contingencies:,}."
    for which, result in (("earlier", before), ("later", after)):
        if not all(finding.kind for finding in result.findings):
            yield f"The {which} study's findings are only words. Run it again to match them."
    yield from (
        f"Newly assumed: {one}" for one in after.assumptions if one not in before.assumptions
    )
