"""Turn a program's answer into few actions, none of them a crumb, each in whole steps.

It is a rule of thumb and not an optimisation: keep the most effective, and solve again with them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.remedial.ac.program import ZERO, Answer, Rows, solve

_KEPT_SHARE = 0.6
_SIZE_PREFERENCE = 0.3
_MINOR = 0.05
_MOST_PASSES = 16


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
        self, rows: Rows, columns: Columns, near: tuple[Reals, Reals] | None = None
    ) -> None:
        self._rows, self._columns, own = rows, columns, (columns.lower, columns.upper)
        self._lower, self._upper = (np.clip(bound, *own) for bound in near or own)
        self.likely = np.zeros(len(self._lower), np.bool_)
        """The columns that answers have used."""

    def solve(self, scale: Reals | float = 1) -> Answer:
        costs = self._columns.cost_up * scale, self._columns.cost_down * scale
        answer = solve(self._rows, *costs, self._lower, self._upper, self.likely)
        self.likely = self.likely | (answer.amounts != 0)
        return answer

    def forbid(self, columns: Flags) -> None:
        self._lower[columns] = self._upper[columns] = 0

    def settled(self, answer: Answer) -> Answer:
        swept = False
        for _ in range(_MOST_PASSES):
            amounts, quotas = answer.amounts, self._columns.quotas
            crumbs = (amounts != 0) & (np.abs(amounts) < self._columns.least - ZERO)
            if over := [one for one in quotas if np.count_nonzero(amounts[one.columns]) > one.most]:
                answer = self._thinned(answer, over[0])
            elif self._between_steps(amounts) is not None:
                answer = self._whole(answer)
            elif not swept and (minor := crumbs | self._minor(amounts)).any():
                answer, swept = self._swept(minor, answer), True
            elif crumbs.any():
                answer = self._enlarged(crumbs, amounts > 0)
            else:
                break
        return self._whole(answer)

    def _between_steps(self, amounts: Reals) -> int | None:
        """The largest amount that its device does not have."""
        used = np.flatnonzero(amounts)
        for k in used[np.argsort(-np.abs(amounts[used]), kind="stable")].tolist():
            if min(abs(one - amounts[k]) for one in self._columns.neighbours(k, amounts[k])) > ZERO:
                return int(k)
        return None

    def _whole(self, answer: Answer) -> Answer:
        """Fix one device after another at the cheaper of the steps on either side of its amount."""
        while (k := self._between_steps(answer.amounts)) is not None:
            tried = []
            for amount in self._columns.neighbours(k, answer.amounts[k]):
                self._lower[k] = self._upper[k] = amount
                tried.append((self.solve(), amount))
            answer, self._lower[k] = min(tried, key=lambda one: one[0].cost)
            self._upper[k] = self._lower[k]
        return answer

    def without(self, columns: Flags, answer: Answer, most_cost: float) -> Answer:
        """Forbid these, unless that takes the cost too high."""
        lower, upper = self._lower.copy(), self._upper.copy()
        self.forbid(columns)
        if (fewer := self.solve()).cost <= most_cost:
            return fewer
        self._lower, self._upper = lower, upper
        return answer

    def _minor(self, amounts: Reals) -> Flags:
        """Where actions are counted, those that are tiny beside the largest of their kind."""
        minor, size = np.zeros(len(amounts), np.bool_), np.abs(amounts)
        for columns, most in self._columns.quotas:
            if np.isfinite(most):
                minor |= columns & (size > 0) & (size < _MINOR * size[columns].max(initial=0))
        return minor

    def _swept(self, minor: Flags, answer: Answer) -> Answer:
        """Drop them if the other actions can do their work for little more."""
        columns, unused = self._columns, answer.amounts == 0
        spent = columns.cost_up * np.maximum(np.abs(answer.amounts), columns.least)
        return self.without(
            minor | (unused & (columns.least > 0)), answer, answer.cost + 2 * spent[minor].sum()
        )

    def _enlarged(self, crumbs: Flags, rising: Flags) -> Answer:
        columns = self._columns
        able = crumbs & (np.where(rising, columns.upper, -columns.lower) >= columns.least)
        self.forbid(crumbs & ~able)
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

    def _thinned(self, answer: Answer, quota: Quota) -> Answer:
        """Left alone, the program prefers many small generators that are a little better to one
        large one. So small ones first pay for the place that they take."""
        columns, room = quota.columns, np.maximum(self._upper, -self._lower)
        fair = np.abs(answer.amounts[columns]).sum() / quota.most
        heavy = self.solve(
            1 + columns * _SIZE_PREFERENCE * fair / np.clip(room, ZERO, 3 * fair + ZERO)
        )
        answer = heavy if np.count_nonzero(heavy.amounts[columns]) else answer
        while True:
            moving = np.flatnonzero(columns & (answer.amounts != 0))
            kept = int(max(quota.most, _KEPT_SHARE * len(moving)))
            chosen = np.zeros(len(columns), np.bool_)
            chosen[moving[np.argsort(-self._worth(answer, moving), kind="stable")[:kept]]] = True
            self.forbid(columns & ~chosen)
            answer = self.solve()
            if kept <= quota.most:
                return answer

    def _worth(self, answer: Answer, moving: Indices) -> Reals:
        """What each amount saves at the rows' prices. The best one each way is always kept."""
        amounts = answer.amounts[moving]
        worth = np.abs(amounts * (answer.prices @ self._rows.matrix[:, moving]))
        if len(moving):
            worth[[(worth * (amounts > 0)).argmax(), (worth * (amounts < 0)).argmax()]] += (
                worth.max()
            )
        return np.asarray(worth)
