"""Test each measurement against what all the others imply."""

import numpy as np
from scipy import special

from gridward.arrays import Flags, Indices, Reals
from gridward.estimation.wls import Fit

_FALSE_ALARMS = 0.01  # The share of sets of good measurements that fail a test.
_CRITICAL = 1e-3  # A measurement whose residual shows less of its variance cannot be checked.
_UNSEEN = 1e-8  # Nor can it explain another's residual if it shows less than this.
_TIED = 0.999  # Residuals as near as this differ only by the curvature of the equations.
_BY_FACTOR = 1.5  # A measurement that is wrong by a factor f is rarer by f to this power.
_COMMON = 2.0  # Minus the log of the share of bad meters that read 0, or have the wrong sign.
_OUTWEIGHS = 1.05
_MOST_AT_ONCE = 50
_INFLUENCE = (
    0.5  # In sigmas: what a worse measurement may add to the residual of one dropped with it.
)


def residual_limit(count: int, false_alarms: float = _FALSE_ALARMS) -> float:
    """What the largest of so many normalised residuals seldom exceeds; at least the classic 3."""
    return max(3.0, float(-special.ndtri(false_alarms / (2 * max(count, 1)))))


def chi_square_limit(degrees_of_freedom: int) -> float:
    return float(special.chdtri(degrees_of_freedom, _FALSE_ALARMS)) if degrees_of_freedom else 0.0


class Residuals:
    """By used measurement. The same formulas serve for one that was kept, dropped or given less
    weight.

    For one that was kept, `normalised` is the usual `r / sqrt(Omega)`, `Omega = R - H inv(G) H'`.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        variance = fit.variances[: len(fit.sigma)]
        self.redundancy: Reals = 1 - fit.weight * variance / fit.sigma**2
        """The part of a measurement's error that shows in its residual."""
        self.critical: Flags = ~(self.redundancy >= _CRITICAL)
        shown = np.where(self.redundancy > _UNSEEN, self.redundancy, np.inf)
        self.error: Reals = fit.residual / shown
        """Each measurement less what the others imply."""
        self.implied_sigma: Reals = np.sqrt(variance / shown)
        self.spread: Reals = np.hypot(fit.sigma, self.implied_sigma)
        """The sigma of `error`."""
        self.normalised: Reals = self.error / self.spread
        self._gain = 1 / (shown * self.spread)

    def suspects(self, limit: float) -> dict[int, Indices]:
        """The worst measurements that no worse one could have spoilt, each with its suspect
        group."""
        size = np.where(self.fit.weight == 0, 0, abs(self.normalised))
        # A percent of a value that is far too small is so fine a sigma that the measurement seems
        # critical, and pulls the fit onto itself. It then stands out more than those it spoils.
        worst = size[~self.critical].max(initial=0)
        size[self.critical & ~((size > _OUTWEIGHS * worst) & (worst > limit))] = 0
        over = np.flatnonzero(size > limit)
        over = over[np.argsort(-size[over], kind="stable")][:_MOST_AT_ONCE]
        found = {}
        for rank, measurement in enumerate(over.tolist()):
            correlation, worse = self._correlations(measurement), over[:rank]
            if (abs(correlation[worse]) * size[worse] < _INFLUENCE).all():
                group = self._group(measurement, correlation, limit)
                chosen = self._likeliest(np.append(measurement, group), size)
                found[chosen] = np.where(group == chosen, measurement, group)
        return found

    def _likeliest(self, group: Indices, size: Reals) -> int:
        """Of measurements that would each explain the mismatch: weigh how well it does against
        how wrong it would have to be. So a small load is not blamed for a feeder's whole flow."""
        value, spread = self.fit.value[group], self.spread[group]
        true, size = value - self.error[group], size[group]
        factor = (abs(value) + spread) / (abs(true) + spread)
        # Minus the log of its chance. The second term spreads that over the values it could have.
        rarity = _BY_FACTOR * abs(np.log(factor)) + np.log1p(abs(true) / spread)
        rarity += _COMMON * (value * true < 0)
        is_common = (value == 0) | (abs(value + true) < 2 * spread)
        rarity[is_common] = np.minimum(rarity[is_common], _COMMON)
        size = np.where(size >= _TIED * size[0], size[0], size)
        return int(group[np.argmax(size**2 / 2 - rarity)])

    def _correlations(self, measurement: int) -> Reals:
        """Of this measurement's residual with those of the others that are in the fit."""
        rows, derivatives = self.fit.probes.rows, self.fit.derivatives
        own, row = slice(*rows.start[measurement : measurement + 2]), np.zeros_like(self.fit.state)
        row[rows.column[own]] = derivatives[own]
        shared = rows.times(derivatives, self.fit.qr.covariance_times(row))
        correlation = -shared[: len(self._gain)] * self._gain * self._gain[measurement]
        return np.asarray(np.clip(correlation, -1, 1) * (self.fit.weight > 0))

    def _group(self, measurement: int, correlation: Reals, limit: float) -> Indices:
        """Measurements without any one of which this one would no longer stand out."""
        own, others = self.normalised[measurement], self.normalised
        left = abs(own - correlation * others)
        explains = left < limit * np.sqrt(np.maximum(1 - correlation**2, 1e-6))
        explains &= (abs(others) > min(limit, 0.9 * abs(own))) & (abs(correlation) > 0.5)
        group = np.setdiff1d(np.flatnonzero(explains), measurement)
        return np.asarray(group[np.argsort(-abs(others[group]), kind="stable")])
