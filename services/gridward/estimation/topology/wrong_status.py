"""Find one branch whose other status explains the measurements better than dropping them does.

This is topology error identification by hypothesis testing. Each candidate near the measurements
that do not fit is switched, and the state is estimated again from all the measurements, with a new
search for bad data. `status_rule` then weighs that account against the case's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices
from gridward.errors import NoSolutionError
from gridward.estimation import status_rule
from gridward.estimation.bad_data import Residuals, chi_square_limit, residual_limit
from gridward.estimation.estimator import Estimate, Estimator
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind, Model
from gridward.estimation.observability import carrying
from gridward.estimation.topology.candidates import (
    Candidate,
    Linearisation,
    Screen,
    with_other_status,
)
from gridward.estimation.topology.neighbourhood import measured_but_deenergised, reads_non_zero
from gridward.progress import Progress
from gridward.v1.estimation_pb2 import EstimationOptions, Measurement

_REFIT_WORK = 10_000  # Buses times refits: all that a small grid needs, a large one's likeliest.
_MIN_REFITS = 8
_MAX_REFITS = 40
_MAX_CLUSTERS = 50  # With more than this amiss, the rest are doubtful and no cause is sought.
_LARGEST_RESIDUALS = 4  # Where no measurement stands out, the search starts from so many.


@dataclass(frozen=True, eq=False)
class Account:
    """How well an estimate accounts for the measurements."""

    estimate: Estimate

    @cached_property
    def deenergised(self) -> Indices:
        """The rows that read non-zero on something open or dead."""
        estimate = self.estimate
        return measured_but_deenergised(estimate.model, estimate.measurements, estimate.limit)

    @cached_property
    def unexplained(self) -> Indices:
        """Those rows, and the bad ones."""
        dropped = np.array([bad.row for bad in self.estimate.bad], np.int64)
        return np.union1d(dropped, self.deenergised)

    @cached_property
    def excess_chi_square(self) -> float:
        """A measurement that reads about zero on something open counts too, as fitted by 0."""
        measurements = self.estimate.measurements
        fit = self.estimate.bad_data.clean
        is_zero = ~carrying(self.estimate.model)[measurements.terminal]
        is_zero &= (measurements.kind != Kind.ANGLE) & ~np.isnan(measurements.value)
        is_zero[self.deenergised] = False
        of_zeros = np.sum((measurements.value[is_zero] / measurements.sigma[is_zero]) ** 2 - 1)
        return fit.chi_square - fit.degrees_of_freedom + float(of_zeros)

    @property
    def fits(self) -> bool:
        fit = self.estimate.bad_data.clean
        freedom = fit.degrees_of_freedom
        return not freedom or fit.chi_square <= chi_square_limit(freedom)

    @property
    def cost(self) -> float:
        return status_rule.cost(len(self.unexplained), self.excess_chi_square, self.estimate.limit)


@dataclass(frozen=True, eq=False)
class Trial(Account):
    """An estimate with one branch in its other status."""

    branch: int
    cluster: Indices
    """The measurements that it was tried for."""

    @property
    def element(self) -> str:
        return self.estimate.model.grid.branches.names[self.branch]

    @property
    def closed(self) -> bool:
        return bool(self.estimate.model.grid.branches.in_service[self.branch])

    @property
    def status_text(self) -> str:
        return f"{self.element} {'closed' if self.closed else 'open'}"

    def explains(self, before: Account) -> Indices:
        return np.setdiff1d(before.unexplained, self.unexplained)


class StatusSearch(NamedTuple):
    trials: list[Trial]
    """The least costly first."""
    unsearched: list[Indices]
    """The clusters that had candidates left when the work ran out."""


@dataclass(frozen=True, eq=False)
class CheckedEstimate:
    as_given: Account | None
    """With the case's own statuses. None if no state fits those."""
    account: Account
    """The one that is believed."""
    search: StatusSearch | None = None
    """Of the case's own statuses. None if too little was amiss to accuse one."""
    ties: Sequence[Trial] = ()
    """Other branches that would do about as well as the correction."""

    @property
    def estimate(self) -> Estimate:
        return self.account.estimate

    @property
    def correction(self) -> Trial | None:
        return self.account if isinstance(self.account, Trial) else None


