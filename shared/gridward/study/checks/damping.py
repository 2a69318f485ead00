"""A study's oscillation modes: each must have the least damping, and none may grow."""

from collections.abc import Iterator

from gridward.equipment.ids import element_of_state
from gridward.messages import has_dynamics
from gridward.security.criteria import is_violated
from gridward.study.tasks import (
    Skipped,
    Study,
    Task,
    Verdict,
    beyond_the_back_end,
    finding,
)
from gridward.text import checks as words
from gridward.text import steps as reasons
from gridward.v1.contingency_pb2 import VIOLATION_KIND_DAMPING, VIOLATION_KIND_DEVICE_LIMIT
from gridward.v1.oscillation_pb2 import Mode, ModeBand, ModesRequest, ModesResult
from gridward.v1.study_pb2 import Finding, Severity

_SHOWN_ABOVE_PCT = 15
"""The evidence also has the modes that are damped up to this much more than they must be."""
_GROWING_BELOW_PCT = -1e-4


def plan(study: Study) -> Iterator[Task | Skipped]:
    given = study.request.criteria
    if VIOLATION_KIND_DAMPING not in study.back_end.measures:
        if given.damping_min_pct:
            yield beyond_the_back_end("oscillation modes", study)
    elif has_dynamics(study.request.network):
        least = study.criteria.damping_min_pct
        request = ModesRequest(
            band=ModeBand(damping_below_pct=min(least + _SHOWN_ABOVE_PCT, 100)),
            damping_min_pct=least,
            swing_equation=study.request.swing_equation,
        )
        yield Task("modes", request, _judge)
    elif given.HasField("damping_min_pct"):
        yield Skipped("modes", reasons.NO_DYNAMICS, reasons.GIVE_DYNAMICS)
    else:
        yield Skipped("modes", reasons.NO_DYNAMICS)


def _judge(found: ModesResult, verdict: Verdict) -> Iterator[Finding]:
    verdict.result.modes.CopyFrom(found)
    least = verdict.result.criteria.damping_min_pct
    weak = [mode for mode in found.modes if is_violated(round(mode.damping_pct, 6), lower=least)]
    for mode in (*weak, *found.other_unstable):
        yield _finding(mode, least)
    for warning in found.limits:
        yield finding(
            words.device_at_limit(warning),
            Severity.SEVERITY_WARNING,
            kind=VIOLATION_KIND_DEVICE_LIMIT,
        )


def _finding(mode: Mode, least: float) -> Finding:
    if mode.group:
        subject = max(mode.shape, key=lambda machine: machine.participation_pct).element
    else:
        subject = element_of_state(mode.participation[0].state)
    grows = mode.damping_pct < _GROWING_BELOW_PCT
    return finding(
        words.weak_mode(mode, least),
        Severity.SEVERITY_CRITICAL if grows else Severity.SEVERITY_VIOLATION,
        kind=VIOLATION_KIND_DAMPING,
        value=mode.damping_pct,
        limit=least,
        element=subject,
        subject=subject,
        excess=(least - mode.damping_pct) / max(least, 1) if mode.imag else mode.real,
    )
