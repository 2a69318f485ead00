"""The state that is studied: estimated if there are measurements, and then solved."""

from collections.abc import Iterator
from functools import partial
from math import inf
from typing import Any

from gridward.equipment.ids import ElementId, ElementKind
from gridward.security.coverage import caveat_on
from gridward.security.criteria import is_violated
from gridward.study.tasks import Skipped, Study, Task, Verdict, finding, unchecked
from gridward.text import checks as words
from gridward.text import steps as reasons
from gridward.text.findings import hunting
from gridward.v1.contingency_pb2 import VIOLATION_KIND_BAD_MEASUREMENT
from gridward.v1.estimation_pb2 import BadMeasurement, EstimateRequest, EstimateResult
from gridward.v1.network_pb2 import Bus, Network
from gridward.v1.powerflow_pb2 import CONTROL_STATUS_HUNTING, PowerflowRequest, PowerflowResult
from gridward.v1.security_pb2 import CAVEAT_KIND_DOUBTFUL_MEASUREMENTS
from gridward.v1.study_pb2 import Finding, Severity, StudyResult

POWER_FLOW = "power flow"
_POOR_FIT = 2
"""Times the limit of chi-square. One set of good measurements in a hundred passes that limit."""
_DESCRIBES_A_BUS = {
    *("id", "name", "nominal_kv", "area", "zone"),
    *("star_point", "x_coordinate", "y_coordinate"),
}


def estimate_task(study: Study) -> Task | Skipped:
    if not study.request.measurements:
        return Skipped("estimate", reasons.NO_MEASUREMENTS)
    request = EstimateRequest(
        measurements=study.request.measurements,
        options=study.request.estimation,
        include_network=study.back_end.hands_on_network,
        include_state=not study.back_end.hands_on_network,
    )
    judge = partial(_judge_estimate, study)
    return Task("estimate", request, judge, job="estimate, with its alternatives")


def flow_task(study: Study, is_estimated: bool) -> Task:
    """An estimate has the taps where they were found, so the controls leave them there."""
    request = PowerflowRequest(
        q_limits=study.q_limits,
        controls=study.request.controls,
        include_network=study.back_end.hands_on_network,
        include_state=not study.back_end.hands_on_network,
        feeder=study.back_end.locked_controls if is_estimated else None,
    )
    return Task(POWER_FLOW, request, _judge_flow, job="solved base case")


def handed_on(network: Network, solved: EstimateResult | PowerflowResult) -> Network:
    """The network at the state that a step found."""
    if solved.HasField("network"):
        return solved.network
    at_state = Network()
    at_state.CopyFrom(network)
    at_state.state.CopyFrom(solved.state)
    return at_state


def add_state(result: StudyResult, flow: PowerflowResult, network: Network) -> None:
    """With what the case calls its equipment, for the findings that name it and for the report."""
    result.state.CopyFrom(flow)
    result.state.ClearField("state")
    result.state.ClearField("network")
    for bus in network.buses:
        fields = {field.name: value for field, value in bus.ListFields()}
        result.buses.append(
            Bus(**{name: fields[name] for name in fields.keys() & _DESCRIBES_A_BUS})
        )
    tables = network.lines, network.transformers, network.switches
    if any(names := [row.name for table in tables for row in table]):
        result.branch_names.extend(names)
    if any(names := [generator.name for generator in network.generators]):
        result.generator_names.extend(names)


def _judge_estimate(study: Study, estimate: EstimateResult, verdict: Verdict) -> Iterator[Finding]:
    result = verdict.result
    result.estimate.CopyFrom(estimate)
    result.estimate.ClearField("state")
    result.estimate.ClearField("network")
    for alternative in result.estimate.alternatives:
        alternative.ClearField("state")
    alarming = [bad.id for bad in estimate.bad_measurements if _may_show_a_violation(bad, study)]
    doubtful = dict.fromkeys([*estimate.doubtful_measurements, *alarming])
    result.coverage.caveats.extend(caveat_on(CAVEAT_KIND_DOUBTFUL_MEASUREMENTS, doubtful))

    fit = estimate.chi_square
    limit = estimate.chi_square_limit
    if estimate.degrees_of_freedom and fit > _POOR_FIT * limit:
        yield unchecked(words.poor_fit(fit, limit), value=fit, limit=limit)
    if estimate.wrong_switch.element:
        yield finding(
            words.wrong_status(estimate.wrong_switch, verdict.equipment),
            Severity.SEVERITY_WARNING,
            kind=VIOLATION_KIND_BAD_MEASUREMENT,
            subject=estimate.wrong_switch.element,
            excess=1,
        )
    likely_phases = {one.id: one.likely_phase for one in estimate.wrong_phases}
    for bad in estimate.bad_measurements:
        yield finding(
            words.bad_measurement(bad, likely_phases.get(bad.id, "")),
            Severity.SEVERITY_WARNING,
            kind=VIOLATION_KIND_BAD_MEASUREMENT,
            value=abs(bad.normalised_residual),
            limit=estimate.residual_limit,
            subject=bad.id,
            excess=abs(bad.normalised_residual) / 100,
        )


def _may_show_a_violation(bad: BadMeasurement, study: Study) -> bool:
    """For a dropped measurement that may be good. Any region's limit counts, wherever it is."""
    if not bad.unconfirmed_element:
        return False
    criteria = study.criteria
    limits: list[Any] = [criteria, *criteria.regions]
    element = ElementId.parse(bad.unconfirmed_element)
    if element.kind != ElementKind.BUS:
        highest_pct = min(one.loading_max_pct or inf for one in limits)
        return is_violated(bad.implied_value, upper=highest_pct * (criteria.rating_scale or 1))
    if criteria.case_voltage_limits:
        limits += (bus for bus in study.request.network.buses if bus.id in element.buses)
    lowest = max(one.vm_min_pu for one in limits)
    highest = min(one.vm_max_pu or inf for one in limits)
    return is_violated(bad.implied_value, lowest, highest)


def _judge_flow(flow: PowerflowResult, verdict: Verdict) -> Iterator[Finding]:
    """Its limits are judged with the contingencies, as their base case."""
    if controls := [one.element for one in flow.controls if one.status == CONTROL_STATUS_HUNTING]:
        said = hunting(controls, None, verdict.equipment)
        yield finding(said, Severity.SEVERITY_WARNING, subject=controls[0])
