"""A study's faults: each is simulated alone."""

from collections.abc import Iterator
from functools import partial

from gridward.messages import has_dynamics
from gridward.security.criteria import is_violated
from gridward.study.tasks import (
    Skipped,
    Study,
    Task,
    Verdict,
    beyond_the_back_end,
    finding,
    unchecked,
)
from gridward.text import checks as words
from gridward.text import steps as reasons
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import dynamics_pb2 as dynamics
from gridward.v1.study_pb2 import Finding, Severity

_AFTER_CLEARING_S = 10
_MAX_WARNINGS = 3  # What was assumed comes first. The modes give the limits as findings.
# Enough rows to plot, while one run's evidence stays well within one message.
_RECORDED_VALUES = 200_000
_MIN_ROWS = 20
_MAX_ROWS = 500
_INSTABILITY_EXCESS = 10
"""It ranks an unstable run above any violation in the steady state."""
_KINDS = {
    dynamics.STABILITY_VERDICT_SLOW_RECOVERY: kinds.VIOLATION_KIND_VOLTAGE_RECOVERY,
    dynamics.STABILITY_VERDICT_VOLTAGE_COLLAPSE: kinds.VIOLATION_KIND_VOLTAGE_RECOVERY,
    dynamics.STABILITY_VERDICT_LOSS_OF_SYNCHRONISM: kinds.VIOLATION_KIND_LOSS_OF_SYNCHRONISM,
    dynamics.STABILITY_VERDICT_FREQUENCY_EXCURSION: kinds.VIOLATION_KIND_FREQUENCY,
}


def plan(study: Study) -> Iterator[Task | Skipped]:
    faults = study.request.faults
    if kinds.VIOLATION_KIND_LOSS_OF_SYNCHRONISM not in study.back_end.measures:
        if faults:
            yield beyond_the_back_end("dynamic faults", study)
    elif not has_dynamics(study.request.network):
        yield Skipped("faults", reasons.NO_DYNAMICS, reasons.NAME_A_DYR_FILE if faults else "")
    elif not faults:
        yield Skipped("faults", reasons.NONE_LISTED)
    else:
        yield from (_task(fault, study) for fault in faults)


def _task(fault: dynamics.DynamicFault, study: Study) -> Task:
    cleared_s = max(fault.on_s, fault.off_s)
    reclosing_s = sum(dead_s + cleared_s - fault.on_s for dead_s in fault.reclose_after_s)
    until_s = study.request.until_s or cleared_s + reclosing_s + _AFTER_CLEARING_S
    rows = _RECORDED_VALUES // (2 * len(study.request.network.generators) + 1)
    scenario = dynamics.DynamicScenario(
        until_s=until_s,
        faults=[fault],
        channels=["speed_pu", "angle_deg"],
        sample_s=until_s / min(max(rows, _MIN_ROWS), _MAX_ROWS),
        stop_early=True,
        criteria=study.criteria.stability,
        swing_equation=study.request.swing_equation,
    )
    if fault.bus:
        scenario.channels.append(f"vm_pu:{fault.bus}")
    place = f"at bus {fault.bus}" if fault.bus else f"on {fault.line}"
    name = f"fault {fault.name or place}"
    return Task(name, dynamics.SimulateRequest(scenario=scenario), partial(_judge, name))


def _judge(name: str, run: dynamics.SimulateResult, verdict: Verdict) -> Iterator[Finding]:
    result = verdict.result
    result.faults.add(step=name, run=run)
    warnings = run.warnings[:_MAX_WARNINGS]
    result.assumptions.extend([text for text in warnings if text not in result.assumptions])

    outcome = run.outcome
    said = words.after_fault(name, outcome)
    data = {"value": outcome.value, "limit": outcome.limit, "subject": outcome.place}
    if outcome.verdict in _KINDS:
        is_slow = outcome.verdict == dynamics.STABILITY_VERDICT_SLOW_RECOVERY
        yield finding(
            said,
            Severity.SEVERITY_VIOLATION if is_slow else Severity.SEVERITY_CRITICAL,
            kind=_KINDS[outcome.verdict],
            element=outcome.place,
            excess=1 - outcome.lowest_vm_pu if is_slow else _INSTABILITY_EXCESS,
            **data,
        )
    elif outcome.verdict != dynamics.STABILITY_VERDICT_STABLE:
        yield unchecked(said, **data)

    lost_mw = outcome.load_lost_mw
    if is_violated(lost_mw, upper=result.criteria.load_loss_max_mw) and not outcome.failed:
        yield finding(
            words.load_lost_in_fault(name, lost_mw),
            Severity.SEVERITY_VIOLATION,
            kind=kinds.VIOLATION_KIND_LOAD_CUT_OFF,
            value=lost_mw,
            limit=result.criteria.load_loss_max_mw,
            excess=lost_mw / max(result.state.load_mw, lost_mw),
        )
