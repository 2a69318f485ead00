"""One redispatch of the base case that makes contingencies secure, by successive linear programs.

Each round runs the contingency engine on the redispatched case, so the answer has been checked as
a study would check it. A contingency whose limits the program cannot meet is given up, and the
generators are then moved for the others alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.contingency import Contingency, Engine, Outcome
from gridward.contingency.limits import ACTIVE, Band
from gridward.errors import NoSolutionError
from gridward.loadflow import network_at
from gridward.messages import add_rows
from gridward.progress import Progress
from gridward.remedial.ac.analysis import Analysis
from gridward.remedial.ac.costs import Costs
from gridward.remedial.ac.levers import Redispatch
from gridward.remedial.ac.linear import Linear
from gridward.remedial.ac.program import Rows
from gridward.remedial.ac.selection import Choice, Columns, Quota
from gridward.remedial.ac.targets import Targets
from gridward.remedial.findings import gravity, screened
from gridward.v1 import remedial_pb2 as api

_MOST_ROUNDS = 14
_EAGERNESS = 0.2
"""Beside a corrective action's. It bounds how much is moved for a MW of relief."""
_KEEP_SECURE = 20
"""How much more it is worth that the base case, and what was secure, stay so."""
_BASE = 0


class _Dispatch(NamedTuple):
    amounts: Reals
    engine: Engine
    failing: dict[int, api.ScreenedOutage]
    """By place among the contingencies, where the base case is first."""
    rows: dict[int, Rows]


def prevent(
    analysis: Analysis,
    contingencies: Sequence[Contingency],
    include_network: bool,
    progress: Progress,
) -> api.PreventResult:
    search = _Search(analysis, [Contingency(""), *contingencies], progress)
    first, best = search.run()
    grid, lever, base_mva = (
        analysis.engine.base.grid,
        search.lever,
        analysis.engine.base.grid.base_mva,
    )
    after = best.engine.base.grid.generators.power.real[lever.rows]
    moved = np.flatnonzero(best.amounts)
    size = np.abs(after - lever.start)[moved] * base_mva
    moved = moved[np.argsort(-size, kind="stable")]
    result = api.PreventResult(
        screened=len(contingencies),
        redispatched_mw=size.sum(),
        added_cost=search.costs.added((after - lever.start) / analysis.rules.unit).sum()
        if search.costs.known
        else None,
        secured=[row.outage for k, row in sorted(first.failing.items()) if k not in best.failing],
        unsecured=sorted(
            (row for _, row in sorted(best.failing.items())), key=gravity, reverse=True
        ),
        network=network_at(best.engine.base.point) if include_network else None,
        notes=analysis.notes,
    )
    names = [grid.generators.names[k] for k in lever.rows[moved]]
    add_rows(
        result.moves,
        element=names,
        before_mw=lever.start[moved] * base_mva,
        after_mw=after[moved] * base_mva,
    )
    return result


