"""AC contingency analysis with remedial action: what the service does for a request with `ac`."""

from collections.abc import Iterator
from functools import cached_property

from gridward.arrays import copied
from gridward.contingency import Contingency, Engine, Outcome
from gridward.loadflow.flow import Steps
from gridward.network import Grid
from gridward.progress import Progress
from gridward.remedial.ac.advice import advise
from gridward.remedial.ac.rules import rules_of
from gridward.remedial.ac.surroundings import Surroundings
from gridward.remedial.findings import screened
from gridward.remedial.options import options_of
from gridward.v1 import remedial_pb2 as api
from gridward.v1.contingency_pb2 import (
    VIOLATION_KIND_GENERATOR_Q,
    VIOLATION_KIND_LOAD_CUT_OFF,
    Violation,
)

_REPORTED_EVERY = 16


class Analysis:
    def __init__(self, grid: Grid, given: api.RemedyOptions) -> None:
        self.options = options = options_of(grid, given)
        self.engine = self.engine_on(grid)
        self.rules = rules_of(self.engine, options, given)
        self._surroundings = Surroundings(self.engine) if given.include_surroundings else None

    def engine_on(self, grid: Grid) -> Engine:
        """For the same network at another dispatch."""
        options = self.options
        ramp, limits = options.ramp / grid.base_mva, copied(options.limits)
        return Engine(
            grid, limits, options.q_limits, ramp, options.imbalance_limit, options.controls
        )

    @cached_property
    def notes(self) -> list[str]:
        return [*self.engine.base.point.notes, *self.options.limits.notes()]

    def remedy(self, contingency: Contingency, include_network: bool = False) -> api.RemedyResult:
        def steps() -> Steps[api.RemedyResult]:
            outcome = yield from self.engine.evaluate(contingency)
            return (yield from self._advise(outcome, include_network))

        return self.engine.lanes.finish(steps())

    def screen(
        self, contingencies: Iterator[Contingency], count: int, remedies: bool, progress: Progress
    ) -> api.ScreenResult:
        """The rows are in the order of the contingencies."""
        rows, allowed = {}, {}
        tasks = (self._row(contingency, remedies) for contingency in contingencies)
        for done, (number, (row, loss)) in enumerate(self.engine.lanes.run(tasks)):
            if row is not None or not done % _REPORTED_EVERY:
                progress(done / count, f"Contingency {done + 1:,} of {count:,}")
            if row is not None:
                rows[number] = row
            if loss is not None:
                allowed[number] = loss
        return api.ScreenResult(
            screened=count,
            violations=[rows[number] for number in sorted(rows)],
            allowed_load_losses=[allowed[number] for number in sorted(allowed)],
        )

    def intact(self, remedies: bool) -> api.ScreenedOutage | None:
        return self.engine.lanes.finish(self._row(Contingency(""), remedies))[0]

    def _row(
        self, contingency: Contingency, remedies: bool
    ) -> Steps[tuple[api.ScreenedOutage | None, Violation | None]]:
        """Its row if it breaks a limit, and the load that it cuts off within the limit for that."""
        outcome = yield from self.engine.evaluate(contingency)
        violations = self.engine.violations(outcome)
        counted = violations and violations[-1].kind == VIOLATION_KIND_LOAD_CUT_OFF
        loss = None if counted else self.engine.cut_off(outcome)
        if not violations:
            return None, loss
        row = screened(contingency.name, violations, outcome.aftermath.splits)
        if remedies and not self._only_unenforced(violations):
            row.remedy.CopyFrom((yield from self._advise(outcome)))
            row.no_remedy = row.remedy.why_left
        return row, loss

    def _advise(self, outcome: Outcome, include_network: bool = False) -> Steps[api.RemedyResult]:
        return advise(self.engine, outcome, self.rules, include_network, self._surroundings)

    def _only_unenforced(self, violations: list[Violation]) -> bool:
        """Regulators that pass limits which were not enforced call for a new run, not an action."""
        kinds = {violation.kind for violation in violations}
        return not self.options.q_limits and kinds == {VIOLATION_KIND_GENERATOR_Q}
