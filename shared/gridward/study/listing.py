"""A study's result ungrouped: one entry for each element and contingency."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridward.study.equipment import Equipment
from gridward.study.grouping import action_for, in_words, severity_of
from gridward.summaries import shed_mw
from gridward.v1.contingency_pb2 import Violation
from gridward.v1.remedial_pb2 import RemedyResult
from gridward.v1.study_pb2 import Finding, Severity, StudyResult


class Failing(NamedTuple):
    """The base case, or a contingency, with all that it breaks."""

    violations: Sequence[Violation]
    remedy: RemedyResult


def failing_of(result: StudyResult) -> dict[str, Failing]:
    """By name, which is empty for the base case."""
    found = {"": Failing(result.base_case.violations, result.base_case)}
    for remedy in result.remedies:
        found[" + ".join(remedy.outages)] = Failing(remedy.violations, remedy)
    for row in result.screening.violations:
        found.setdefault(row.outage, Failing(row.violations, row.remedy))
    return {name: one for name, one in found.items() if one.violations}


def ungrouped(result: StudyResult) -> Iterator[Finding]:
    """Each violation as a finding of its own, and then the findings of the other checks."""
    equipment, failing = Equipment(result), failing_of(result)

    def alone(one: Violation, name: str, severity: Severity.ValueType, action: str) -> Finding:
        return Finding(
            severity=severity,
            kind=one.kind,
            element=one.element,
            value=one.value,
            limit=one.limit,
            message=in_words(one, equipment, name),
            action=action,
            contingencies=[name] * bool(name),
            violations=[one],
        )

    for name, (violations, remedy) in failing.items():
        shed, of_a_kind = shed_mw(remedy) * bool(name), {one.kind: one for one in violations}
        actions = {kind: action_for(one, name, remedy) for kind, one in of_a_kind.items()}
        yield from (
            alone(one, name, severity_of(one, shed), actions[one.kind]) for one in violations
        )
    for finding in result.findings:
        if not finding.violations:
            yield finding
        elif not failing:  # A feeder's violations stand only in its findings.
            for one in finding.violations:
                yield alone(one, one.contingency, finding.severity, finding.action)