def estimate_with_statuses(
    model: Model,
    measurements: Measurements,
    messages: Sequence[Measurement],
    options: EstimationOptions,
    progress: Progress,
    estimators: dict[bytes, Estimator] | None = None,
) -> CheckedEstimate:
    """`estimators` keeps the structure of each set of meters from one snapshot to the next."""
    estimators = {} if estimators is None else estimators
    layout = measurements.layout
    try:
        if layout not in estimators:
            estimators[layout] = Estimator(model, measurements, options)
        as_given = Account(estimators[layout].estimate_given(measurements, messages, progress))
    except NoSolutionError:
        search = _search_without_fit(model, measurements, estimators.get(layout), options, progress)
        if corrected := _corrected(None, search):
            return corrected
        raise
    if not status_rule.may_accuse(len(as_given.unexplained), as_given.fits, as_given.cost):
        return CheckedEstimate(as_given, as_given)
    search = search_statuses(as_given, options, progress)
    return _corrected(as_given, search) or CheckedEstimate(as_given, as_given, search)


def search_statuses(
    account: Account, options: EstimationOptions, progress: Progress
) -> StatusSearch:
    """Try the branches near what this estimate leaves unexplained."""
    estimate = account.estimate
    linearisation = Linearisation(estimate.wls, estimate.bad_data.clean)
    screen = Screen(estimate.model, estimate.measurements, linearisation, estimate.limit)
    clusters = screen.neighbourhood.clusters(account.unexplained)
    if not account.fits and len(account.unexplained) < 2:
        clusters = [np.union1d(account.unexplained, _largest_residuals(linearisation))]
    refitter = _Refitter(estimate.model, estimate.measurements, options, estimate)
    return refitter.search(screen, clusters, progress)


def _search_without_fit(
    model: Model,
    measurements: Measurements,
    estimator: Estimator | None,
    options: EstimationOptions,
    progress: Progress,
) -> StatusSearch:
    """One linear step from a flat start stands in for the fit, if anything can be observed."""
    limit = options.residual_limit or residual_limit(len(measurements))
    suspects = measured_but_deenergised(model, measurements, limit)
    linearisation = None
    if estimator:
        step = estimator.wls.steps(measurements, np.ones(len(estimator.wls.used)), most=1)
        if np.isfinite(step.state).all():
            linearisation = Linearisation(estimator.wls, step)
            suspects = np.union1d(suspects, _largest_residuals(linearisation))
            # One step leaves large residuals wherever the grid is far from flat. A branch that
            # reads no flow is a surer sign.
            is_flow = measurements.terminal >= 2 * model.size
            is_idle = is_flow & ~reads_non_zero(measurements, limit)
            idle = _largest_residuals(linearisation, is_idle & (measurements.kind == Kind.P))
            suspects = np.union1d(suspects, idle)
    screen = Screen(model, measurements, linearisation, limit)
    clusters = [suspects] if len(suspects) else []
    return _Refitter(model, measurements, options, None).search(screen, clusters, progress)


def _largest_residuals(linearisation: Linearisation, among: Flags | None = None) -> Indices:
    wls, fit = linearisation
    with np.errstate(all="ignore"):
        size = abs(Residuals(fit).normalised)
    rows = wls.used[np.argsort(-size, kind="stable")]
    if among is not None:
        rows = rows[among[rows]]
    return rows[:_LARGEST_RESIDUALS]


