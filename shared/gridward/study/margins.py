"""A study's voltage margin: all load must be able to grow by a share, whatever is out."""

from collections.abc import Iterator
from functools import partial

from gridward.errors import listed
from gridward.study.tasks import Skipped, Task
from gridward.v1.contingency_pb2 import VIOLATION_KIND_LOAD_MARGIN
from gridward.v1.margins_pb2 import LOAD_LIMIT_NONE, PvCurveRequest, PvCurveResult
from gridward.v1.network_pb2 import Load
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria, StudyRequest, StudyResult

_NAME = "voltage margin"
_MOST_NAMED = 3


def plan(study: StudyRequest, criteria: StudyCriteria) -> Iterator[Task | Skipped]:
    if not criteria.load_margin_min_pct:
        yield Skipped(_NAME, "none is asked for")
    elif not any(map(_draws, study.network.loads)):
        yield Skipped(_NAME, "the network has no load")
    else:
        curve = partial(PvCurveRequest, q_limits=study.q_limits, controls=study.controls)
        yield Task(_NAME, curve(), partial(_judge, ""))
        enough = 1 + criteria.load_margin_min_pct / 100
        for outage in dict.fromkeys(study.outages):
            request = curve(outages=[outage], enough_load_factor=enough)
            yield Task(f"{_NAME} with {outage} out", request, partial(_judge, outage))


def _draws(load: Load) -> bool:
    amounts = (value for _, value in load.ListFields() if isinstance(value, float))
    return not load.out_of_service and any(amounts)


def _judge(outage: str, curve: PvCurveResult, result: StudyResult) -> Iterator[Finding]:
    if not outage:
        result.pv_curve.CopyFrom(curve)
    least, margin = result.criteria.load_margin_min_pct, 100 * (curve.max_load_factor - 1)
    if margin < least and curve.limit != LOAD_LIMIT_NONE:
        weakest = [bus.id for bus in curve.weakest_buses[:_MOST_NAMED]]
        reach = (
            f"{margin:.1f}% more load, below {least:g}%"
            if margin >= 0
            else f"{100 + margin:.1f}% of the load"
        )
        start = f"With {outage} out, the" if outage else "The"
        yield Finding(
            severity=Severity.SEVERITY_VIOLATION if margin >= 0 else Severity.SEVERITY_CRITICAL,
            kind=VIOLATION_KIND_LOAD_MARGIN,
            value=margin,
            limit=least,
            element="".join(f"bus:{bus}" for bus in weakest[:1]),
            contingencies=[outage] * bool(outage),
            message=f"{start} voltage collapses at {reach}",
            action=f"Add reactive support or lower the load near bus {listed(weakest)}."
            if weakest
            else "Lower the transfer.",
            subject=outage or "".join(weakest[:1]),
            excess=(least - margin) / max(least, 10),
        )
