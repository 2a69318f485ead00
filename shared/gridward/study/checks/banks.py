"""A study's capacitor banks: closing one must keep every bus in band, whatever is out."""

from collections.abc import Iterator

from gridward.equipment.ids import ElementId
from gridward.study.findings import GRAVE_VM_PU
from gridward.study.tasks import Skipped, Study, Task, Verdict, beyond_the_back_end, finding
from gridward.text import checks as words
from gridward.text import steps as reasons
from gridward.v1.contingency_pb2 import VIOLATION_KIND_HIGH_VOLTAGE
from gridward.v1.study_pb2 import Finding, Severity
from gridward.v1.transients_pb2 import BankAdviceRequest, BankAdviceResult


def plan(study: Study) -> Iterator[Task | Skipped]:
    if not study.request.banks:
        return
    if not study.back_end.sizes_banks:
        yield beyond_the_back_end("closings of banks", study)
        return
    request = BankAdviceRequest(
        banks=study.request.banks,
        outages=study.request.outages,
        vm_max_pu=study.criteria.outage_vm_max_pu,
        assume_missing=True,
    )
    yield Task("banks", request, _file_and_judge)
    normal_limit = study.criteria.vm_max_pu
    if normal_limit < request.vm_max_pu:
        intact = BankAdviceRequest(banks=request.banks, vm_max_pu=normal_limit, assume_missing=True)
        yield Task("banks with nothing out", intact, _judge)
    for limit, after_contingency in ((normal_limit, False), (request.vm_max_pu, True)):
        if any(0 < own < limit for own in _upper_limits(study, after_contingency)):
            yield Skipped(*reasons.one_limit_for_banks(limit))
            break


def _upper_limits(study: Study, after_contingency: bool) -> Iterator[float]:
    """Those that regions and buses have of their own; 0 for none."""
    for region in study.criteria.regions:
        emergency = region.outage_vm_max_pu or region.vm_max_pu
        yield emergency if after_contingency else region.vm_max_pu
    if study.criteria.case_voltage_limits:
        for bus in study.request.network.buses:
            yield bus.emergency_vm_max_pu if after_contingency else bus.vm_max_pu


def _file_and_judge(advice: BankAdviceResult, verdict: Verdict) -> Iterator[Finding]:
    verdict.result.banks.CopyFrom(advice)
    return _judge(advice, verdict)


def _judge(advice: BankAdviceResult, verdict: Verdict) -> Iterator[Finding]:
    limit = advice.vm_max_pu
    for bank in advice.banks:
        swells = [row for row in advice.closings if row.element == bank.element and not row.in_band]
        if not swells:
            continue
        worst = max(swells, key=lambda row: row.after_pu)
        yield finding(
            words.swell(bank, worst.outage, worst.bus, worst.after_pu, limit, verdict.equipment),
            Severity.SEVERITY_VIOLATION,
            kind=VIOLATION_KIND_HIGH_VOLTAGE,
            value=worst.after_pu,
            limit=limit,
            element=ElementId.of_bus(worst.bus).name,
            contingencies=[worst.outage] if worst.outage else [],
            subject=bank.element,
            excess=(worst.after_pu - limit) / GRAVE_VM_PU,
        )
