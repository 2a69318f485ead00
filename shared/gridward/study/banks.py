"""A study's capacitor banks: closing one must keep every bus in band, whatever is out."""

from collections.abc import Iterator

from gridward.study.tasks import Skipped, Task
from gridward.summaries import bank_advice
from gridward.v1.contingency_pb2 import VIOLATION_KIND_HIGH_VOLTAGE
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria, StudyRequest, StudyResult
from gridward.v1.transients_pb2 import BankAdviceRequest, BankAdviceResult

_GRAVE_VM_PU = 0.1


def plan(study: StudyRequest, criteria: StudyCriteria) -> Iterator[Task | Skipped]:
    if study.banks:
        request = BankAdviceRequest(
            banks=study.banks,
            outages=study.outages,
            vm_max_pu=criteria.outage_vm_max_pu,
            assume_missing=True,
        )
        yield Task("banks", request, _judge)


def _judge(advice: BankAdviceResult, result: StudyResult) -> Iterator[Finding]:
    result.banks.CopyFrom(advice)
    for bank in advice.banks:
        if swells := [
            row for row in advice.closings if row.element == bank.element and not row.in_band
        ]:
            worst = max(swells, key=lambda row: row.after_pu)
            when = f"With {worst.outage} out, closing" if worst.outage else "Closing"
            yield Finding(
                severity=Severity.SEVERITY_VIOLATION,
                kind=VIOLATION_KIND_HIGH_VOLTAGE,
                value=worst.after_pu,
                limit=advice.vm_max_pu,
                element=f"bus:{worst.bus}",
                contingencies=[worst.outage] * bool(worst.outage),
                message=f"{when} {bank.element} lifts bus {worst.bus} to {worst.after_pu:.3f} pu, "
                f"above {advice.vm_max_pu:g}",
                action=bank_advice(bank),
                subject=bank.element,
                excess=(worst.after_pu - advice.vm_max_pu) / _GRAVE_VM_PU,
            )
