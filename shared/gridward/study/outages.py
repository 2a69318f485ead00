"""A study's outages: each is remedied, and counts against security if it needed to be."""

from collections.abc import Iterator

from gridward.errors import InvalidInputError
from gridward.study.tasks import Skipped, Task, worst_few
from gridward.v1 import remedial_pb2 as remedial
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria, StudyRequest, StudyResult
from gridward.wording import ac_trouble, and_more, megawatts, outage_effect, remedy_action

_FROM_CRITERIA = ("rating_scale", "vm_min_pu", "vm_max_pu")
_VOLTAGE_ADVICE = "Add reactive support, or lower the transfer."
_GRAVE_SHARE_OF_LOAD = 0.1
_ROUNDING = 1e-4


def plan(study: StudyRequest, criteria: StudyCriteria) -> Iterator[Task | Skipped]:
    for field, _ in study.remedies.ListFields():
        if field.name in _FROM_CRITERIA:
            raise InvalidInputError(f"remedies.{field.name}", "the study's criteria set this.")
    options = remedial.RemedyOptions(
        rating_scale=criteria.loading_max_pct / 100,
        vm_min_pu=criteria.outage_vm_min_pu,
        vm_max_pu=criteria.outage_vm_max_pu,
        q_limits=study.q_limits,
    )
    options.MergeFrom(study.remedies)
    for outage in dict.fromkeys(study.outages):
        yield Task(
            f"outage {outage}",
            remedial.RemedyRequest(outages=[outage], options=options),
            _judge_remedy,
        )
    if study.every_outage:
        yield Task(
            "every outage", remedial.ScreenRequest(ac=True, options=options), _judge_screening
        )
    elif not study.outages:
        yield Skipped("outages", "none are listed")


def _judge_remedy(remedy: remedial.RemedyResult, result: StudyResult) -> Iterator[Finding]:
    result.remedies.append(remedy)
    overloads = [branch for branch in remedy.branches if branch.before_pct > 100 + _ROUNDING]
    trouble = ac_trouble(remedy.ac_check)
    if overloads:
        worst = overloads[0]
        effect = (
            f"{worst.element} at {worst.before_pct:.0f}% of its limit{and_more(len(overloads))}"
        )
    elif remedy.curtailed_mw:
        effect = "too little supply is left"
    elif trouble:
        effect = trouble
    else:
        return
    loading = max(
        [branch.before_pct for branch in overloads]
        + [o.loading_pct for o in remedy.ac_check.overloads],
        default=100,
    )
    yield _finding(" + ".join(remedy.outages), effect, remedy, loading, result)


def _judge_screening(screening: remedial.ScreenResult, result: StudyResult) -> Iterator[Finding]:
    result.screening.CopyFrom(screening)
    listed = {" + ".join(remedy.outages) for remedy in result.remedies}
    findings = []
    for row in screening.violations:
        if row.outage not in listed:
            findings.append(
                _finding(
                    row.outage,
                    outage_effect(row),
                    row.remedy,
                    row.worst_overload.loading_pct,
                    result,
                )
            )
            if row.no_remedy:
                findings[-1].action = row.no_remedy
    yield from worst_few(findings, "outages break a limit")


def _finding(
    outage: str, effect: str, remedy: remedial.RemedyResult, loading_pct: float, result: StudyResult
) -> Finding:
    check, trouble = remedy.ac_check, ac_trouble(remedy.ac_check)
    finding = Finding(
        severity=Severity.SEVERITY_VIOLATION, message=f"With {outage} out: {effect}", subject=outage
    )
    sag = max((abs(bus.vm_pu - bus.limit_pu) for bus in check.voltage_violations), default=0)
    finding.excess = max(loading_pct / 100 - 1, 10 * sag)
    if remedy.curtailed_mw:
        finding.message += f"; {megawatts(remedy.curtailed_mw)} of load is lost"
        finding.excess = remedy.curtailed_mw / (
            _GRAVE_SHARE_OF_LOAD * max(result.state.load_mw, remedy.curtailed_mw)
        )
    if remedy.curtailed_mw or not check.converged:
        finding.severity = Severity.SEVERITY_CRITICAL
    if not (remedy.moves or remedy.curtailments):
        finding.action = _VOLTAGE_ADVICE
    else:
        finding.action = remedy_action(remedy) + (
            f" Left in the AC check: {trouble}." if trouble else ""
        )
    return finding
