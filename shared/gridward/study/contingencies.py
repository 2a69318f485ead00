"""A study's steps on the AC contingency engine: the base case, and each way to name outages."""

from collections.abc import Iterator
from functools import partial

from gridward.errors import InvalidInputError
from gridward.study.criteria import security_limits
from gridward.study.state import POWER_FLOW
from gridward.study.tasks import Skipped, Task
from gridward.v1 import remedial_pb2 as remedial
from gridward.v1.contingency_pb2 import RATING_HIGHEST
from gridward.v1.study_pb2 import Finding, StudyCriteria, StudyRequest, StudyResult

_FROM_CRITERIA = ("rating_scale", "vm_min_pu", "vm_max_pu", "limits")


def plan(study: StudyRequest, criteria: StudyCriteria) -> Iterator[Task | Skipped]:
    if study.remedies.HasField("controls"):
        raise InvalidInputError("remedies.controls", "the study's own controls set this.")
    for field, _ in study.remedies.ListFields():
        if field.name in _FROM_CRITERIA:
            raise InvalidInputError(f"remedies.{field.name}", "the study's criteria set this.")
    options = remedial.RemedyOptions(limits=security_limits(criteria), q_limits=study.q_limits)
    options.MergeFrom(study.remedies)
    options.controls.CopyFrom(study.controls)
    options.include_surroundings = True
    if options.emergency_ratings:  # They are for after a contingency alone.
        options.emergency_ratings, options.limits.outage_rating = False, RATING_HIGHEST
    remedy = partial(remedial.RemedyRequest, ac=True, options=options)
    screen = partial(remedial.ScreenRequest, ac=True, options=options)
    yield Task(POWER_FLOW, remedy(), _file_base_case, "base case")
    for outage in dict.fromkeys(study.outages):
        yield Task(
            f"outage {outage}", remedy(outages=[outage]), _file_remedy, f"contingency {outage}"
        )
    if study.contingencies:
        yield Task(
            "named contingencies", screen(contingencies=study.contingencies), _file_screening
        )
    if study.every_outage:
        yield Task("every outage", screen(), _file_screening, "every contingency")
    elif not (study.outages or study.contingencies):
        yield Skipped("outages", "none are listed")


def _file_base_case(remedy: remedial.RemedyResult, result: StudyResult) -> list[Finding]:
    if remedy.violations:
        result.base_case.CopyFrom(remedy)
    return []


def _file_remedy(remedy: remedial.RemedyResult, result: StudyResult) -> list[Finding]:
    result.remedies.append(remedy)
    return []


def _file_screening(screening: remedial.ScreenResult, result: StudyResult) -> list[Finding]:
    """Findings come once all are filed, since one finding may stand for several steps."""
    screened = result.screening.screened + screening.screened
    result.screening.ClearField("intact")
    result.screening.ClearField("notes")
    result.screening.MergeFrom(screening)
    result.screening.screened = screened
    return []
