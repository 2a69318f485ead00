"""A study's result ungrouped: one finding for each element and contingency."""

from collections.abc import Iterator

from gridward.security.results import ResultTable, is_base_case, shed_mw
from gridward.study.findings import severity_of
from gridward.text import findings as words
from gridward.text.equipment import Equipment
from gridward.v1.study_pb2 import Finding, StudyResult


def ungrouped(result: StudyResult, table: ResultTable, equipment: Equipment) -> Iterator[Finding]:
    """Each violation of its table, and then the findings of the other checks."""
    for row in table.failing():
        shed = 0 if is_base_case(row) else shed_mw(row.remedy)
        for violation in row.violations:
            yield Finding(
                severity=severity_of(violation, shed),
                kind=violation.kind,
                element=violation.element,
                value=violation.value,
                limit=violation.limit,
                message=words.violation_message(violation, row, equipment),
                action=words.what_to_do(violation, row, equipment),
                contingencies=[row.name] if row.name else [],
                violations=[violation],
                scenario=row.scenario,
            )
    yield from (finding for finding in result.findings if not finding.violations)
