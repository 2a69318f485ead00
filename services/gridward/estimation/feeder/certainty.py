"""How sure an estimate of a feeder is, and what its measurements leave undetermined."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gridward.arrays import Flags, Reals
from gridward.estimation.feeder.estimator import FeederEstimate
from gridward.estimation.feeder.priors import measurement_for
from gridward.estimation.feeder.sites import Site
from gridward.estimation.feeder.terms import Form, Terms, terms
from gridward.estimation.wls import Fit
from gridward.phases.results import Gauges

_NARROWER = 0.01  # Priors this much narrower are as wide as each load, and 2% for a voltage.
_SHRINKS = (
    2  # A quantity whose sigma then shrinks by this factor is not determined by the measurements.
)
_LEANS = (
    0.3  # The share of a narrow prior's variance that is left, above which a measurement is missed.
)
_NEGLIGIBLE = 1e-6  # pu
_MOST_COMPARED = 1500


class Certainty:
    """A sigma is NaN where its quantity is undetermined."""

    def __init__(self, estimate: FeederEstimate) -> None:
        self.wls, self.space, self.fit = estimate.wls, estimate.wls.space, estimate.bad_data.fit
        self._measurements, self.gauges = estimate.measurements, Gauges(self.space.model)
        self._loose = np.flatnonzero(self.wls.priors.loose)
        self._narrow_sigma = _NARROWER * self.wls.prior_sigma[self._loose]

    def _leverage(self, fit: Fit) -> Reals:
        """The variance of what each loose prior is about, over that prior's own when narrow."""
        rows, entries = fit.probes.rows.take(len(self.wls.used) + self._loose)
        return np.asarray(
            fit.covariance.variances(rows, fit.derivatives[entries]) / self._narrow_sigma**2
        )

    @cached_property
    def _narrow(self) -> Fit | None:
        """The fit with narrower priors, unless they could make no difference."""
        if self._leverage(self.fit).sum() < 1:
            return None
        return self.wls.steps(
            self._measurements, self.fit.weight, self.fit.linearised_at, 1, _NARROWER
        )

    def sigmas(self, quantities: Terms) -> Reals:
        probes = self.space.probes(quantities)
        sigma = self.fit.sigmas(probes)
        if self._narrow is None:
            return sigma
        return np.where(sigma > _SHRINKS * self._narrow.sigmas(probes) + _NEGLIGIBLE, np.nan, sigma)

    @cached_property
    def voltages(self) -> tuple[Reals, Reals]:
        """By node: of the magnitude and of the angle."""
        vm, va = (self.sigmas(terms(f, self.space.voltage)) for f in (Form.MAGNITUDE, Form.ANGLE))
        return vm * self.space.model.live, np.where(self.space.model.live, va, 0)

    @cached_property
    def unknown(self) -> Flags:
        """By node."""
        return np.asarray(
            np.isnan(sum(self.voltages))
            & np.isin(np.arange(len(self.space.model.nodes)), self.gauges.live)
        )

    @cached_property
    def conductors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Their voltages and currents."""
        return self.space.voltage[self.gauges.node], self.gauges.conductors @ self.space.current

    @cached_property
    def branch_losses(self) -> Reals:
        model, space = self.space.model, self.space
        own = np.flatnonzero(self.gauges.of_branch)
        ends = space.end_voltage[own], space.current[own]
        return self.sigmas(terms(Form.P, *ends, 1, model.ends.element[own], model.branches))

    @cached_property
    def loss_gradient(self) -> Reals:
        """Of the branches whose losses are determined."""
        return self.loss_gradient_of(~np.isnan(self.branch_losses))

    def loss_gradient_of(self, branches: Flags) -> Reals:
        space, x = self.space, self.fit.linearised_at.view(np.complex128).ravel()
        counted = np.append(branches, False)[space.model.ends.element.clip(0, len(branches))]
        voltage, current = (
            (rows @ x).conj() * counted for rows in (space.end_voltage, space.current)
        )
        gain = current @ space.end_voltage + voltage @ space.current
        return np.asarray(gain.conj().view(np.float64))

    @property
    def loss_sigma(self) -> float:
        return float(np.sqrt(self.fit.qr.variance_of(self.loss_gradient)))

    def missing(self) -> list[tuple[int, Site]]:
        """Measurements that would determine the rest: each time that of the prior most leant on."""
        fit = self._narrow or self.fit
        some, space, legs = self._leverage(fit) > 1e-3, self.space, self.wls.priors.legs
        # A current that only circles in a delta moves no voltage, and needs no measurement.
        drawn = (self.sigmas(terms(form, space.injection)) for form in (Form.REAL, Form.IMAGINARY))
        unsure = np.append(np.isnan(sum(drawn)), False)[space.legs[legs]].any(axis=1)
        some[: 2 * len(legs)] &= np.tile(unsure, 2)
        leant = self._loose[some]
        if len(leant) <= _MOST_COMPARED:
            rows = fit.probes.matrix(fit.derivatives)[len(self.wls.used) + leant]
            rows = sparse.diags_array(1 / self._narrow_sigma[some]) @ rows
            moved = (fit.qr.covariance_times(rows[[k]].toarray()) for k in range(len(leant)))
            shared = np.array([rows @ column.ravel() for column in moved])
            left, factor, chosen = np.diag(shared).copy(), np.zeros((len(leant),) * 2), list[int]()
            while left.max(initial=0) > _LEANS * bool(chosen):  # Cholesky's factor, with pivoting.
                k, done = int(left.argmax()), factor[: len(chosen)]
                factor[len(chosen)] = (shared[k] - done[:, k] @ done) / np.sqrt(left[k])
                left -= factor[len(chosen)] ** 2
                chosen.append(k)
            leant = np.sort(leant[chosen])
        found = (measurement_for(self.wls.metering, self.wls.priors, row) for row in leant.tolist())
        return list(dict.fromkeys(filter(None, found)))