def max_refits(model: Model) -> int:
    return min(max(_REFIT_WORK // model.size, _MIN_REFITS), _MAX_REFITS)


@dataclass(frozen=True, eq=False)
class _Refitter:
    model: Model
    measurements: Measurements
    options: EstimationOptions
    before: Estimate | None

    def search(self, screen: Screen, clusters: list[Indices], progress: Progress) -> StatusSearch:
        queue: list[tuple[Candidate, Indices]] = []
        for cluster in clusters[:_MAX_CLUSTERS]:
            is_group = len(cluster) > 1 or self.before is None
            queue += [(candidate, cluster) for candidate in screen.candidates(cluster, is_group)]
        queue.sort(key=lambda entry: entry[0])

        budget = max_refits(self.model)
        tried: set[int] = set()
        trials = []
        unsearched = clusters[_MAX_CLUSTERS:]
        for candidate, cluster in queue:
            branch = candidate.branch
            if branch in tried:
                continue
            if len(tried) == budget:
                if not candidate.fails_linear_test:
                    unsearched.append(cluster)
                continue
            progress(len(tried) / budget, f"Trying {self.model.grid.branches.names[branch]}")
            tried.add(branch)
            if trial := self._trial(branch, cluster):
                trials.append(trial)
        return StatusSearch(sorted(trials, key=lambda trial: trial.cost), unsearched)

    def _trial(self, branch: int, cluster: Indices) -> Trial | None:
        """None if no state fits, or if the status would silence a meter that reads non-zero."""
        model = Model(with_other_status(self.model.grid, branch))
        options = self.options
        if self.before:  # Costs compare only under one limit.
            options = EstimationOptions()
            options.CopyFrom(self.options)
            options.residual_limit = self.before.limit
        try:
            estimator = Estimator(model, self.measurements, options)
            silenced = measured_but_deenergised(model, self.measurements, estimator.limit)
            if carrying(self.model)[self.measurements.terminal[silenced]].any():
                return None
            estimate = estimator.estimate(self.measurements)
        except NoSolutionError:
            return None
        if self.before:
            estimate = replace(estimate, notes=self.before.notes)
        return Trial(estimate, branch, cluster)


def _corrected(as_given: Account | None, search: StatusSearch) -> CheckedEstimate | None:
    trials = [trial for trial in search.trials if _observes_as_much(trial, as_given)]
    if not trials or not status_rule.is_clearly_better(*_local_costs(trials[0], as_given)):
        return None
    best = trials[0]
    ties = [
        trial
        for trial in search.trials
        if trial is not best and status_rule.is_about_as_good(trial.cost, best.cost)
    ]
    return CheckedEstimate(as_given, best, search, ties)


def _observes_as_much(trial: Trial, as_given: Account | None) -> bool:
    """A status must not win by putting measurements out of the estimate's reach."""
    after = trial.estimate
    if after.coverage.complete:
        return True
    if as_given is None or as_given.estimate.coverage.complete:
        return False
    in_question = as_given.estimate.coverage.used.copy()
    in_question[as_given.deenergised] = True
    is_live = carrying(after.model)[after.measurements.terminal]
    is_lost = in_question & is_live & ~after.coverage.used
    return not is_lost.any()


def _local_costs(trial: Trial, as_given: Account | None) -> tuple[float, float]:
    """The trial's cost and the case's, less what they share that has nothing to do with the branch.

    That is the bad meters elsewhere, and the noise in chi-square, which on a large grid is worth
    several bad measurements.
    """
    limit = trial.estimate.limit
    if as_given is None:
        freedom = trial.estimate.bad_data.clean.degrees_of_freedom
        noise = min(trial.excess_chi_square, chi_square_limit(freedom) - freedom)
        return trial.cost - status_rule.cost(0, noise, limit), status_rule.COST_OF_NO_FIT
    in_both = np.intersect1d(trial.unexplained, as_given.unexplained)
    elsewhere = np.setdiff1d(in_both, trial.cluster)
    noise = min(trial.excess_chi_square, as_given.excess_chi_square)
    shared = status_rule.cost(len(elsewhere), noise, limit)
    return trial.cost - shared, as_given.cost - shared
