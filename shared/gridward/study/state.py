"""The state that is studied, and what is wrong with it before anything fails."""

from collections.abc import Iterator

from gridward.errors import listed
from gridward.study.tasks import Skipped, Task, worst_few
from gridward.v1.estimation_pb2 import EstimateRequest, EstimateResult
from gridward.v1.powerflow_pb2 import PowerflowRequest, PowerflowResult
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria, StudyRequest, StudyResult
from gridward.wording import and_more

_GRAVE_VM_PU = 0.1
_ROUNDING = 1e-6


def estimate_task(study: StudyRequest) -> Task | Skipped:
    if not study.measurements:
        return Skipped("estimate", "there are no readings, so the case's own power flow is studied")
    request = EstimateRequest(
        measurements=study.measurements, options=study.estimation, include_network=True
    )
    return Task("estimate", request, _judge_estimate)


def _judge_estimate(estimate: EstimateResult, result: StudyResult) -> Iterator[Finding]:
    result.estimate.CopyFrom(estimate)
    result.estimate.ClearField("network")
    if estimate.degrees_of_freedom and estimate.chi_square > 2 * estimate.chi_square_limit:
        yield Finding(
            severity=Severity.SEVERITY_UNCHECKED,
            message=f"The readings do not fit the network: "
            f"chi-square is {estimate.chi_square:.0f}, against {estimate.chi_square_limit:.0f}",
            action="Check the switch states, the impedances and the meters' sigmas.",
        )
    bad_readings = (
        Finding(
            severity=Severity.SEVERITY_WARNING,
            message=f"Reading {bad.id} is bad: {bad.quantity} {bad.value:.5g}, "
            f"where the others imply {bad.likely_value:.5g}",
            action=f"Check the meter behind {listed([bad.id, *bad.suspect_group])}.",
            subject=bad.id,
            excess=abs(bad.normalised_residual) / 100,
        )
        for bad in estimate.bad_measurements
    )
    yield from worst_few(bad_readings, "bad readings")


def flow_task(q_limits: bool) -> Task:
    return Task(
        "power flow", PowerflowRequest(q_limits=q_limits, include_network=True), _judge_flow
    )


def _judge_flow(flow: PowerflowResult, result: StudyResult) -> Iterator[Finding]:
    result.state.CopyFrom(flow)
    result.state.ClearField("network")
    yield from _voltages(flow, result.criteria)
    most = result.criteria.loading_max_pct
    overloads = (
        Finding(
            severity=Severity.SEVERITY_VIOLATION,
            message=f"{branch.element} is loaded {branch.loading_pct:.1f}%, above {most:g}%",
            action="Redispatch to relieve it; `gridward remedy` with no outage says how.",
            subject=branch.element,
            excess=branch.loading_pct / most - 1,
        )
        for branch in flow.branches
        if branch.loading_pct > most + _ROUNDING
    )
    yield from worst_few(overloads, "overloaded branches")
    dead = {bus.id for bus in flow.buses if not bus.energised}
    dead -= {bus.id for bus in flow.network.buses if bus.out_of_service}
    loads = [load for load in flow.network.loads if load.bus in dead and not load.out_of_service]
    if unsupplied := list(dict.fromkeys(load.bus for load in loads)):
        yield Finding(
            severity=Severity.SEVERITY_CRITICAL,
            message=f"Nothing supplies the load at bus {listed(unsupplied)}",
            action="Reconnect it, or mark it out of service.",
            subject=unsupplied[0],
        )


def _voltages(flow: PowerflowResult, criteria: StudyCriteria) -> Iterator[Finding]:
    sides = [
        (
            -1,
            criteria.vm_min_pu,
            "below",
            "Raise nearby setpoints or taps, or switch in capacitors.",
        ),
        (
            1,
            criteria.vm_max_pu,
            "above",
            "Lower nearby setpoints or taps, or switch out capacitors.",
        ),
    ]
    for sign, limit, side, action in sides:
        beyond = {bus.id: sign * (bus.vm_pu - limit) for bus in flow.buses if bus.energised}
        if outside := [bus for bus, by in beyond.items() if by > _ROUNDING]:
            worst = max(outside, key=beyond.__getitem__)
            vm = limit + sign * beyond[worst]
            yield Finding(
                severity=Severity.SEVERITY_VIOLATION,
                message=f"Bus {worst} is at {vm:.3f} pu, {side} {limit:g}{and_more(len(outside))}",
                action=action,
                subject=worst,
                excess=beyond[worst] / _GRAVE_VM_PU,
            )
