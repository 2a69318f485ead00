"""One redispatch of the base case that makes contingencies secure, by successive linear programs.

Each round runs the contingency engine on the redispatched case, so the answer has been checked as
a study would check it. A contingency whose limits the program cannot meet is given up, and the
generators are then moved for the others alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.errors import NoSolutionError, listed
from gridward.loadflow import network_at
from gridward.messages import add_rows
from gridward.progress import Progress
from gridward.remedial.ac.analysis import Analysis
from gridward.remedial.ac.costs import Costs
from gridward.remedial.ac.linear import Linear
from gridward.remedial.ac.lp import ZERO, Constraints, Solution
from gridward.remedial.ac.selection import Choice, Columns, Quota
from gridward.remedial.ac.targets import Targets
from gridward.remedial.ac.variables import Redispatch
from gridward.security.backends.ac import AcEngine, Outcome
from gridward.security.contingency import NOTHING_OUT, Contingency
from gridward.security.limits import Band, Quantity
from gridward.security.screened import screened_outage, severity_index
from gridward.v1 import remedial_pb2 as api

_OPEN_ROUNDS, _MAX_ROUNDS = 5, 16
"""Early rounds know too few of the limits to give a contingency up for good."""
_MAX_RETRIES = 30
_EAGERNESS = 0.2
"""Beside a corrective action's. It bounds how much is moved for a MW of relief."""
_KEEP_SECURE = 30
"""How much more it is worth that what was secure stays so; and again, the base case."""
_BASE = 0


class _Dispatch(NamedTuple):
    x: Reals
    engine: AcEngine
    failing: dict[int, api.ScreenedOutage]
    """By place among the contingencies, where the base case is first."""
    rows: dict[int, Constraints]


def prevent(
    analysis: Analysis,
    contingencies: Sequence[Contingency],
    include_network: bool,
    progress: Progress,
) -> api.PreventResult:
    search = _Search(analysis, [NOTHING_OUT, *contingencies], progress)
    first, best = search.run()
    grid = analysis.engine.base.grid
    variable = search.variable
    base_mva = analysis.engine.base.grid.base_mva
    after = best.engine.base.grid.generators.power.real[variable.rows]
    moved = np.flatnonzero(best.x)
    size = np.abs(after - variable.start)[moved] * base_mva
    moved = moved[np.argsort(-size, kind="stable")]
    result = api.PreventResult(
        screened=len(contingencies),
        redispatched_mw=size.sum(),
        added_cost=search.costs.added((after - variable.start) / analysis.rules.unit).sum()
        if search.costs.known
        else None,
        secured=[row.outage for k, row in sorted(first.failing.items()) if k not in best.failing],
        unsecured=sorted(
            (row for _, row in sorted(best.failing.items())), key=severity_index, reverse=True
        ),
        network=network_at(best.engine.base.point, keep_setpoints=True)
        if include_network
        else None,
        notes=analysis.notes,
    )
    if lost := listed(
        row.outage for k, row in sorted(best.failing.items()) if k not in first.failing
    ):
        result.notes.append(f"These were secure only while the base case broke a limit: {lost}.")
    names = [grid.generators.names[k] for k in variable.rows[moved]]
    add_rows(
        result.moves,
        element=names,
        before_mw=variable.start[moved] * base_mva,
        after_mw=after[moved] * base_mva,
    )
    return result


