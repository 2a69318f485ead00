"""A study's result ungrouped: one entry for each element and contingency."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridward.study.equipment import Equipment
from gridward.study.grouping import action_for, in_words, severity_of
from gridward.v1.contingency_pb2 import Violation
from gridward.v1.remedial_pb2 import RemedyResult
from gridward.v1.study_pb2 import Finding, StudyResult
from gridward.wording import shed_mw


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
    equipment = Equipment(result)
    for name, (violations, remedy) in failing_of(result).items():
        shed = shed_mw(remedy) * bool(name)
        actions = {one.kind: one for one in violations}
        words = {kind: action_for(one, name, remedy) for kind, one in actions.items()}
        for one in violations:
            yield Finding(
                severity=severity_of(one, shed),
                kind=one.kind,
                element=one.element,
                value=one.value,
                limit=one.limit,
                message=in_words(one, equipment, name),
                action=words[one.kind],
                contingencies=[name] * bool(name),
                violations=[one],
            )
    yield from (finding for finding in result.findings if not finding.violations)
