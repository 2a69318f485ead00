"""A study's oscillation modes: each must have the least damping, and none may grow."""

from collections.abc import Iterator

from gridward.messages import has_dynamics
from gridward.study.tasks import NO_DYNAMICS, Skipped, Task
from gridward.summaries import mode_in_words, swing_in_words
from gridward.v1.contingency_pb2 import VIOLATION_KIND_DAMPING, VIOLATION_KIND_DEVICE_LIMIT
from gridward.v1.oscillation_pb2 import Mode, ModeBand, ModesRequest, ModesResult
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria, StudyRequest, StudyResult

_SHOWN_ABOVE_PCT = 15
"""The evidence also has the modes that are damped up to this much more than they must be."""


def plan(study: StudyRequest, criteria: StudyCriteria) -> Iterator[Task | Skipped]:
    if has_dynamics(study.network):
        least = criteria.damping_min_pct
        band = ModeBand(damping_below_pct=min(least + _SHOWN_ABOVE_PCT, 100))
        request = ModesRequest(
            band=band, damping_min_pct=least, swing_equation=study.swing_equation
        )
        yield Task("modes", request, _judge)
    else:
        asked = study.criteria.HasField("damping_min_pct")
        yield Skipped(
            "modes", NO_DYNAMICS, "Give it dynamic data, or drop damping_min_pct." * asked
        )


def _judge(found: ModesResult, result: StudyResult) -> Iterator[Finding]:
    result.modes.CopyFrom(found)
    least = result.criteria.damping_min_pct
    weak = [mode for mode in found.modes if round(mode.damping_pct, 6) < least]
    yield from (_finding(mode, least) for mode in (*weak, *found.other_unstable))
    for line in found.limits:
        yield Finding(
            severity=Severity.SEVERITY_WARNING,
            kind=VIOLATION_KIND_DEVICE_LIMIT,
            message=line.rstrip("."),
            action="Check its limits against its dispatch.",
        )


def _finding(mode: Mode, least: float) -> Finding:
    state = mode.participation[0].state
    if mode.group:
        subject = max(mode.shape, key=lambda machine: machine.participation_pct).element
        action = f"{swing_in_words(mode)}. Add or tune a stabiliser with `gridward stabilise`."
    else:
        subject, action = state.partition("@")[2], f"Check the settings behind {state}."
    return Finding(
        severity=Severity.SEVERITY_CRITICAL
        if mode.damping_pct < -1e-4
        else Severity.SEVERITY_VIOLATION,
        kind=VIOLATION_KIND_DAMPING,
        value=mode.damping_pct,
        limit=least,
        element=subject,
        message=mode_in_words(mode) + f", below {least:g}%" * bool(mode.imag),
        action=action,
        subject=subject,
        excess=(least - mode.damping_pct) / max(least, 1) if mode.imag else mode.real,
    )
