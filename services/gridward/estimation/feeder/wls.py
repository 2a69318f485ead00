"""Weighted least squares on a feeder, by Gauss-Newton steps from its own power flow."""

from collections.abc import Collection
from typing import Self

import numpy as np

from gridward.arrays import Flags, Indices, Reals, copied
from gridward.estimation.feeder.metering import Metering
from gridward.estimation.feeder.priors import priors_of
from gridward.estimation.feeder.sites import What
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind
from gridward.estimation.wls import MOST_STEPS, Descent, Fit, wrapped
from gridward.sparse.qr import SparseQR
from gridward.sparse.qr_plan import plan_of

# A constraint is a row of great weight. Too great a one would drown the covariance in rounding.
_EXACT = 1e-3  # Its sigma, over the finest measurement's;
_EARTHED = 1e-5  # but at most the current that moves a section with no earth by this much;
_ROUNDING = 1e-14  # and at least this share of its largest derivative.
_DROPPED = 1e-7  # What is left of a dropped measurement, so that even a critical one can be tried.
_SURE_STEPS = (
    2.0  # A tap that the measurements give no better than this is taken from the power flow.
)
_HELD_STEPS = 1e-4


class FeederWls:
    """Fits any values of one set of meters. `assumed` are regulators whose taps are not free."""

    def __init__(
        self, metering: Metering, meters: Measurements, assumed: Collection[int] = ()
    ) -> None:
        self.metering, self.space = metering, metering.space
        self.live: Flags = metering.is_live(meters.terminal)
        self.used: Indices = np.flatnonzero(self.live & ~np.isnan(meters.value))
        kind, terminal = meters.kind[self.used], meters.terminal[self.used]
        self.priors = priors_of(metering, kind, terminal)
        self.probes = self.space.probes(metering.terms(kind, terminal), self.priors.terms)
        self._plan = plan_of(self.space.fronts, self.probes.rows)
        self._angles = np.flatnonzero(kind == Kind.ANGLE)
        values, derivatives = self.probes.linearise(self.space.start)
        count, sigma = len(kind), self.priors.sigma
        self._centre = np.where(sigma > 0, values[count:], 0)
        size = np.maximum.reduceat(abs(derivatives).max(axis=1), self.probes.rows.start[:-1])
        finest = meters.sigma[self.used].min(initial=1e-4)
        exact, earthing = np.full(len(sigma), _EXACT * finest), np.tile(self.space.earthing, 2)
        sums = exact[len(exact) - len(earthing) :]
        np.minimum(sums, _EARTHED * earthing, out=sums)
        exact = np.maximum(exact, _ROUNDING * size[count:])
        self.prior_sigma: Reals = np.where(sigma > 0, sigma, exact)
        self.assumed: Flags = np.isin(np.arange(len(self.space.regulators)), list(assumed))
        """By regulator."""
        if len(self.assumed):
            self._assume_taps(meters)

    def _assume_taps(self, meters: Measurements) -> None:
        """Hold one unsure tap at a time, as that may make sure of the next."""
        count, first = len(self.assumed), len(self.used)
        self.prior_sigma[:count][self.assumed] = _HELD_STEPS
        fit = self.steps(meters, np.ones(first), most=1)
        rows = self.probes.matrix(fit.derivatives)[first : first + count]
        covariance = rows @ np.array([fit.qr.covariance_times(r).ravel() for r in rows.toarray()]).T
        while covariance[(k := np.argmax(np.diag(covariance))), k] > _SURE_STEPS**2:
            covariance = covariance - np.outer(covariance[k], covariance[k]) / covariance[k, k]
            self.assumed[k], self.prior_sigma[k] = True, _HELD_STEPS

    def retapped(self, steps: Reals) -> Self:
        """With the assumed taps moved by so many steps each."""
        return copied(
            self, _centre=self._centre + np.pad(steps, (0, len(self._centre) - len(steps)))
        )

    def solve(self, measurements: Measurements, weight: Reals, start: Reals | None = None) -> Fit:
        """From `start`, and else from the power flow."""
        if start is not None and (fit := self.steps(measurements, weight, start)).converged:
            return fit
        return self.steps(measurements, weight)

    def _rows(
        self, measurements: Measurements, weight: Reals, width: float = 1
    ) -> tuple[Reals, Reals]:
        """The targets and the scales of the measurements, and then of the priors."""
        scale = np.maximum(np.sqrt(weight), _DROPPED) / measurements.sigma[self.used]
        priors = self.prior_sigma * np.where(self.priors.loose, width, 1)
        return np.append(measurements.value[self.used], self._centre), np.append(scale, 1 / priors)

    def _misfit(self, state: Reals, target: Reals) -> tuple[Reals, Reals]:
        value, derivatives = self.probes.linearise(state)
        residual = target - value
        residual[self._angles] = wrapped(residual[self._angles])
        return residual, derivatives

    def _size(self, step: Reals) -> float:
        return float(abs(self.space.voltage @ step.view(np.complex128).ravel()).max())

    def measured_but_deenergised(self, measurements: Measurements, limit: float) -> Indices:
        """The rows of meters that read something where the model has nothing.

        An injection may be a forecast, which knows nothing of switching.
        """
        odd = ~self.live & (abs(measurements.value) > limit * measurements.sigma)
        rows, sites = np.flatnonzero(odd & (measurements.kind != Kind.ANGLE)), self.metering.sites
        seen = [sites[measurements.terminal[row]].what in (What.VOLTAGE, What.FLOW) for row in rows]
        return rows[np.array(seen, np.bool_)]

    def ammeters(self) -> Indices:
        """None needs to be set apart, as at the start every current has a direction."""
        return self.used[:0]

    def steps(
        self,
        measurements: Measurements,
        weight: Reals,
        start: Reals | None = None,
        most: int = MOST_STEPS,
        width: float = 1,
    ) -> Fit:
        """Step until the state stops. `width` scales the priors that stand in for measurements."""
        probes, sigma = self.probes, measurements.sigma[self.used]
        target, scale = self._rows(measurements, weight, width)
        state = self.space.start if start is None else start
        qr, descent = SparseQR(self.space.fronts, self._plan), Descent(sigma)
        with np.errstate(all="ignore"):
            while descent.count < most and not descent.settled:
                residual, derivatives = self._misfit(state, target)
                size = self._size(step := qr.fit(derivatives, scale, residual))
                before, state = state, state + step * descent.share_of(size, size)
                if not np.isfinite(size):
                    break
            residual -= probes.rows.times(derivatives, step)
        by_measurement = target[: len(sigma)], sigma, weight, residual[: len(sigma)]
        return Fit(
            descent.settled, descent.count, state, before, probes, derivatives, qr, *by_measurement
        )
