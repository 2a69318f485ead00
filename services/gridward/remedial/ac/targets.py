"""The band that a remedy must bring each quantity into, and what it is worth to get there."""

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.remedial.ac.lp import Constraints
from gridward.remedial.ac.rules import Rules
from gridward.security.limits import Band, Limits, LimitSet, Quantity

_MARGINS = {
    Quantity.BRANCH: 0.1,
    Quantity.INTERFACE: 0.1,
    Quantity.VOLTAGE: 0.03,
    Quantity.STEP: 0.03,
    Quantity.ACTIVE: 0.1,
    Quantity.REACTIVE: 0.1,
}
"""How far inside its limit each is aimed: in percent of a rating, of 1 pu, or in units of power."""
_FINE = 0.1
"""Of those margins, where any number of actions is allowed and so only the cost counts."""
_MIN_SHIFT_FACTOR = 0.02
_LOAD_A_PERCENT_OF_VOLTAGE = 300
"""Load is not shed where it does less than these, in MW for each MW, and in MW for 0.01 pu."""
_ROWS_A_ROUND = 12


class Targets:
    """Quantities are scaled so that 1 is a percent of a rating or of 1 pu, or a unit of power."""

    def __init__(self, limits: Limits, limit_set: LimitSet, rules: Rules, outputs: Band) -> None:
        """`outputs` is how far the generators can go, which a slack must keep to as well."""
        self._limits, (limit, threshold, _) = limits, limit_set
        self.accepted = Band(threshold.lower.copy(), threshold.upper.copy())
        self._aimed = Band(threshold.lower.copy(), threshold.upper.copy())
        active, reactive = limits.section(Quantity.ACTIVE), limits.section(Quantity.REACTIVE)
        for accepted, aimed, own, output in zip(
            self.accepted, self._aimed, limit, outputs, strict=True
        ):
            aimed[reactive] = np.where(np.isinf(aimed[reactive]), aimed[reactive], own[reactive])
            aimed[active] = accepted[active] = np.where(
                np.isinf(aimed[active]), aimed[active], output
            )
        self.accepted.lower[active] -= rules.unit / 100
        self.accepted.upper[active] += rules.unit / 100
        self.scale, self._margin = np.full((2, len(limit.lower)), 1 / rules.unit)
        self._penalty = np.full(len(self.scale), rules.price / _MIN_SHIFT_FACTOR)
        for which, margin in _MARGINS.items():
            at = limits.section(which)
            self._margin[at] = margin * (_FINE if np.isinf(rules.most_generators) else 1)
            if which in (Quantity.BRANCH, Quantity.INTERFACE):
                self.scale[at] = 100 / np.minimum(limit.upper[at], 1e6)
                self._penalty[at] /= self.scale[at] * rules.unit
            elif which in (Quantity.VOLTAGE, Quantity.STEP):
                self.scale[at], self._penalty[at] = 100, rules.price * _LOAD_A_PERCENT_OF_VOLTAGE

    def excess(self, values: Reals) -> Reals:
        """How far each is beyond what is accepted; negative inside, and minus infinity if dead."""
        beyond = np.maximum(values - self.accepted.upper, self.accepted.lower - values) * self.scale
        return np.where(np.isnan(beyond), -np.inf, beyond)

    def penalty_of(self, values: Reals) -> float:
        """What all that is beyond its band is worth."""
        return float(np.maximum(self.excess(values), 0) @ self._penalty)

    def active_set(self, values: Reals, nearest: int = 0) -> Indices:
        """The worst few violated rows of each section, and the branches nearest their limits."""
        excess, found = self.excess(values), []
        violated = np.flatnonzero(excess > 0)
        section = np.searchsorted(self._limits.edges, violated, "right")
        for which in np.unique(section):
            rows = violated[section == which]
            found.append(rows[np.argsort(-excess[rows], kind="stable")[:_ROWS_A_ROUND]])
        close = np.flatnonzero(np.abs(excess[self._limits.section(Quantity.BRANCH)] + 2) <= 2)
        return np.concatenate([*found, close[np.argsort(-excess[close], kind="stable")[:nearest]]])

    def keep(self, rows: Indices, values: Reals) -> None:
        """Ask of these rows only that they get no worse than this."""
        slack = self._margin[rows] / self.scale[rows]
        for band in (self.accepted, self._aimed):
            band.lower[rows] = np.minimum(band.lower[rows], values[rows] - 2 * slack)
            band.upper[rows] = np.maximum(band.upper[rows], values[rows] + 2 * slack)

    def restore(self, rows: Indices) -> None:
        """Aim these violated rows at their limits, or at the base case's values if those are
        beyond them. The threshold for "made worse" says what to report, and is no place to stop."""
        limit = self._limits.post_contingency.limit
        base = self._limits.base_values[rows]
        lowest = np.fmin(limit.lower[rows], base)
        highest = np.fmax(limit.upper[rows], base)
        self._aimed.lower[rows] = np.maximum(self._aimed.lower[rows], lowest)
        self._aimed.upper[rows] = np.minimum(self._aimed.upper[rows], highest)

    def floor(self, rows: Indices, values: Reals) -> None:
        """Aim these rows no lower than this, whatever their limits allow."""
        self._aimed.lower[rows] = np.maximum(self._aimed.lower[rows], values)

    def rows(
        self,
        rows: Indices,
        effects: Reals,
        values: Reals,
        x: Reals,
        start: Reals,
        back_off: float,
    ) -> Constraints:
        """The linearisation at `x`. What was in its margin at the `start` may stay."""
        scale, (lowest, highest) = self.scale[rows], (bound[rows] for bound in self._aimed)
        margin = np.minimum(
            back_off * self._margin[rows] / scale, np.maximum(highest - lowest, 0) / 4
        )
        was = np.where(
            (start[rows] >= lowest) & (start[rows] <= highest) & (back_off <= 1),
            start[rows],
            np.nan,
        )
        lower, upper = np.fmin(lowest + margin, was), np.fmax(highest - margin, was)
        along, sideways = effects[: len(rows)] * scale[:, None], np.zeros((len(rows), len(x)))
        curved = rows < self._limits.section(Quantity.BRANCH).stop
        sideways[curved] = effects[len(rows) :] * scale[curved, None]
        offset = values[rows] * scale - along @ x
        bounds = lower * scale - offset, upper * scale - offset
        return Constraints(along, *bounds, self._penalty[rows], sideways, sideways @ x)
