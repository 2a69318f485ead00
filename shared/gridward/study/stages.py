"""The order of a study: estimate the state, solve it, then run every check on it at once."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from google.protobuf.message import Message

from gridward import request_limits
from gridward.rpc.handlers import require_finite_request
from gridward.rpc.released_names import with_converters_as_loads
from gridward.rpc.status import error_of
from gridward.study import banks, contingencies, coverage, damping, faults, feeder, margins, state
from gridward.study.criteria import completed
from gridward.study.equipment import add_equipment
from gridward.study.grouping import contingency_findings
from gridward.study.tasks import Skipped, Task, unchecked
from gridward.v1.contingency_pb2 import VIOLATION_KIND_LOAD_CUT_OFF
from gridward.v1.gateway_pb2 import Failure
from gridward.v1.network_pb2 import Network, SolvedState
from gridward.v1.study_pb2 import Finding, Severity, StudyRequest, StudyResult

CHECKS = (contingencies, margins, damping, faults, banks)
"""Each has `plan(study, criteria)`, which yields its tasks, and those that it skips."""
MOST_STEPS = 10_000


class Step(NamedTuple):
    """A job that another job waits for. Its request leaves out the network."""

    name: str
    request: Message


class Stage(NamedTuple):
    """Steps that can run side by side, all on one network."""

    network: Network
    steps: Sequence[Step]
    span: tuple[float, float]
    """How far the whole study has come when they begin, and when they end."""


def advance(study: StudyRequest, ended: Mapping[str, Any]) -> Stage | StudyResult:
    """The next steps, or the verdict. `ended` has each finished step's result or `Failure`.

    Without a state there is nothing to study, so then this raises the reason.
    """
    require_finite_request(study)
    study = with_converters_as_loads(study)
    criteria = completed(study.criteria)
    checks = (feeder,) if (by_phase := study.network.HasField("feeder")) else CHECKS
    if by_phase and not criteria.HasField("unbalance_max_pct"):
        criteria.unbalance_max_pct = feeder.UNBALANCE_MAX_PCT
    planned = _uniquely_named([task for check in checks for task in check.plan(study, criteria)])
    request_limits.require_at_most("study", "steps", len(planned), MOST_STEPS)

    start, estimate = None, state.estimate_task(study)
    if isinstance(estimate, Task):
        if estimate.key not in ended:
            return _stage(study, start, [estimate], (0, 0.03))
        if not isinstance(outcome := ended[estimate.key], Failure):
            start = outcome.network if by_phase else outcome.state
        elif outcome.code == "INVALID_ARGUMENT":
            raise error_of(outcome)

    flow = (
        feeder.flow_task(study.network.feeder, criteria, bool(start))
        if by_phase
        else state.flow_task(study)
    )
    if flow.key not in ended:
        return _stage(study, start, [flow], (0.03, 0.05))
    if isinstance(solved := ended[flow.key], Failure):
        raise error_of(solved)

    if waiting := [task for task in planned if isinstance(task, Task) and task.key not in ended]:
        return _stage(study, solved.network if by_phase else solved.state, waiting, (0.05, 1))
    result = StudyResult(name=study.name, criteria=criteria, notes=solved.notes)
    return _concluded(study, result, [estimate, flow, *planned], ended)


def _stage(
    study: StudyRequest,
    start: SolvedState | Network | None,
    tasks: Sequence[Task],
    span: tuple[float, float],
) -> Stage:
    network = Network()
    network.CopyFrom(start if isinstance(start, Network) else study.network)
    if isinstance(start, SolvedState):
        network.state.CopyFrom(start)
    return Stage(network, [Step(task.key, task.request) for task in tasks], span)


def _uniquely_named(planned: list[Task | Skipped]) -> list[Task | Skipped]:
    seen = Counter[str]()
    renamed = []
    for task in planned:
        name = task.name
        while seen[name]:
            seen[task.name] += 1
            name = f"{task.name} ({seen[task.name]})"
        seen[name] += 1
        renamed.append(task._replace(name=name))
    return renamed


def _concluded(
    study: StudyRequest, result: StudyResult, tasks: list[Task | Skipped], ended: Mapping[str, Any]
) -> StudyResult:
    add_equipment(result, study.network)
    findings = list(coverage.omissions(study))
    for task in tasks:
        if not (result.steps and result.steps[-1].name == task.name):
            result.steps.add(name=task.name)
        for finding in _judged(task, ended, result):
            finding.step = task.name
            findings.append(finding)
    by_phase = study.network.HasField("feeder")
    findings[:0] = () if by_phase else contingency_findings(study, result)
    result.findings.extend(sorted(findings, key=_rank))
    result.assumptions.extend((feeder if by_phase else coverage).assumptions(study, result))
    result.notes[:] = [*result.assumptions, *result.notes]
    result.secure = all(one.severity == Severity.SEVERITY_WARNING for one in result.findings)
    return result


def _judged(
    task: Task | Skipped, ended: Mapping[str, Any], result: StudyResult
) -> Iterable[Finding]:
    if isinstance(task, Skipped):
        result.steps[-1].skipped = task.reason
        said = f"The {task.name} were not checked: {task.reason}"
        return [unchecked(said, task.cure)] * bool(task.cure)
    if isinstance(outcome := ended[task.key], Failure):
        result.steps[-1].failure.CopyFrom(outcome)
        said = f"The step {task.name} failed: {outcome.message}"
        return [unchecked(said, "Fix that, and run the study again.")]
    return task.judge(outcome, result)


def _rank(finding: Finding) -> tuple[int, bool, float]:
    """Load that hung on one element would otherwise hide the overloads."""
    return finding.severity, finding.kind == VIOLATION_KIND_LOAD_CUT_OFF, -finding.excess
