"""The order of a study: estimate the state, solve it, run every check on it, then seek remedies."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from google.protobuf.message import Message

from gridward import request_limits
from gridward.errors import InvalidInputError
from gridward.rpc.handlers import require_finite_request
from gridward.rpc.released_names import with_converters_as_loads
from gridward.rpc.status import error_of
from gridward.security.backends import capabilities_for
from gridward.security.criteria import completed
from gridward.study.checks import banks, damping, faults, margins, security, state
from gridward.study.conclusion import concluded
from gridward.study.tasks import Skipped, Study, Task
from gridward.v1.estimation_pb2 import EstimateResult
from gridward.v1.gateway_pb2 import Failure
from gridward.v1.network_pb2 import Network
from gridward.v1.study_pb2 import StudyRequest, StudyResult

CHECKS = (security, margins, damping, faults, banks)
MAX_STEPS = 10_000
_TIME_FOR_REMEDIES = 0.95
"""Of the time limit. The rest is for the verdict and its report."""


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


def advance(request: StudyRequest, ended: Mapping[str, Any], began_s: float) -> Stage | StudyResult:
    """The next steps, or the verdict. `ended` has each finished step's result or `Failure`, and
    `began_s` is when the study began, in seconds since 1970.

    Without a state there is nothing to study, so then this raises the reason.
    """
    study = _study_of(request)
    request = study.request
    planned = _uniquely_named([task for check in CHECKS for task in check.plan(study)])
    steps = len(planned) + len(security.listed_outages(request))
    request_limits.require_at_most("study", "steps", steps, MAX_STEPS)

    estimating = state.estimate_task(study)
    if isinstance(estimating, Task) and estimating.key not in ended:
        return _stage(request.network, [estimating], (0, 0.03))
    estimate = _estimate(estimating, ended)
    network = request.network if estimate is None else state.handed_on(request.network, estimate)

    solving = state.flow_task(study, is_estimated=estimate is not None)
    if solving.key not in ended:
        return _stage(network, [solving], (0.03, 0.05))
    if isinstance(flow := ended[solving.key], Failure):
        raise error_of(flow)
    network = state.handed_on(request.network, flow)

    if estimate is not None:
        planned += security.alternative_tasks(study, estimate.alternatives)
    if waiting := [task for task in planned if isinstance(task, Task) and task.key not in ended]:
        return _stage(network, waiting, (0.05, 1 if request.skip_remedies else 0.4))

    remedying = None
    if not isinstance(table := ended[security.TABLE], Failure):
        limit_s = request.time_limit_s
        deadline_s = began_s + _TIME_FOR_REMEDIES * limit_s if limit_s else None
        remedying = security.remedy_task(study, table, flow.load_mw, deadline_s)
    if remedying is not None:
        if remedying.key not in ended:
            return _stage(network, [remedying], (0.4, 1))
        planned.append(remedying)
    return concluded(study, flow, [estimating, solving, *planned], ended)


def _study_of(request: StudyRequest) -> Study:
    require_finite_request(request)
    if request.time_limit_s < 0:
        raise InvalidInputError("time_limit_s", "it cannot be negative.")
    request = with_converters_as_loads(request)
    return Study(request, completed(request.criteria), capabilities_for(request.network))


def _estimate(task: Task | Skipped, ended: Mapping[str, Any]) -> EstimateResult | None:
    """None if there is none. Bad input ends the study."""
    if isinstance(task, Skipped):
        return None
    outcome: EstimateResult | Failure = ended[task.key]
    if not isinstance(outcome, Failure):
        return outcome
    if outcome.code == "INVALID_ARGUMENT":
        raise error_of(outcome)
    return None


def _stage(network: Network, tasks: Sequence[Task], span: tuple[float, float]) -> Stage:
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
