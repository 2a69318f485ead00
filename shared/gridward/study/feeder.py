"""The checks of a study on an unbalanced feeder: each phase's voltage, current and unbalance."""

from collections.abc import Iterator
from functools import partial

from gridward.errors import listed
from gridward.study import coverage
from gridward.study.feeder_limits import judge_state
from gridward.study.state import POWER_FLOW
from gridward.study.tasks import Skipped, Task
from gridward.v1.contingency_pb2 import VIOLATION_KIND_BAD_MEASUREMENT
from gridward.v1.feeder_pb2 import Feeder, FeederOptions
from gridward.v1.powerflow_pb2 import PowerflowRequest, PowerflowResult
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria, StudyRequest, StudyResult

UNBALANCE_MAX_PCT = 2
"""The limit of EN 50160."""
_BALANCED = "they need a balanced network, and this is an unbalanced feeder"


def flow_task(feeder: Feeder, criteria: StudyCriteria, estimated: bool) -> Task:
    """An estimate has the taps where they were found, so the controls leave them there."""

    def judge(flow: PowerflowResult, result: StudyResult) -> Iterator[Finding]:
        result.state.CopyFrom(flow)
        result.state.ClearField("network")
        yield from judge_state(feeder, flow, criteria, "", None)
        if (wrong := result.estimate.wrong_switch).element:
            position = "closed" if wrong.likely_closed else "open"
            yield Finding(
                severity=Severity.SEVERITY_WARNING,
                kind=VIOLATION_KIND_BAD_MEASUREMENT,
                message=f"The measurements show that {wrong.element} is {position}",
                action=f"It is studied so. Check {listed([wrong.element, *wrong.alternatives])}.",
                subject=wrong.element,
                excess=1,
            )

    options = FeederOptions(lock_controls=estimated)
    return Task(POWER_FLOW, PowerflowRequest(feeder=options, include_network=True), judge)


def plan(study: StudyRequest, criteria: StudyCriteria) -> Iterator[Task | Skipped]:
    named = [(text, [part.strip() for part in text.split("+")]) for text in study.outages]
    for one in study.contingencies:
        name = one.name or " + ".join(one.elements)
        if one.changes:
            yield Skipped(
                f"steps in load of {name}", _BALANCED, "Study a changed copy of the case."
            )
        if one.elements:
            named.append((name, list(one.elements)))
    for name, elements in named:
        request = PowerflowRequest(feeder=FeederOptions(outages=elements))
        yield Task(
            f"outage {name}", request, partial(_judge_outage, study.network.feeder, criteria, name)
        )
    asked = {
        "dynamic faults": study.faults,
        "closings of banks": study.banks,
        "load margins": study.criteria.load_margin_min_pct,
        "oscillation modes": study.criteria.damping_min_pct,
        "interfaces": criteria.interfaces,
        "regional limits": criteria.regions,
    }
    for name, given in asked.items():
        if given:
            yield Skipped(name, _BALANCED, "Take them out of the study.")
    if study.every_outage:
        reason = "on a radial feeder nearly each one cuts off load"
        yield Skipped("outages of all elements", reason, "List the outages to study.")


def _judge_outage(
    feeder: Feeder, criteria: StudyCriteria, name: str, flow: PowerflowResult, result: StudyResult
) -> list[Finding]:
    findings = list(judge_state(feeder, flow, criteria, name, result.state))
    result.contingencies += 1
    result.failing_contingencies += any(o.severity != Severity.SEVERITY_WARNING for o in findings)
    return findings


def assumptions(study: StudyRequest, result: StudyResult) -> Iterator[str]:
    if study.measurements and not result.HasField("estimate"):
        yield coverage.NO_ESTIMATE
    if taps := listed(tap.element for tap in result.estimate.taps if not tap.HasField("sigma")):
        yield f"No measurement gives the taps of {taps}, so their controls were taken to set them."
    branches = [branch for branch in result.state.branches if branch.in_service]
    if unrated := sum(not branch.HasField("loading_pct") for branch in branches):
        yield coverage.some_unrated(unrated, len(branches))
    if result.criteria.monitored.ListFields():
        yield "All of the feeder was judged, and not only what is monitored."
    if not result.contingencies:
        yield coverage.NO_CONTINGENCY
    else:
        yield "Each outage is judged once the controls have acted, and with no tie closed."
