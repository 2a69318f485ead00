"""Find which steps of the switched capacitor banks are closed, where the measurements can tell."""

import numpy as np

from gridward.errors import NoSolutionError, listed
from gridward.estimation.bad_data import chi_square_limit
from gridward.estimation.feeder.estimator import FeederEstimator, starting_flow
from gridward.estimation.measurements import Measurements
from gridward.phases.controls import CapacitorSwitch, controls_of
from gridward.phases.model import FeederModel, Positions
from gridward.phases.saving import network_at

_SURE = 0.25  # Of the smallest step: the sigma up to which a bank's output tells its steps.


def with_banks_as_read(estimator: FeederEstimator, measurements: Measurements) -> FeederEstimator:
    """The case's own power flow switches them by its own load, which need not be today's.

    So if the measurements do not fit, each bank's output is estimated freely, and rounded to its
    steps.
    """
    flow, model, wls = estimator.wls.space.flow, estimator.wls.space.model, estimator.wls
    banks = sorted({one.row for one in controls_of(model) if isinstance(one, CapacitorSwitch)})
    if not banks:
        return estimator
    fit = wls.solve(measurements, np.ones(len(wls.used)))
    freedom = len(wls.probes.kind) - wls.space.start.size - np.count_nonzero(wls.priors.sigma)
    if fit.converged and fit.chi_square <= chi_square_limit(max(int(freedom), 1)):
        return estimator
    free = FeederEstimator(flow, estimator.sites, measurements, estimator.options, banks)
    try:
        fit = free.estimate(measurements).bad_data.clean
    except NoSolutionError:
        return estimator
    probes, steps = free.wls.space.probes(free.wls.space.added_kvar()), flow.positions.steps.copy()
    added, sigmas = probes.linearise(fit.state)[0], fit.sigmas(probes)
    for row, kvar, sigma in zip(banks, added, sigmas, strict=True):
        sizes = model.feeder.capacitors[row].steps_kvar
        if sigma < _SURE * min(sizes):
            levels = np.cumsum([0, *sizes])
            steps[row] = np.argmin(abs(levels - levels[steps[row]] - kvar))
    if (steps == flow.positions.steps).all():
        return estimator
    network = network_at(model, Positions(flow.positions.taps, steps))
    for control in network.feeder.capacitor_controls:
        control.locked = True
    banks = np.flatnonzero(steps != flow.positions.steps).tolist()
    moved = listed((f"{model.feeder.capacitors[row].id} {steps[row]}" for row in banks), 20)
    network.notes.append(
        f"Closed steps by the measurements, unlike the case's own power flow: {moved}."
    )
    switched = starting_flow(FeederModel(network, checked=True))
    return FeederEstimator(switched, estimator.sites, measurements, estimator.options)
