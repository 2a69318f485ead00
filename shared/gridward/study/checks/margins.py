"""A study's voltage margin: all load must be able to grow by a share, whatever is out."""

from collections.abc import Iterator
from functools import partial

from gridward.equipment.ids import ElementId, names_in
from gridward.security.criteria import is_violated
from gridward.study.tasks import Skipped, Study, Task, Verdict, beyond_the_back_end, finding
from gridward.text import checks as words
from gridward.text import steps as reasons
from gridward.v1.contingency_pb2 import VIOLATION_KIND_LOAD_MARGIN
from gridward.v1.margins_pb2 import LOAD_LIMIT_NONE, PvCurveRequest, PvCurveResult
from gridward.v1.network_pb2 import Load
from gridward.v1.study_pb2 import Finding, Severity

_NAME = "voltage margin"
_MAX_NAMED = 3


def plan(study: Study) -> Iterator[Task | Skipped]:
    request = study.request
    if VIOLATION_KIND_LOAD_MARGIN not in study.back_end.measures:
        if request.criteria.load_margin_min_pct:
            yield beyond_the_back_end("load margins", study)
    elif not study.criteria.load_margin_min_pct:
        yield Skipped(_NAME, reasons.NONE_ASKED_FOR)
    elif not any(map(_draws, request.network.loads)):
        yield Skipped(_NAME, reasons.NO_LOAD)
    else:
        curve = partial(PvCurveRequest, q_limits=study.q_limits, controls=request.controls)
        enough = 1 + study.criteria.load_margin_min_pct / 100
        # The curve beyond the criterion is evidence, which the verdict does not need.
        is_hurried = request.skip_remedies or request.time_limit_s
        intact = curve(enough_load_factor=enough) if is_hurried else curve()
        yield Task(_NAME, intact, partial(_judge, ""))
        for outage in dict.fromkeys(request.outages):
            weakened = curve(outages=[outage], enough_load_factor=enough)
            yield Task(f"{_NAME} with {outage} out", weakened, partial(_judge, outage))


def _draws(load: Load) -> bool:
    amounts = (value for _, value in load.ListFields() if isinstance(value, float))
    return not load.out_of_service and any(amounts)


def _judge(outage: str, curve: PvCurveResult, verdict: Verdict) -> Iterator[Finding]:
    if not outage:
        verdict.result.pv_curve.CopyFrom(curve)
    least = verdict.result.criteria.load_margin_min_pct
    margin = 100 * (curve.max_load_factor - 1)
    if curve.limit == LOAD_LIMIT_NONE or not is_violated(margin, lower=least):
        return
    weakest = [bus.id for bus in curve.weakest_buses[:_MAX_NAMED]]
    out = verdict.equipment.all_of(names_in(outage)) if outage else ""
    yield finding(
        words.low_margin(out, margin, least, weakest, verdict.equipment),
        Severity.SEVERITY_VIOLATION if margin >= 0 else Severity.SEVERITY_CRITICAL,
        kind=VIOLATION_KIND_LOAD_MARGIN,
        value=margin,
        limit=least,
        element=ElementId.of_bus(weakest[0]).name if weakest else "",
        contingencies=[outage] if outage else [],
        subject=outage or "".join(weakest[:1]),
        excess=(least - margin) / max(least, 10),
    )