class _Search:
    def __init__(
        self, analysis: Analysis, contingencies: list[Contingency], progress: Progress
    ) -> None:
        self._analysis = analysis
        self._contingencies = contingencies
        self._progress = progress
        self._rules = analysis.rules
        engine = analysis.engine
        own = [
            bound[engine.limits.section(Quantity.ACTIVE)] for bound in engine.limits.normal.limit
        ]
        self.variable = variable = Redispatch(engine.base.flow, self._rules, *own)
        self.costs = Costs(engine.base.grid, variable, self._rules.unit)
        bounds = (
            np.where(variable.allowed, variable.lower, 0),
            np.where(variable.allowed, variable.upper, 0),
        )
        least = np.full(len(variable.rows), variable.least)
        quota = Quota(variable.allowed, self._rules.most_generators)
        self._columns = Columns(*self.costs.by_move(), *bounds, least, [quota])
        self._watched: dict[int, Indices] = {
            _BASE: engine.limits.edges[Quantity.ACTIVE] + engine.base.flow.free_types.balancing
        }
        self._given_up, self._dropped = set[int](), set[int]()
        """For good, and in the last program."""
        self._base_values = engine.limits.base_values
        self._base_left = np.empty(0, np.int64)
        self._back_off = 1.0

    def run(self) -> tuple[_Dispatch, _Dispatch]:
        """The case's own dispatch, and the one that leaves fewest contingencies insecure."""
        first = best = now = self._checked(np.zeros(len(self.variable.rows)), 0)
        self._was_failing = set(first.failing)
        radius = np.inf
        for number in range(1, _MAX_ROUNDS):
            target = self._choose(now, radius, final=number >= _OPEN_ROUNDS)
            if (step := np.abs(target - now.x).max(initial=0)) < self.variable.least / 10 + 1e-3:
                break
            if number >= _OPEN_ROUNDS - 2:
                radius = max(min(radius, step) * 0.6, 2 * self.variable.least)
            self._back_off = min(1.5 ** max(number - _OPEN_ROUNDS, 0), 8)
            try:
                now = self._checked(target, number)
            except NoSolutionError:
                radius = step / 2
                continue
            best = min(best, now, key=self._rank)
            met = now.failing.keys() <= self._dropped | {_BASE} and not self._rank(now)[0]
            if met and self._dropped <= self._given_up:
                break
        return first, best

    def _rank(self, dispatch: _Dispatch) -> tuple[bool, int, int, int, float]:
        """The base case comes first. Short of that, nothing secure is given up for the rest."""
        engine = dispatch.engine
        base = self._targets(engine, intact := engine.intact(), known=True)
        worse = bool(base.excess(intact.values).max() > 0)
        costs = np.where(dispatch.x > 0, self._columns.cost_up, self._columns.cost_down)
        lost = len(dispatch.failing.keys() - self._was_failing)
        return (
            worse,
            len(intact.violated),
            lost,
            len(dispatch.failing),
            float(costs @ np.abs(dispatch.x)),
        )

    def _checked(self, x: Reals, number: int) -> _Dispatch:
        analysis = self._analysis
        engine = (
            analysis.engine_on(self.variable.applied(analysis.engine.base.grid, x))
            if number
            else analysis.engine
        )
        dispatch = _Dispatch(x, engine, {}, {})
        count = len(self._contingencies)
        for done, (k, outcome) in enumerate(engine.run(self._contingencies)):
            self._progress(
                1 - 0.6 ** (number + done / count),
                f"Round {number + 1}, contingency {done + 1:,} of {count:,}",
            )
            row = engine.case_result(outcome)
            if violations := row.violations:
                dispatch.failing[k] = screened_outage(row)
                dispatch.failing[k].outage = row.name or "base case"
            if not number and k != _BASE and len(violations) > len(outcome.violated):
                self._given_up.add(k)  # It loses load, islands or diverges: no constraint says so.
            if (
                k not in self._given_up
                and (len(outcome.violated) or k in self._watched)
                and outcome.is_solved
            ):
                dispatch.rows[k] = self._linearised(engine, k, outcome, x)
        return dispatch

    def _targets(self, engine: AcEngine, outcome: Outcome, known: bool = False) -> Targets:
        """With `known`, whatever the case's own dispatch broke need only be no worse."""
        limits = engine.limits
        limit_set = engine.limit_set(outcome)
        band = limit_set.threshold if outcome.contingency.name or known else limit_set.limit
        targets = Targets(
            limits,
            limit_set,
            self._rules,
            Band(*(bound[limits.section(Quantity.ACTIVE)] for bound in band)),
        )
        if not outcome.contingency.name:
            targets.keep(
                limit_set.violated(self._base_values) if known else self._base_left,
                self._base_values,
            )
        return targets

    def _linearised(self, engine: AcEngine, k: int, outcome: Outcome, x: Reals) -> Constraints:
        targets = self._targets(engine, outcome)
        limits = engine.limits
        watched = np.union1d(
            self._watched.get(k, outcome.violated[:0]), targets.active_set(outcome.values)
        )
        watched = self._watched[k] = watched[np.isfinite(outcome.values[watched])]
        effects = self._through_governors(
            engine, outcome, self.variable.effects(Linear(engine, outcome.flow, watched))
        )
        standing = np.flatnonzero(np.isin(watched, limits.normal.violated(limits.base_values)))
        if k != _BASE and len(standing):  # Their bounds move with the base case.
            moving = self.variable.effects(Linear(engine, engine.base.flow, watched[standing]))
            effects[standing] -= moving[: len(standing)]
        unknown = np.full(len(outcome.values), np.nan)
        return targets.rows(
            watched,
            effects,
            outcome.values,
            x,
            self._base_values if k == _BASE else unknown,
            self._back_off,
        )

    def _through_governors(self, engine: AcEngine, outcome: Outcome, effects: Reals) -> Reals:
        """Turn the effects of outputs after a contingency into those of the schedule before it.

        What a lost, saturated or islanded generator is scheduled for falls on those that share.
        """
        rows = self.variable.rows
        governors = engine.base.governors
        flow = outcome.flow
        generators = flow.grid.generators
        output = flow.grid.generators.power.real
        if generators is engine.base.grid.generators:
            return effects
        within = (output < governors.highest - 1e-9) & (output > governors.lowest + 1e-9)
        sharing = (within & generators.in_service)[rows]
        island = flow.topology.bus_island[generators.bus[rows]]
        size = np.minimum(governors.size[rows], 1e6) * sharing + 1e-12 * generators.in_service[rows]
        totals = np.bincount(island, size, flow.topology.island_count)
        bus_island = flow.topology.bus_island
        loads = np.bincount(bus_island[flow.grid.loads.bus], engine.load_mw, len(totals))
        main = np.argmax(loads * (totals > 0))
        means = (
            (effects * size)
            @ (island[:, None] == np.arange(len(totals)))
            / np.maximum(totals, 1e-300)
        )
        return np.asarray(np.where(sharing, effects - means[:, island], 0) + means[:, [main]])

    def _choose(self, now: _Dispatch, radius: float, final: bool) -> Reals:
        """Drop what cannot be met, the furthest out of reach first, and then retry each alone."""
        rows = dict(sorted(now.rows.items()))
        dropped = list[int]()
        near = now.x - radius, now.x + radius
        while True:
            choice, solution, beyond = self._solved(rows, near)
            left = np.setdiff1d(self._watched[_BASE][beyond[_BASE] > 0], self._base_left)
            left = np.intersect1d(left, now.engine.limits.normal.violated(self._base_values))
            unmet = [k for k in rows if k != _BASE and beyond[k].any()]
            unmet = [k for k in unmet if k in self._was_failing] or unmet
            if len(left):
                self._base_left = np.union1d(self._base_left, left)
                rows[_BASE] = self._linearised(now.engine, _BASE, now.engine.intact(), now.x)
            elif unmet:
                unmet.sort(key=lambda k: (-beyond[k] @ rows[k].penalty, k))
                dropped += unmet[: 1 + len(unmet) // 4]
                rows = {k: part for k, part in rows.items() if k not in dropped}
            else:
                break
        for k in dropped[::-1][:_MAX_RETRIES]:
            trial = self._solved(rows | {k: now.rows[k]}, near)
            if trial[1].beyond.sum() <= solution.beyond.sum() + ZERO:
                (choice, solution, _), rows[k] = trial, now.rows[k]
                dropped.remove(k)
        self._given_up.update(dropped * final)
        self._dropped = self._given_up | set(dropped)
        return choice.settled(solution).x

    def _solved(
        self, rows: dict[int, Constraints], near: tuple[Reals, Reals]
    ) -> tuple[Choice, Solution, dict[int, Reals]]:
        """With how far each contingency's rows are left beyond their bands."""
        members = (np.unique(self.variable.island)[:, None] == self.variable.island).astype(float)
        balance = Constraints.straight(members, np.zeros(len(members)), np.zeros(len(members)), 1e8)
        kept = (_KEEP_SECURE ** (2 if k == _BASE else k not in self._was_failing) for k in rows)
        parts = [
            part._replace(penalty=part.penalty * _EAGERNESS * worth)
            for part, worth in zip(rows.values(), kept, strict=True)
        ]
        choice = Choice(Constraints.joined(*parts, balance), self._columns, near)
        solution = choice.solve()
        edges = np.cumsum([len(part.lower) for part in parts])
        return choice, solution, dict(zip(rows, np.split(solution.beyond, edges), strict=False))
