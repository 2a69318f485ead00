"""The state that is studied: estimated if there are measurements, and then solved."""

from collections.abc import Iterator

from gridward.errors import listed
from gridward.study.tasks import Skipped, Task, unchecked
from gridward.v1.contingency_pb2 import VIOLATION_KIND_BAD_MEASUREMENT
from gridward.v1.estimation_pb2 import EstimateRequest, EstimateResult
from gridward.v1.powerflow_pb2 import PowerflowRequest, PowerflowResult
from gridward.v1.study_pb2 import Finding, Severity, StudyRequest, StudyResult

POWER_FLOW = "power flow"


def estimate_task(study: StudyRequest) -> Task | Skipped:
    if not study.measurements:
        return Skipped(
            "estimate", "there are no measurements, so the case's own power flow is studied"
        )
    request = EstimateRequest(measurements=study.measurements, options=study.estimation)
    request.include_network = study.network.HasField("feeder")  # A feeder's state is a network.
    request.include_state = not request.include_network
    return Task("estimate", request, _judge_estimate, "state estimate")


def flow_task(study: StudyRequest) -> Task:
    q_limits = study.q_limits or study.remedies.q_limits
    request = PowerflowRequest(q_limits=q_limits, controls=study.controls, include_state=True)
    return Task(POWER_FLOW, request, _file_flow, "solved state")


def _judge_estimate(estimate: EstimateResult, result: StudyResult) -> Iterator[Finding]:
    result.estimate.CopyFrom(estimate)
    result.estimate.ClearField("state")
    result.estimate.ClearField("network")
    fit, most = estimate.chi_square, estimate.chi_square_limit
    if estimate.degrees_of_freedom and fit > 2 * most:
        yield unchecked(
            f"The measurements do not fit the network: chi-square is {fit:.0f}, against {most:.0f}",
            "Check the switch states, the impedances and the meters' sigmas.",
            value=fit,
            limit=most,
        )
    moved = {one.id: f" It fits phase {one.likely_phase}." for one in estimate.wrong_phases}
    for bad in estimate.bad_measurements:
        yield Finding(
            severity=Severity.SEVERITY_WARNING,
            kind=VIOLATION_KIND_BAD_MEASUREMENT,
            value=abs(bad.normalised_residual),
            limit=estimate.residual_limit,
            message=f"Measurement {bad.id} is bad: {bad.quantity} {bad.value:.5g}, "
            f"where the others imply {bad.likely_value:.5g}",
            action=f"Check the meter behind {listed([bad.id, *bad.suspect_group])}."
            + moved.get(bad.id, ""),
            subject=bad.id,
            excess=abs(bad.normalised_residual) / 100,
        )


def _file_flow(flow: PowerflowResult, result: StudyResult) -> list[Finding]:
    """The contingency engine judges it, as the base case."""
    result.state.CopyFrom(flow)
    result.state.ClearField("state")
    return []
