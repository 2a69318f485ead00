"""Between the table of results and the older fields of a `StudyResult`.

Programs read `base_case`, `remedies` and `screening`, so a study fills them from its table. And
results that were stored before there was a table have only those, so it is rebuilt from them. This
is the one place that reads a step's name.
"""

from collections.abc import Iterator, Sequence

from gridward.equipment.ids import ElementId, ElementKind, joined, names_in
from gridward.security.ids import name_of
from gridward.security.results import ResultTable, case_result, was_run
from gridward.security.screened import screened_outage, severity_index
from gridward.study.checks.security import EVERY_OUTAGE, NAMED, listed_rows, outage_step
from gridward.study.checks.state import POWER_FLOW
from gridward.study.tasks import Study
from gridward.v1.contingency_pb2 import Contingency, Violation
from gridward.v1.remedial_pb2 import CaseResult, RemedyResult
from gridward.v1.study_pb2 import StudyResult

_LISTED = outage_step("")


def add_released_fields(study: Study, result: StudyResult) -> None:
    """`result.cases` are still as they were filed. A feeder never had these fields."""
    if not study.back_end.has_remedies:
        return
    result.named_contingencies.extend(map(name_of, study.request.contingencies))
    if not (rows := [row for row in result.cases if not row.scenario]):
        return
    if rows[0].violations:
        result.base_case.CopyFrom(_remedy_of(rows[0]))
    listed = listed_rows(study.request, rows)
    result.remedies.extend(_remedy_of(row) for row in listed if was_run(row))
    if not (screened := [row for row in rows[1 + len(listed) :] if was_run(row)]):
        return
    failing = [screened_outage(row) for row in screened if row.violations]
    result.screening.ac = True
    result.screening.screened = len(screened)
    result.screening.violations.extend(sorted(failing, key=severity_index, reverse=True))
    result.screening.allowed_load_losses.extend(
        row.allowed_load_loss for row in screened if row.HasField("allowed_load_loss")
    )
    if rows[0].violations:
        result.screening.intact.CopyFrom(screened_outage(rows[0]))


def _remedy_of(row: CaseResult) -> RemedyResult:
    if row.HasField("remedy"):
        return row.remedy
    return RemedyResult(outages=row.contingency.elements, violations=row.violations)


def table_of(result: StudyResult) -> ResultTable:
    """A result's table, whichever release stored it."""
    table = ResultTable(result.cases or _rebuilt(result))
    if is_only_words(result):
        for row in table:
            row.ClearField("status")
    return table


def is_only_words(result: StudyResult) -> bool:
    """The first release stored no violations, and no kind, element or value with a finding."""
    return not result.HasField("coverage") and not all(one.kind for one in result.findings)


def steps_that_ran(result: StudyResult) -> list[str]:
    return [step.name for step in result.steps if not (step.skipped or step.HasField("failure"))]


def _rebuilt(result: StudyResult) -> Iterator[CaseResult]:
    ran = steps_that_ran(result)
    listed = [name for name in ran if name.startswith(_LISTED)]
    if result.state.phases:
        yield from _of_a_feeder(result, listed)
        return
    if POWER_FLOW in ran:
        base = result.base_case
        yield _row(result, "", POWER_FLOW, base.violations, base)
    for step, remedy in zip(listed, result.remedies, strict=False):
        yield _row(result, joined(remedy.outages), step, remedy.violations, remedy)
    for one in result.screening.violations:
        is_named = one.outage in result.named_contingencies or EVERY_OUTAGE not in ran
        step = NAMED if is_named else EVERY_OUTAGE
        yield _row(result, one.outage, step, one.violations, one.remedy)
    if NAMED in ran:
        yield from (_row(result, name, NAMED) for name in result.named_contingencies)
    if EVERY_OUTAGE in ran:
        yield from (_row(result, name, EVERY_OUTAGE) for name in _single_outages(result))


def _of_a_feeder(result: StudyResult, listed: list[str]) -> Iterator[CaseResult]:
    """Its violations stood only in its findings."""
    violations = [one for finding in result.findings for one in finding.violations]
    names = {POWER_FLOW: ""} | {step: step.removeprefix(_LISTED) for step in listed}
    for step, name in names.items():
        yield _row(result, name, step, [one for one in violations if one.contingency == name])


def _single_outages(result: StudyResult) -> Iterator[str]:
    """Those that its state shows to have been tried."""
    star_points = {bus.id for bus in result.buses if bus.star_point}
    for branch in result.state.branches:
        if branch.in_service and star_points.isdisjoint([branch.from_bus, branch.to_bus]):
            yield branch.element
    for generator in result.state.units:
        is_running = generator.p_mw or generator.q_mvar
        if is_running and ElementId.parse(generator.element).kind == ElementKind.GENERATOR:
            yield generator.element


def _row(
    result: StudyResult,
    name: str,
    step: str,
    violations: Sequence[Violation] = (),
    remedy: RemedyResult | None = None,
) -> CaseResult:
    contingency = None
    if name:
        parts = names_in(name)
        is_given = not result.state.phases and not all(ElementId.parse(one).kind for one in parts)
        outages = remedy.outages if remedy else ()
        contingency = (
            Contingency(name=name, elements=outages) if is_given else Contingency(elements=parts)
        )
    return case_result(name, contingency, violations, remedy=remedy, steps=[step])
