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
    yield Task("banks", request, _judge)
    if any(0 < limit < request.vm_max_pu for limit in _upper_limits(study)):
        yield Skipped(*reasons.one_limit_for_banks(request.vm_max_pu))


def _upper_limits(study: Study) -> Iterator[float]:
    """Those that regions and buses have of their own after a contingency; 0 for none."""
    for region in study.criteria.regions:
        yield region.outage_vm_max_pu or region.vm_max_pu
    if study.criteria.case_voltage_limits:
        yield from (bus.emergency_vm_max_pu for bus in study.request.network.buses)


def _judge(advice: BankAdviceResult, verdict: Verdict) -> Iterator[Finding]:
    verdict.result.banks.CopyFrom(advice)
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
