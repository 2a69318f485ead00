"""The order of a study: estimate the state, solve it, then run every check on it at once."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from google.protobuf.message import Message

from gridward import limits
from gridward.rpc.handlers import require_finite_request
from gridward.rpc.status import error_of
from gridward.study import banks, damping, faults, margins, outages, state
from gridward.study.criteria import completed
from gridward.study.tasks import Skipped, Task, rank
from gridward.v1.gateway_pb2 import Failure
from gridward.v1.network_pb2 import Network
from gridward.v1.study_pb2 import Finding, Severity, StudyRequest, StudyResult

CHECKS = (outages, margins, damping, faults, banks)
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


def advance(study: StudyRequest, ended: Mapping[str, Any]) -> Stage | StudyResult:
    """The next steps, or the verdict. `ended` has each finished step's result or `Failure`.

    Without a state there is nothing to study, so then this raises the reason.
    """
    require_finite_request(study)
    criteria = completed(study.criteria)
    planned = _uniquely_named([task for check in CHECKS for task in check.plan(study, criteria)])
    limits.require_at_most("study", "steps", len(planned), MOST_STEPS)

    network, estimate = study.network, state.estimate_task(study)
    estimated = False
    if isinstance(estimate, Task):
        if estimate.name not in ended:
            return _stage(network, [estimate])
        outcome = ended[estimate.name]
        if isinstance(outcome, Failure) and outcome.code == "INVALID_ARGUMENT":
            raise error_of(outcome)
        if estimated := not isinstance(outcome, Failure):
            network = outcome.network

    flow = state.flow_task(study.q_limits and not estimated)
    if flow.name not in ended:
        return _stage(network, [flow])
    if isinstance(solved := ended[flow.name], Failure):
        raise error_of(solved)

    if waiting := [task for task in planned if isinstance(task, Task) and task.name not in ended]:
        return _stage(solved.network, waiting)
    result = StudyResult(name=study.name, criteria=criteria, notes=solved.notes)
    if study.measurements and not estimated:
        result.notes.append(
            "No state could be estimated, so the case's own power flow was studied."
        )
    return _concluded(result, [estimate, flow, *planned], ended)


def _stage(network: Network, tasks: Sequence[Task]) -> Stage:
    return Stage(network, [Step(task.name, task.request) for task in tasks])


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
    result: StudyResult, tasks: list[Task | Skipped], ended: Mapping[str, Any]
) -> StudyResult:
    findings = []
    for task in tasks:
        step = result.steps.add(name=task.name)
        if isinstance(task, Skipped):
            step.skipped = task.reason
            continue
        if isinstance(outcome := ended[task.name], Failure):
            step.failure.CopyFrom(outcome)
            message = f"The step {task.name} failed: {outcome.message}"
            found = [
                Finding(
                    severity=Severity.SEVERITY_UNCHECKED,
                    message=message,
                    action="Mend that, and run the study again.",
                )
            ]
        else:
            found = list(task.judge(outcome, result))
        for finding in found:
            finding.step = task.name
        findings += found
    result.findings.extend(sorted(findings, key=rank))
    result.secure = all(finding.severity == Severity.SEVERITY_WARNING for finding in findings)
    return result
