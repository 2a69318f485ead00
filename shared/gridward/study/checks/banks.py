"""A study's capacitor banks: closing one must keep every bus in band, whatever is out."""

from collections.abc import Iterator

from gridward.equipment.ids import ElementId
from gridward.study.findings import GRAVE_VM_PU
from gridward.study.tasks import Skipped, Study, Task, Verdict, beyond_the_back_end, finding
from gridward.text import checks as words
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
