"""Turn an LP's solution into few actions, none below the minimum move, each in whole steps.

It is a rule of thumb and not an optimisation: keep the most effective, and solve again with them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.remedial.ac.lp import ZERO, Constraints, Solution, solve

_KEPT_SHARE = 0.6
_SIZE_PREFERENCE = 0.3
_MINOR = 0.05
_MAX_PASSES = 16


class Quota(NamedTuple):
    columns: Flags
    most: float


class Columns(NamedTuple):
    """Each amount is 0, or at least `least` either way."""

    cost_up: Reals
    cost_down: Reals
    lower: Reals
    upper: Reals
    least: Reals
    quotas: Sequence[Quota] = ()
    neighbours: Callable[[int, float], tuple[float, float]] = lambda _, amount: (amount, amount)
    """The nearest amounts below and above that a column really has."""


class Choice:
    """`near` bounds this one round more tightly than the columns' own bounds do."""

    def __init__(
        self, rows: Constraints, columns: Columns, near: tuple[Reals, Reals] | None = None
    ) -> None:
        self._rows, self._columns, own = rows, columns, (columns.lower, columns.upper)
        self._lower, self._upper = (np.clip(bound, *own) for bound in near or own)
        self.likely = np.zeros(len(self._lower), np.bool_)
        """The columns that solutions have used."""

    def solve(self, scale: Reals | float = 1) -> Solution:
        costs = self._columns.cost_up * scale, self._columns.cost_down * scale
        solution = solve(self._rows, *costs, self._lower, self._upper, self.likely)
        self.likely = self.likely | (solution.x != 0)
        return solution

    def forbid(self, columns: Flags) -> None:
        self._lower[columns] = self._upper[columns] = 0

    def settled(self, solution: Solution) -> Solution:
        swept = False
        for _ in range(_MAX_PASSES):
            x, quotas = solution.x, self._columns.quotas
            below_minimum = (x != 0) & (np.abs(x) < self._columns.least - ZERO)
            if over := [one for one in quotas if np.count_nonzero(x[one.columns]) > one.most]:
                solution = self._within_cardinality_limit(solution, over[0])
            elif self._between_steps(x) is not None:
                solution = self._whole(solution)
            elif not swept and (minor := below_minimum | self._minor(x)).any():
                solution, swept = self._swept(minor, solution), True
            elif below_minimum.any():
                solution = self._enlarged(below_minimum, x > 0)
            else:
                break
        return self._whole(solution)

    def _between_steps(self, x: Reals) -> int | None:
        """The largest amount that its device does not have."""
        used = np.flatnonzero(x)
        for k in used[np.argsort(-np.abs(x[used]), kind="stable")].tolist():
            if min(abs(one - x[k]) for one in self._columns.neighbours(k, x[k])) > ZERO:
                return int(k)
        return None

    def _whole(self, solution: Solution) -> Solution:
        """Fix one device after another at the cheaper of the steps on either side of its amount."""
        while (k := self._between_steps(solution.x)) is not None:
            tried = []
            for amount in self._columns.neighbours(k, solution.x[k]):
                self._lower[k] = self._upper[k] = amount
                tried.append((self.solve(), amount))
            solution, self._lower[k] = min(tried, key=lambda one: one[0].cost)
            self._upper[k] = self._lower[k]
        return solution

    def without(self, columns: Flags, solution: Solution, most_cost: float) -> Solution:
        """Forbid these, unless that takes the cost too high."""
        lower, upper = self._lower.copy(), self._upper.copy()
        self.forbid(columns)
        if (fewer := self.solve()).cost <= most_cost:
            return fewer
        self._lower, self._upper = lower, upper
        return solution

    def _minor(self, x: Reals) -> Flags:
        """Where actions are counted, those that are tiny beside the largest of their kind."""
        minor, size = np.zeros(len(x), np.bool_), np.abs(x)
        for columns, most in self._columns.quotas:
            if np.isfinite(most):
                minor |= columns & (size > 0) & (size < _MINOR * size[columns].max(initial=0))
        return minor

    def _swept(self, minor: Flags, solution: Solution) -> Solution:
        """Drop them if the other actions can do their work for little more."""
        columns, unused = self._columns, solution.x == 0
        spent = columns.cost_up * np.maximum(np.abs(solution.x), columns.least)
        return self.without(
            minor | (unused & (columns.least > 0)), solution, solution.cost + 2 * spent[minor].sum()
        )

    def _enlarged(self, below_minimum: Flags, rising: Flags) -> Solution:
        columns = self._columns
        able = below_minimum & (np.where(rising, columns.upper, -columns.lower) >= columns.least)
        self.forbid(below_minimum & ~able)
        up, down = able & rising, able & ~rising
        self._lower[up], self._upper[up] = (
            columns.least[up],
            np.maximum(self._upper, columns.least)[up],
        )
        self._upper[down], self._lower[down] = (
            -columns.least[down],
            np.minimum(self._lower, -columns.least)[down],
        )
        return self.solve()

    def _within_cardinality_limit(self, solution: Solution, quota: Quota) -> Solution:
        """Left alone, the program prefers many small generators that are a little better to one
        large one. So small ones first pay for the place that they take."""
        columns, room = quota.columns, np.maximum(self._upper, -self._lower)
        fair = np.abs(solution.x[columns]).sum() / quota.most
        heavy = self.solve(
            1 + columns * _SIZE_PREFERENCE * fair / np.clip(room, ZERO, 3 * fair + ZERO)
        )
        solution = heavy if np.count_nonzero(heavy.x[columns]) else solution
        while True:
            moving = np.flatnonzero(columns & (solution.x != 0))
            kept = int(max(quota.most, _KEPT_SHARE * len(moving)))
            chosen = np.zeros(len(columns), np.bool_)
            chosen[moving[np.argsort(-self._worth(solution, moving), kind="stable")[:kept]]] = True
            self.forbid(columns & ~chosen)
            solution = self.solve()
            if kept <= quota.most:
                return solution

    def _worth(self, solution: Solution, moving: Indices) -> Reals:
        """What each amount saves at the rows' prices. The best one each way is always kept."""
        x = solution.x[moving]
        worth = np.abs(x * (solution.prices @ self._rows.matrix[:, moving]))
        if len(moving):
            worth[[(worth * (x > 0)).argmax(), (worth * (x < 0)).argmax()]] += worth.max()
        return np.asarray(worth)
