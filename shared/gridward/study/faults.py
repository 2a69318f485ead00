"""A study's faults: each is simulated alone."""

from collections.abc import Iterator
from functools import partial

from gridward.messages import has_dynamics
from gridward.study.tasks import NO_DYNAMICS, Skipped, Task
from gridward.v1 import dynamics_pb2 as dynamics
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria, StudyRequest, StudyResult

_AFTERMATH_S = 10
# Enough rows to plot, while one run's evidence stays well within one message.
_RECORDED_VALUES, _FEWEST_ROWS, _MOST_ROWS = 200_000, 20, 500
_ACTIONS = {
    dynamics.STABILITY_VERDICT_SLOW_RECOVERY: "Clear it faster, or add fast reactive support.",
    dynamics.STABILITY_VERDICT_VOLTAGE_COLLAPSE: "Lower the transfer, or shed load on low voltage.",
    dynamics.STABILITY_VERDICT_LOSS_OF_SYNCHRONISM: "Clear it faster, or lower the transfer.",
}


def plan(study: StudyRequest, criteria: StudyCriteria) -> Iterator[Task | Skipped]:
    if not has_dynamics(study.network) or not study.faults:
        yield Skipped("faults", "none are listed" if has_dynamics(study.network) else NO_DYNAMICS)
        return
    rows = _RECORDED_VALUES // (2 * len(study.network.generators) + 1)
    for fault in study.faults:
        until_s = study.until_s or max(fault.on_s, fault.off_s) + _AFTERMATH_S
        scenario = dynamics.DynamicScenario(
            until_s=until_s,
            faults=[fault],
            channels=["speed_pu", "angle_deg", *[f"vm_pu:{fault.bus}"] * bool(fault.bus)],
            sample_s=until_s / min(max(rows, _FEWEST_ROWS), _MOST_ROWS),
            stop_early=True,
            criteria=criteria.stability,
        )
        place = f"at bus {fault.bus}" if fault.bus else f"on {fault.line}"
        name = f"fault {fault.name or place}"
        yield Task(name, dynamics.SimulateRequest(scenario=scenario), partial(_judge, name))


def _judge(name: str, run: dynamics.SimulateResult, result: StudyResult) -> Iterator[Finding]:
    result.faults.add(step=name, run=run)
    outcome = run.outcome
    if outcome.verdict in _ACTIONS:
        slow = outcome.verdict == dynamics.STABILITY_VERDICT_SLOW_RECOVERY
        summary = outcome.summary[:1].lower() + outcome.summary[1:].rstrip(".")
        yield Finding(
            severity=Severity.SEVERITY_VIOLATION if slow else Severity.SEVERITY_CRITICAL,
            message=f"After the {name}: {summary}",
            action=_ACTIONS[outcome.verdict],
            subject=outcome.place,
            excess=1 - outcome.lowest_vm_pu if slow else 10,
        )
