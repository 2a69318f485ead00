"""From the steps that have ended to the verdict."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from gridward.security.criteria import DEFAULT_LIMITS
from gridward.security.results import ResultTable, only_unenforced_limits
from gridward.study import caveats, released
from gridward.study.checks import security, state
from gridward.study.findings import rank, table_findings
from gridward.study.tasks import Skipped, Study, Task, Verdict, unchecked
from gridward.text import checks as words
from gridward.text.assumptions import assumptions_of
from gridward.text.equipment import Equipment
from gridward.v1.contingency_pb2 import VIOLATION_KIND_UNBALANCE
from gridward.v1.gateway_pb2 import Failure
from gridward.v1.powerflow_pb2 import PowerflowResult
from gridward.v1.study_pb2 import Finding, Severity, StudyResult


def concluded(
    study: Study, flow: PowerflowResult, tasks: Sequence[Task | Skipped], ended: Mapping[str, Any]
) -> StudyResult:
    request = study.request
    result = StudyResult(name=request.name, criteria=study.criteria, notes=flow.notes)
    measures_unbalance = VIOLATION_KIND_UNBALANCE in study.back_end.measures
    if measures_unbalance and not result.criteria.HasField("unbalance_max_pct"):
        result.criteria.unbalance_max_pct = DEFAULT_LIMITS.unbalance_max_pct
    state.add_state(result, flow, request.network)
    counted = ended[security.TABLE]
    rows = () if isinstance(counted, Failure) else counted.coverage.rows
    verdict = Verdict(result, Equipment(result, rows))

    findings = [unchecked(words.left_out(text)) for text in request.unchecked]
    for task in tasks:
        findings += _judged(task, ended, verdict)
    released.add_released_fields(study, result)

    table = ResultTable(result.cases)
    q_limits = study.q_limits
    findings[:0] = table_findings(table, q_limits, result.state.load_mw, verdict.equipment)
    _add_table(result, table)
    if study.back_end.has_remedies:
        result.unremedied = sum(
            not (row.scenario or row.HasField("remedy") or only_unenforced_limits(row, q_limits))
            for row in table.failing()
        )

    result.assumptions.extend(assumptions_of(request, result))
    findings += caveats.weighed(request, verdict)
    result.findings.extend(sorted(findings, key=rank))
    result.notes[:] = [*result.assumptions, *result.notes]
    result.secure = all(one.severity == Severity.SEVERITY_WARNING for one in result.findings)
    return result


def _add_table(result: StudyResult, table: ResultTable) -> None:
    """In place of the rows as they were filed, in which a contingency may stand twice."""
    result.contingencies = len(table.contingencies())
    result.failing_contingencies = len(table.contingencies(failing_only=True))
    rows = list(table)
    if len(rows) < len(result.cases):
        kept = StudyResult(cases=rows)
        del result.cases[:]
        result.cases.extend(kept.cases)


def _judged(task: Task | Skipped, ended: Mapping[str, Any], verdict: Verdict) -> Iterator[Finding]:
    for finding in _findings_of(task, ended, verdict):
        finding.step = finding.step or task.name
        yield finding


def _findings_of(
    task: Task | Skipped, ended: Mapping[str, Any], verdict: Verdict
) -> Iterable[Finding]:
    """Also lists its steps in the result. The power flow and its check are one step there."""
    steps = verdict.result.steps
    if not (steps and steps[-1].name == task.name):
        steps.add(name=task.name)
    own = [steps[-1]]
    if isinstance(task, Skipped):
        own[0].skipped = task.reason
        return [unchecked(words.step_skipped(*task))] if task.cure else []
    own += (steps.add(name=name) for name in task.further_steps)
    if isinstance(outcome := ended[task.key], Failure):
        for step in own:
            step.failure.CopyFrom(outcome)
        return [unchecked(words.step_failed(task.name, outcome.message))]
    return task.judge(outcome, verdict)
