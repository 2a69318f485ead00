"""A study's faults: each is simulated alone."""

from collections.abc import Iterator
from functools import partial

from gridward.messages import has_dynamics
from gridward.study.tasks import NO_DYNAMICS, Skipped, Task, unchecked
from gridward.summaries import megawatts
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import dynamics_pb2 as dynamics
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria, StudyRequest, StudyResult

_AFTERMATH_S = 10
_MOST_WARNINGS = 3  # What was assumed comes first. The modes give the limits as findings.
# Enough rows to plot, while one run's evidence stays well within one message.
_RECORDED_VALUES, _FEWEST_ROWS, _MOST_ROWS = 200_000, 20, 500
_FAILURES = {
    dynamics.STABILITY_VERDICT_SLOW_RECOVERY: (
        kinds.VIOLATION_KIND_VOLTAGE_RECOVERY,
        "Clear it faster, or add fast reactive support.",
    ),
    dynamics.STABILITY_VERDICT_VOLTAGE_COLLAPSE: (
        kinds.VIOLATION_KIND_VOLTAGE_RECOVERY,
        "Lower the transfer, or shed load on low voltage.",
    ),
    dynamics.STABILITY_VERDICT_LOSS_OF_SYNCHRONISM: (
        kinds.VIOLATION_KIND_LOSS_OF_SYNCHRONISM,
        "Clear it faster, or lower the transfer.",
    ),
    dynamics.STABILITY_VERDICT_FREQUENCY_EXCURSION: (
        kinds.VIOLATION_KIND_FREQUENCY,
        "Carry more reserve on governors, or have relays shed load or generation on frequency.",
    ),
}


def plan(study: StudyRequest, criteria: StudyCriteria) -> Iterator[Task | Skipped]:
    if not has_dynamics(study.network):
        yield Skipped("faults", NO_DYNAMICS, "Name a DYR file under dynamics." * bool(study.faults))
        return
    if not study.faults:
        yield Skipped("faults", "none are listed")
    rows = _RECORDED_VALUES // (2 * len(study.network.generators) + 1)
    for fault in study.faults:
        cleared_s = max(fault.on_s, fault.off_s)
        reclosing_s = sum(dead_s + cleared_s - fault.on_s for dead_s in fault.reclose_after_s)
        until_s = study.until_s or cleared_s + reclosing_s + _AFTERMATH_S
        scenario = dynamics.DynamicScenario(
            until_s=until_s,
            faults=[fault],
            channels=["speed_pu", "angle_deg", *[f"vm_pu:{fault.bus}"] * bool(fault.bus)],
            sample_s=until_s / min(max(rows, _FEWEST_ROWS), _MOST_ROWS),
            stop_early=True,
            criteria=criteria.stability,
            swing_equation=study.swing_equation,
        )
        place = f"at bus {fault.bus}" if fault.bus else f"on {fault.line}"
        name = f"fault {fault.name or place}"
        yield Task(name, dynamics.SimulateRequest(scenario=scenario), partial(_judge, name))


def _judge(name: str, run: dynamics.SimulateResult, result: StudyResult) -> Iterator[Finding]:
    result.faults.add(step=name, run=run)
    warnings = run.warnings[:_MOST_WARNINGS]
    result.assumptions.extend([text for text in warnings if text not in result.assumptions])
    outcome, allowed = run.outcome, result.criteria.load_loss_max_mw
    said = f"After the {name}: {outcome.summary[:1].lower()}{outcome.summary[1:].rstrip('.')}"
    data = {"value": outcome.value, "limit": outcome.limit, "subject": outcome.place}
    if outcome.verdict in _FAILURES:
        slow = outcome.verdict == dynamics.STABILITY_VERDICT_SLOW_RECOVERY
        kind, action = _FAILURES[outcome.verdict]
        yield Finding(
            severity=Severity.SEVERITY_VIOLATION if slow else Severity.SEVERITY_CRITICAL,
            kind=kind,
            element=outcome.place,
            message=said,
            action=action,
            excess=1 - outcome.lowest_vm_pu if slow else 10,
            **data,  # type: ignore[arg-type]
        )
    elif outcome.verdict != dynamics.STABILITY_VERDICT_STABLE:
        yield unchecked(said, "Raise until_s, or leave it out.", **data)
    if outcome.load_lost_mw > allowed and not outcome.failed:
        yield Finding(
            severity=Severity.SEVERITY_VIOLATION,
            kind=kinds.VIOLATION_KIND_LOAD_CUT_OFF,
            value=outcome.load_lost_mw,
            limit=allowed,
            message=f"After the {name}, {megawatts(outcome.load_lost_mw)} of load is lost",
            action="Keep that load supplied, or accept the loss with load_loss_max_mw.",
            excess=outcome.load_lost_mw / max(result.state.load_mw, outcome.load_lost_mw),
        )