class _Search:
    def __init__(
        self, analysis: Analysis, contingencies: list[Contingency], progress: Progress
    ) -> None:
        self._analysis, self._contingencies, self._progress = analysis, contingencies, progress
        self._rules, engine = analysis.rules, analysis.engine
        own = [bound[engine.limits.section(ACTIVE)] for bound in engine.limits.before.limit]
        self.lever = lever = Redispatch(engine.base.flow, self._rules, *own)
        self.costs = Costs(engine.base.grid, lever, self._rules.unit)
        bounds = np.where(lever.allowed, lever.lower, 0), np.where(lever.allowed, lever.upper, 0)
        least, quota = (
            np.full(len(lever.rows), lever.least),
            Quota(lever.allowed, self._rules.most_generators),
        )
        self._columns = Columns(*self.costs.by_move(), *bounds, least, [quota])
        self._watched: dict[int, Indices] = {
            _BASE: engine.limits.edges[ACTIVE] + engine.base.flow.free_types.balancing
        }
        self._given_up: set[int] = set()
        self._base_values = engine.limits.base_values
        self._base_left = np.empty(0, np.int64)
        self._caution = 1.0

    def run(self) -> tuple[_Dispatch, _Dispatch]:
        """The case's own dispatch, and the one that leaves fewest contingencies insecure."""
        first = best = now = self._checked(np.zeros(len(self.lever.rows)), 0)
        self._was_failing = set(first.failing)
        for number in range(1, _MOST_ROUNDS):
            wanted = self._choose(now)
            if np.abs(wanted - now.amounts).max(initial=0) < self.lever.least / 10 + 1e-3:
                break
            self._caution = min(1.5 ** max(number - 2, 0), 8)
            try:
                now = self._checked(wanted, number)
            except NoSolutionError:
                now = self._checked((wanted + now.amounts) / 2, number)
                continue
            best = min(best, now, key=self._rank)
            if (
                number > 1
                and now.failing.keys() <= self._given_up | {_BASE}
                and self._rank(now)[0] == 0
            ):
                break
        return first, best

    def _rank(self, dispatch: _Dispatch) -> tuple[int, int, float]:
        """Nothing that was secure may be lost for the rest, nor may the base case get worse."""
        base = self._targets(dispatch.engine, dispatch.engine.intact(), known=True)
        worse = base.excess(dispatch.engine.limits.base_values).max() > 0
        costs = np.where(dispatch.amounts > 0, self._columns.cost_up, self._columns.cost_down)
        lost = len(dispatch.failing.keys() - self._was_failing) + int(worse)
        return lost, len(dispatch.failing), float(costs @ np.abs(dispatch.amounts))

    def _checked(self, amounts: Reals, number: int) -> _Dispatch:
        analysis = self._analysis
        engine = (
            analysis.engine_on(self.lever.applied(analysis.engine.base.grid, amounts))
            if number
            else analysis.engine
        )
        dispatch, count = _Dispatch(amounts, engine, {}, {}), len(self._contingencies)
        for done, (k, outcome) in enumerate(engine.run(self._contingencies)):
            self._progress(
                1 - 0.6 ** (number + done / count),
                f"Round {number + 1}, contingency {done + 1:,} of {count:,}",
            )
            if violations := engine.violations(outcome):
                dispatch.failing[k] = screened(
                    outcome.contingency.name or "base case", violations, outcome.aftermath.splits
                )
            if not number and k != _BASE and len(violations) > len(outcome.broken):
                self._given_up.add(k)  # It loses load or has no solution, which no row describes.
            if (
                k not in self._given_up
                and (len(outcome.broken) or k in self._watched)
                and outcome.reach == 1
            ):
                dispatch.rows[k] = self._linearised(engine, k, outcome, amounts)
        return dispatch

    def _targets(self, engine: Engine, outcome: Outcome, known: bool = False) -> Targets:
        """With `known`, whatever the case's own dispatch broke need only be no worse."""
        limits, criteria = engine.limits, engine.criteria(outcome)
        band = criteria.alarm if outcome.contingency.name or known else criteria.limit
        targets = Targets(
            limits, criteria, self._rules, Band(*(bound[limits.section(ACTIVE)] for bound in band))
        )
        if not outcome.contingency.name:
            targets.keep(
                criteria.broken(self._base_values) if known else self._base_left, self._base_values
            )
        return targets

    def _linearised(self, engine: Engine, k: int, outcome: Outcome, amounts: Reals) -> Rows:
        targets, lever, governors = (
            self._targets(engine, outcome),
            self.lever,
            engine.base.governors,
        )
        watched = np.union1d(
            self._watched.get(k, outcome.broken[:0]), targets.pressing(outcome.values)
        )
        watched = self._watched[k] = watched[np.isfinite(outcome.values[watched])]
        effects = lever.effects(Linear(engine, outcome.flow, watched))
        # Where governors share, what a lost or saturated generator is scheduled for falls on them.
        units, scheduled = outcome.flow.grid.generators, engine.base.grid.generators.power.real
        output = units.power.real
        within = (
            units.in_service
            & (output < governors.highest - 1e-9)
            & (output > governors.lowest + 1e-9)
        )
        sharing = (within & (output != scheduled))[lever.rows]
        if sharing.any():
            mean = np.average(
                effects[:, sharing], axis=1, weights=governors.size[lever.rows][sharing]
            )
            effects[:, (~units.in_service | (~within & (output != scheduled)))[lever.rows]] = mean[
                :, None
            ]
        unknown = np.full(len(outcome.values), np.nan)
        return targets.rows(
            watched,
            effects,
            outcome.values,
            amounts,
            self._base_values if k == _BASE else unknown,
            self._caution,
        )

    def _choose(self, now: _Dispatch) -> Reals:
        """Give up what cannot be met, the furthest out of reach first."""
        members = (np.unique(self.lever.island)[:, None] == self.lever.island).astype(float)
        balance = Rows.straight(members, np.zeros(len(members)), np.zeros(len(members)), 1e8)
        rows = dict(sorted(now.rows.items()))
        while True:
            worth = {
                k: _EAGERNESS * (1 if k in self._was_failing and k != _BASE else _KEEP_SECURE)
                for k in rows
            }
            parts = [part._replace(penalty=part.penalty * worth[k]) for k, part in rows.items()]
            choice = Choice(Rows.joined(*parts, balance), self._columns)
            answer = choice.settled(choice.solve())
            edges = np.cumsum([len(part.lower) for part in parts])
            beyond = dict(zip(rows, np.split(answer.beyond, edges), strict=False))
            base_left = np.setdiff1d(self._watched[_BASE][beyond[_BASE] > 0], self._base_left)
            base_left = np.intersect1d(
                base_left, now.engine.limits.before.broken(self._base_values)
            )
            unmet = [k for k in rows if k != _BASE and k in self._was_failing and beyond[k].any()]
            if len(base_left):
                self._base_left = np.union1d(self._base_left, base_left)
                rows[_BASE] = self._linearised(now.engine, _BASE, now.engine.intact(), now.amounts)
            elif unmet:
                for k in sorted(unmet, key=lambda k: -beyond[k] @ rows[k].penalty)[
                    : 1 + len(unmet) // 4
                ]:
                    self._given_up.add(k)
                    del rows[k]
            else:
                return answer.amounts
