"""A study's table of results: the base case and the contingencies, and then their remedies."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, repeat

from gridward.errors import InvalidInputError
from gridward.security.coverage import combined
from gridward.security.criteria import security_limits
from gridward.security.ids import BASE_CASE, ContingencyId
from gridward.security.results import (
    ResultTable,
    id_of,
    is_base_case,
    only_unenforced_limits,
    was_run,
)
from gridward.study.checks.state import POWER_FLOW
from gridward.study.findings import cases_worst_first
from gridward.study.tasks import Skipped, Study, Task, Verdict, unchecked
from gridward.text import checks as words
from gridward.text import steps as reasons
from gridward.v1.contingency_pb2 import RATING_HIGHEST, Contingency
from gridward.v1.estimation_pb2 import AlternativeState
from gridward.v1.remedial_pb2 import (
    CaseResult,
    CheckSecurityRequest,
    CheckSecurityResult,
    RemedyOptions,
)
from gridward.v1.security_pb2 import CAVEAT_KIND_IDLE_CONTINGENCIES, Coverage, Scenario
from gridward.v1.study_pb2 import Finding, StudyRequest

NAMED = "named contingencies"
EVERY_OUTAGE = "every outage"
REMEDIES = "remedies"
TABLE = "table of results"
"""The name that the studied state's table is kept under."""
_FROM_CRITERIA = ("rating_scale", "vm_min_pu", "vm_max_pu", "limits")


def outage_step(outage: str) -> str:
    return f"outage {outage}"


def plan(study: Study) -> Iterator[Task | Skipped]:
    request = _request(study, Scenario(lock_controls=True))
    steps = [outage_step(outage) for outage in listed_outages(study.request)]
    steps += [NAMED] * len(study.request.contingencies)
    every_step = [EVERY_OUTAGE] if request.every_outage or request.every_shunt else []
    further = tuple(dict.fromkeys(steps + every_step))
    yield Task(POWER_FLOW, request, partial(_file_table, steps), TABLE, further)

    asks_for_every = study.request.every_outage or study.request.every_shunt
    if asks_for_every and not study.back_end.has_single_outages:
        yield Skipped(*reasons.no_single_outages(study.back_end.subject))
    elif not further:
        yield Skipped("outages", reasons.NONE_LISTED)


def alternative_tasks(study: Study, alternatives: Iterable[AlternativeState]) -> Iterator[Task]:
    """The same check of each other state that the measurements leave open."""
    seen = Counter[str]()
    for alternative in alternatives:
        title = words.scenario_name(alternative)
        seen[title] += 1
        if seen[title] > 1:
            title = f"{title} ({seen[title]})"
        request = _request(study, Scenario(name=title, state=alternative.state))
        step = f"state {title}"
        yield Task(step, request, partial(_file_alternative, step))


def remedy_task(
    study: Study, table: CheckSecurityResult, load_mw: float, deadline_s: float | None
) -> Task | None:
    """For the studied state's failing cases, the worst first. None if there is nothing to seek.

    A listed outage gets its remedy even if it passes, which says that it needs none.
    """
    if study.request.skip_remedies or not study.back_end.has_remedies:
        return None
    options = _options(study)
    failing = cases_worst_first(ResultTable(table.cases), options.q_limits, load_mw)
    to_remedy = [row for row in failing if not only_unenforced_limits(row, options.q_limits)]
    to_remedy += filter(was_run, listed_rows(study.request, table.cases))
    if not (by_id := {id_of(row): row for row in to_remedy}):
        return None
    options.include_surroundings = True
    request = CheckSecurityRequest(
        contingencies=[row.contingency for row in by_id.values() if not is_base_case(row)],
        skip_base_case=BASE_CASE not in by_id,
        expects_contingencies=any(was_run(row) for row in table.cases[1:]),
        remedies=True,
        deadline_s=deadline_s,
        options=options,
    )
    return Task(REMEDIES, request, _file_remedies)


def listed_outages(request: StudyRequest) -> list[str]:
    return list(dict.fromkeys(request.outages))


def listed_rows(request: StudyRequest, cases: Sequence[CaseResult]) -> Sequence[CaseResult]:
    """Of the studied state's table as it came, in which they follow the base case."""
    return cases[1 : 1 + len(listed_outages(request))]


def _request(study: Study, scenario: Scenario) -> CheckSecurityRequest:
    request = study.request
    listed = [Contingency(elements=[outage]) for outage in listed_outages(request)]
    return CheckSecurityRequest(
        scenario=scenario,
        contingencies=[*listed, *request.contingencies],
        every_outage=request.every_outage and study.back_end.has_single_outages,
        every_shunt=request.every_shunt and study.back_end.has_single_outages,
        options=_options(study),
    )


def _options(study: Study) -> RemedyOptions:
    request = study.request
    if request.remedies.HasField("controls"):
        raise InvalidInputError("remedies.controls", "the study's own controls set this.")
    for field, _ in request.remedies.ListFields():
        if field.name in _FROM_CRITERIA:
            raise InvalidInputError(f"remedies.{field.name}", "the study's criteria set this.")
    options = RemedyOptions(
        limits=security_limits(request.criteria),
        rating_scale=request.criteria.rating_scale or None,
        q_limits=request.q_limits,
        controls=request.controls,
    )
    options.MergeFrom(request.remedies)
    if options.emergency_ratings:  # They are for after a contingency alone.
        options.emergency_ratings = False
        options.limits.outage_rating = RATING_HIGHEST
    return options


def _file_table(
    steps: Sequence[str], table: CheckSecurityResult, verdict: Verdict
) -> Iterator[Finding]:
    """`steps` has one for each of the request's contingencies. Violations become findings once all
    tables are filed, since one finding may stand for many rows."""
    result = verdict.result
    by_name = {step.name: step for step in result.steps}
    result.coverage.MergeFrom(table.coverage)
    result.notes.extend(note for note in table.notes if note not in result.notes)
    for row, step in zip(
        table.cases, chain([POWER_FLOW], steps, repeat(EVERY_OUTAGE)), strict=False
    ):
        result.cases.append(row)
        result.cases[-1].steps.append(step)
        if not was_run(row):
            by_name[step].failure.code = "INVALID_ARGUMENT"
            by_name[step].failure.message = row.problem
            yield unchecked(words.step_failed(step, row.problem), step=step)


def _file_alternative(step: str, table: CheckSecurityResult, verdict: Verdict) -> list[Finding]:
    """The counts stay those of the studied state. So does what is wrong with a contingency."""
    result = verdict.result
    for row in table.cases:
        result.cases.append(row)
        result.cases[-1].steps.append(step)
    own_caveats = [
        one for one in table.coverage.caveats if one.kind != CAVEAT_KIND_IDLE_CONTINGENCIES
    ]
    result.coverage.CopyFrom(combined([result.coverage, Coverage(caveats=own_caveats)]))
    return []


def _file_remedies(table: CheckSecurityResult, verdict: Verdict) -> list[Finding]:
    remedies: dict[ContingencyId, CaseResult] = {id_of(row): row for row in table.cases}
    for row in verdict.result.cases:
        if not row.scenario and (remedied := remedies.get(id_of(row))) and was_run(remedied):
            row.remedy.CopyFrom(remedied.remedy)
    return []
