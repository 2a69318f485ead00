"""The table of results: a `CaseResult` for each scenario's base case and each of its contingencies.

Every command reads it. `screen`, `remedy` and `prevent` show some of its rows, a study groups its
violations into findings, and `compare` pairs the rows of two.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from gridward.security.criteria import is_violated
from gridward.security.ids import BASE_CASE, ContingencyId
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import security_pb2 as statuses
from gridward.v1.remedial_pb2 import CaseResult, Relief, RemedyResult

OUT_OF_BAND = (kinds.VIOLATION_KIND_LOW_VOLTAGE, kinds.VIOLATION_KIND_HIGH_VOLTAGE)
OF_THE_WHOLE_GRID = (
    kinds.VIOLATION_KIND_NO_SOLUTION,
    kinds.VIOLATION_KIND_BLACKOUT,
    kinds.VIOLATION_KIND_SHORTFALL,
    kinds.VIOLATION_KIND_SURPLUS,
    kinds.VIOLATION_KIND_LOAD_CUT_OFF,
)
"""The kinds whose element says only where the trouble is worst."""

_ROUNDING_MW = 1e-7


def case_result(
    name: str,
    contingency: kinds.Contingency | None,
    violations: Sequence[kinds.Violation],
    load_loss: kinds.Violation | None = None,
    **more: Any,
) -> CaseResult:
    """A row. `load_loss` is the load that is cut off, whether or not that is within its limit."""
    row = CaseResult(name=name, contingency=contingency, violations=violations, **more)
    if load_loss is not None:
        if is_violated(load_loss.value, upper=load_loss.limit + _ROUNDING_MW):
            row.violations.append(load_loss)
        else:
            row.allowed_load_loss.CopyFrom(load_loss)
    if not row.violations:
        row.status = statuses.CASE_STATUS_PASSED
    elif row.violations[0].kind == kinds.VIOLATION_KIND_NO_SOLUTION:
        row.status = statuses.CASE_STATUS_NO_SOLUTION
    else:
        row.status = statuses.CASE_STATUS_VIOLATED
    return row


def id_of(row: CaseResult) -> ContingencyId:
    return ContingencyId.of(row.contingency)


def is_base_case(row: CaseResult) -> bool:
    return not row.HasField("contingency")


def was_run(row: CaseResult) -> bool:
    return row.status != statuses.CASE_STATUS_NOT_RUN


def only_unenforced_limits(row: CaseResult, q_limits: bool) -> bool:
    """Whether all that it breaks is reactive limits that were not enforced. Its voltages are then
    not real, which calls for a new run and not for a remedy."""
    found = {violation.kind for violation in row.violations}
    return not q_limits and found == {kinds.VIOLATION_KIND_GENERATOR_Q}


def is_beyond_limit(violation: kinds.Violation, value: float) -> bool:
    """Whether another value of its quantity would break that same limit."""
    return (value - violation.limit) * (violation.value - violation.limit) > 0


def is_made_worse(violation: kinds.Violation) -> bool:
    """Whether the base case is already beyond that same limit."""
    return violation.HasField("base_value") and is_beyond_limit(violation, violation.base_value)


def shed_mw(remedy: RemedyResult) -> float:
    """The load that is shed by choice, without what is cut off."""
    return sum(row.curtailed_mw for row in remedy.curtailments if not row.cut_off)


def has_actions(remedy: RemedyResult) -> bool:
    return bool(remedy.controls or remedy.moves or shed_mw(remedy))


def relief_of(remedy: RemedyResult, violation: kinds.Violation) -> Relief | None:
    """What a remedy does for the very quantity that is violated."""
    for relief in remedy.reliefs:
        if (relief.kind, relief.element) == (violation.kind, violation.element):
            return relief
    return None


class ResultTable:
    """Rows by scenario and contingency. One that is given twice stands once, with both steps."""

    def __init__(self, rows: Iterable[CaseResult]) -> None:
        self._rows: dict[tuple[str, ContingencyId], CaseResult] = {}
        for row in rows:
            first = self._rows.setdefault((row.scenario, id_of(row)), row)
            if first is not row:
                first.steps.extend([step for step in row.steps if step not in first.steps])

    def __iter__(self) -> Iterator[CaseResult]:
        return iter(self._rows.values())

    def get(self, contingency: ContingencyId, scenario: str = "") -> CaseResult | None:
        return self._rows.get((scenario, contingency))

    @property
    def base_case(self) -> CaseResult:
        """Of the state that was studied; an empty row if that was not checked."""
        return self.get(BASE_CASE) or CaseResult(status=statuses.CASE_STATUS_NOT_RUN)

    def failing(self) -> list[CaseResult]:
        return [row for row in self if row.violations]

    def contingencies(self, failing_only: bool = False) -> set[ContingencyId]:
        """Those that were run, or that fail, in any scenario."""
        return {
            contingency
            for (_, contingency), row in self._rows.items()
            if contingency != BASE_CASE and (row.violations if failing_only else was_run(row))
        }
