"""The remedial action for one contingency, by successive linear programs on its AC flow.

Linearise each violated limit, find the cheapest actions that bring it just inside, solve the power
flow with them, and repeat. Where the contingency leaves no solution, the homotopy injections that
its nearest solved flow still has are one more thing to be rid of.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.loadflow.flow import Flow, Steps, outer_loop
from gridward.loadflow.homotopy import is_operating
from gridward.remedial.ac.actions import Actions
from gridward.remedial.ac.linear import Linear
from gridward.remedial.ac.lp import ZERO, Constraints, Solution
from gridward.remedial.ac.rules import Rules
from gridward.remedial.ac.targets import Targets
from gridward.security.backends.ac import AcEngine, Outcome
from gridward.security.backends.ac.homotopy import homotopy_injections
from gridward.security.limits import Band, Quantity

_MAX_ROUNDS, _MAX_HALVINGS, _MAX_ATTEMPTS = 20, 5, 4
_ROUNDS_TO_IMPROVE, _MAX_BACK_OFF = 4, 4
_NEARLY = 0.05
"""A program that misses by less than this, in the scale of `Targets`, only lacks its margin."""
_NEAREST_ROWS = 6
_GAIN = 0.01
"""A round that promises less than this share of the cost is not worth its time."""
_NEARLY_WITHDRAWN, _MORE_SHED = 0.8, (1.03, 1.1)
_WEAKEST_BUSES, _NOSE_MARGIN_PU, _SAFE_VM = 3, 0.02, 0.9


class Point(NamedTuple):
    """Actions, and the solved flow that they give."""

    x: Reals
    flow: Flow
    values: Reals


class Round(NamedTuple):
    """One linearisation and its program."""

    watched: Indices
    rows: Constraints
    solution: Solution


class Plan(NamedTuple):
    actions: Actions
    point: Point
    """With no action at all if none was found."""
    last: Round | None
    """What led to the point."""
    failed: Round | None
    """The round that first showed something to be out of reach."""


def plan(engine: AcEngine, outcome: Outcome, rules: Rules) -> Steps[Plan]:
    """Clear all that can be cleared. What cannot is left no worse, and nothing is spent on it."""
    found = yield from _searched(_Search(engine, outcome, rules, outcome))
    if found.point.flow.homotopy_injections.any():
        # At the very nose sensitivities can point anywhere, so start again far from it.
        flow = outcome.state.flow.copy()
        flow.homotopy_injections = homotopy_injections(flow)
        if (yield from outer_loop(flow)):
            start = outcome._replace(flow=flow, values=engine.measure(flow))
            again = yield from _searched(_Search(engine, start, rules, outcome))
            return found if again.point.flow.homotopy_injections.any() else again
    return found


def _searched(search: "_Search") -> Steps[Plan]:
    start = search.start
    failed = None
    last = None
    for _ in range(_MAX_ATTEMPTS):
        if search.is_clear(search.start):
            break
        point, last = yield from search.run(start)
        if search.is_clear(point):
            return Plan(search.actions, point, last, failed)
        if last and not last.solution.beyond.any() and search.actions.forbid_controls():
            continue  # The programs saw a way but never settled. Power is more nearly linear.
        failed = failed or last
        if not search.give_up(point):
            break
        if start.flow.homotopy_injections.any() and not point.flow.homotopy_injections.any():
            start = point  # A solution is hard to find, so do not look for one again.
    return Plan(search.actions, start, None, failed or last)


class _Search:
    def __init__(self, engine: AcEngine, outcome: Outcome, rules: Rules, nose: Outcome) -> None:
        """`nose` is the outcome with as much of the contingency as the grid bears."""
        self._engine = engine
        self._limits = engine.limits
        governors = engine.base.governors
        self._solved = outcome.is_solved
        self._unlimited = np.isinf(rules.most_generators)
        outputs = Band(governors.lowest, governors.highest)
        if not outcome.contingency.name:  # Here an output beyond its limits is to be cleared too.
            own = (
                bound[self._limits.section(Quantity.ACTIVE)] for bound in self._limits.normal.limit
            )
            outputs = Band(*np.clip(outputs, *own))
        self.actions = Actions(engine, outcome, rules, outputs)
        self._targets = Targets(engine.limits, engine.limit_set(outcome), rules, outputs)
        if outcome.contingency.name:
            made_worse = engine.intact().violated
            self._targets.restore(np.intersect1d(outcome.violated, made_worse))
        self.start = Point(np.zeros(self.actions.count), self.actions.flow, outcome.values)
        self._needed = (
            len(outcome.violated) > 0 or not self._solved or bool(outcome.state.shortfall)
        )
        self._always = self._limits.edges[Quantity.ACTIVE] + outcome.flow.free_types.balancing
        self._fresh = outcome.state.flow
        if not self._solved:
            self._keep_off_the_nose(nose)

    def is_clear(self, point: Point) -> bool:
        if point is self.start and not self._needed:
            return True
        return (
            not point.flow.homotopy_injections.any()
            and self._targets.excess(point.values).max() <= 0
        )

    def run(self, point: Point) -> Steps[tuple[Point, Round | None]]:
        """The cheapest point that is clear, or else the one that came nearest."""
        watched = self._always
        actions = self.actions
        gain = _GAIN / 30 if self._unlimited else _GAIN
        best = point
        best_round = None
        last = None
        radius = actions.first_radius()
        step = np.zeros(actions.count)
        misses = 0
        for number in range(_MAX_ROUNDS * (1 + self._unlimited)):
            active_set = self._targets.active_set(point.values, _NEAREST_ROWS * (number == 0))
            back_off = min(2 ** max(misses - 1, 0), _MAX_BACK_OFF)
            last = self._round(point, np.union1d(watched, active_set), radius, back_off)
            watched = last.watched
            target = last.solution.x
            far = self._targets.excess(point.values).max() > _NEARLY or number > _MAX_ROUNDS / 2
            at_rest = self.is_clear(point) or (far and last.solution.beyond.any())
            if number and at_rest and last.solution.cost > (1 - gain) * self._merit(point):
                break
            earlier = step
            step = target - point.x
            found, whole = yield from self._towards(point, target)
            if found is None:
                break
            radius = self._narrowed(radius, step, earlier, number)
            point = found
            clear = self.is_clear(found)
            misses = 0 if clear else misses + (whole and not last.solution.beyond.any())
            if whole and (not clear, self._merit(point)) < (
                not self.is_clear(best),
                self._merit(best),
            ):
                best = point
                best_round = last
            enough = number >= _ROUNDS_TO_IMPROVE or (best is point and self._exact(point, last))
            if enough and self.is_clear(best) and not self._unlimited:
                break
        return best, best_round if self.is_clear(best) else last

    def _narrowed(self, radius: Reals, step: Reals, earlier: Reals, number: int) -> Reals:
        """An amount that turns back has overshot, and one that presses on was held back."""
        onward = step * earlier > 0
        size = np.abs(step)
        radius = np.where(step * earlier < 0, np.minimum(radius, size / 2), radius)
        radius = np.where(onward & (size > 0.99 * radius), 1.5 * radius, radius)
        if number >= 1:
            radius = np.where(self.actions.is_control & ~onward, 0.7 * radius, radius)
        return np.asarray(np.maximum(radius, self.actions.least))

    def give_up(self, nearest: Point) -> bool:
        """Stop asking for what this point did not reach. Returns whether that changes anything."""
        left = self._targets.excess(nearest.values) > 0
        rows = np.flatnonzero(left & (self._targets.excess(self.start.values) > 0))
        if self._solved:
            self._targets.keep(rows, self.start.values)
        elif not nearest.flow.homotopy_injections.any():  # At least it has a solution again.
            self._targets.keep(rows := np.flatnonzero(left), nearest.values)
        else:
            return False
        return bool(len(rows))

    def _round(self, point: Point, watched: Indices, radius: Reals, back_off: float) -> Round:
        """A setpoint is only as good as its generators' reactive range, so that is watched too."""
        actions = self.actions
        flow = self.actions.regulating(point.flow, point.x)

        def linearised(quantities: Indices) -> Constraints:
            effects = actions.effects(Linear(self._engine, flow, quantities))
            around = point.values, point.x, self.start.values
            return self._targets.rows(quantities, effects, *around, back_off)

        if self._unlimited:
            slacks = self._limits.edges[Quantity.ACTIVE] + flow.free_types.balancing
            actions.count_losses(Linear(self._engine, flow, slacks), point.x)
        rows = linearised(watched)
        chosen = point.x != 0
        solution = actions.choose(rows, point.x, radius, chosen)
        for _ in range(2):
            moved = self._limits.edges[Quantity.REACTIVE] + actions.regulators(solution.x)
            if not len(more := np.setdiff1d(moved, watched)):
                break
            added = linearised(more)
            predicted = added.matrix @ solution.x
            if np.all((predicted >= added.lower) & (predicted <= added.upper)):
                break
            watched = np.append(watched, more)
            rows = Constraints.joined(rows, added)
            solution = actions.choose(rows, point.x, radius, chosen)
        return Round(watched, rows, solution)

    def _towards(self, point: Point, target: Reals) -> Steps[tuple[Point | None, bool]]:
        """The point at `target`, or as far that way as has a solution; and whether it is all.

        Next to the nose Newton's method is poor, so there it starts from the base case's voltages.
        """
        is_on_homotopy = bool(point.flow.homotopy_injections.any())
        partway = [point.x + (target - point.x) / 2**k for k in range(1, _MAX_HALVINGS)]
        # All of the actions, with more of the homotopy injections left, lead away from the nose.
        ahead = [np.append(target[:-1], x[-1]) for x in partway[:3]] * is_on_homotopy
        # The least shedding may lie at the very nose, where no step arrives. A little more does.
        nearly = is_on_homotopy and bool(point.x[-1] > _NEARLY_WITHDRAWN)
        whole = [
            target,
            *(self.actions.shedding_more(target, factor) for factor in _MORE_SHED * nearly),
        ]
        for number, x in enumerate((*whole, *ahead, *partway)):
            for start in [self._fresh] * is_on_homotopy + [point.flow]:
                flow = self.actions.flow_with(x, start)
                if (yield from outer_loop(flow)) and is_operating(flow, point.flow.det_sign):
                    achieved = self.actions.achieved(flow, x)
                    return Point(achieved, flow, self._engine.measure(flow)), number < len(whole)
        return None, False

    def _merit(self, point: Point) -> float:
        return self.actions.cost_of(point.x) + self._targets.penalty_of(point.values)

    def _exact(self, point: Point, last: Round) -> bool:
        """Whether the binding limits ended so near their aim that little was spent for nothing."""
        count = len(last.watched)
        room = np.maximum(-self._targets.excess(point.values)[last.watched] - 0.15, 0)
        wasted = np.abs(last.solution.prices[:count]) @ np.where(
            np.abs(last.solution.prices[:count]) > ZERO, room, 0
        )
        return bool(wasted < 2 * _GAIN * last.solution.cost + ZERO)

    def _keep_off_the_nose(self, outcome: Outcome) -> None:
        """With no voltage limit to do it, the least shedding would end at the very collapse."""
        at = self._limits.section(Quantity.VOLTAGE)
        fallen = np.nan_to_num(outcome.values[at] - self._limits.base_values[at])
        weakest = np.argsort(fallen, kind="stable")[:_WEAKEST_BUSES]
        rows = at.start + weakest[fallen[weakest] < -_NOSE_MARGIN_PU]
        self._targets.floor(rows, np.minimum(outcome.values[rows] + _NOSE_MARGIN_PU, _SAFE_VM))
        self._always = np.union1d(self._always, rows)
