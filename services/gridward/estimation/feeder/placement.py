"""Choose further meters for a feeder, one at a time. Each reads all phases of its place."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse

from gridward.arrays import Indices, Reals
from gridward.estimation.comparison import rms
from gridward.estimation.feeder.certainty import Certainty
from gridward.estimation.feeder.estimator import FeederEstimator
from gridward.estimation.feeder.meters import FeederTruth
from gridward.estimation.feeder.sites import Site, What
from gridward.estimation.feeder.terms import Form, terms
from gridward.estimation.measurements import Measurements
from gridward.estimation.placement import COUNT
from gridward.phases.saving import network_at
from gridward.progress import Progress
from gridward.v1 import estimation_pb2 as api

_MIXTURES = 48  # Random mixtures of the targets stand in for them, to draw up a short list.
_SHORT_LIST = 2


def place_meters(request: api.PlaceMetersRequest, progress: Progress) -> api.PlaceMetersResult:
    settled = FeederTruth(request.network)
    network = network_at(settled.model, settled.flow.positions)
    controls: list[Any] = [*network.feeder.regulators, *network.feeder.capacitor_controls]
    for control in controls:
        control.locked = True
    truth, count = FeederTruth(network), request.count or COUNT
    goal = request.goal or api.METER_GOAL_VOLTAGES
    measurements = truth.read_by(request.meters, "meters")
    sure = _certainty(truth, measurements)
    result = api.PlaceMetersResult(goal=goal, before=_uncertainty(sure), notes=truth.notes)
    if network.feeder.regulators:
        result.notes.append("The regulators' taps are taken as known.")
    offered = truth.read_at([*truth.voltage_sites(), *truth.flow_sites()], request.accuracy)
    meters = defaultdict[Site, list[int]](list)
    for row, number in enumerate(offered.terminal.tolist()):
        meters[truth.sites[number]._replace(phases=())].append(row)
    for done in range(count):
        progress(done / count, f"Meter {done + 1}")
        taken = set(zip(measurements.kind.tolist(), measurements.terminal.tolist(), strict=True))
        new = [
            at not in taken
            for at in zip(offered.kind.tolist(), offered.terminal.tolist(), strict=True)
        ]
        gains, is_new = _gains(sure, offered, goal), np.array(new)
        free = {at: own for at, rows in meters.items() if len(own := np.array(rows)[is_new[rows]])}
        if not free:
            result.notes.append("Every bus and branch then has a meter.")
            break
        trials = []
        for at in _short_list(free, gains):
            more = measurements.joined(offered.take(free[at]))
            trials.append((at, more, _certainty(truth, more)))
        at, measurements, sure = min(trials, key=lambda trial: _variance(trial[2], goal))
        element = truth.model.elements[at.elements[0]].id if at.what == What.FLOW else ""
        result.meters.add(
            bus=truth.model.nodes.ids[at.bus], element=element, after=_uncertainty(sure)
        )
    if sure.unknown.any():
        more_measurements = len(sure.missing())
        result.notes.append(
            f"To be observable, the network needs {more_measurements} more measurements."
        )
    return result


def _short_list(free: dict[Site, Indices], gains: Reals) -> list[Site]:
    """A meter gains between its best measurement's gain and their sum, so take the best by each."""
    chosen = []
    for what in (What.VOLTAGE, What.FLOW):
        own = [at for at in free if at.what == what]
        for score in (np.sum, np.max):
            order = np.argsort([-score(gains[free[at]]) for at in own], kind="stable")
            chosen += [own[k] for k in order[:_SHORT_LIST]]
    return list(dict.fromkeys(chosen))


def _certainty(truth: FeederTruth, measurements: Measurements) -> Certainty:
    estimator = FeederEstimator(truth.flow, truth.sites, measurements, api.EstimationOptions())
    return Certainty(estimator.estimate(measurements))


def _uncertainty(sure: Certainty) -> api.EstimateUncertainty | None:
    if sure.unknown.any():
        return None
    flows = np.hypot(*(sure.sigmas(terms(form, *sure.conductors)) for form in (Form.P, Form.Q)))
    return api.EstimateUncertainty(
        vm_sigma_pu=rms(sure.voltages[0][sure.gauges.live]),
        flow_sigma_mva=rms(flows[~np.isnan(flows)]),
        losses_sigma_mw=sure.loss_sigma,
    )


def _targets(sure: Certainty, goal: int) -> tuple[sparse.csr_array, float]:
    """The gradients of the quantities whose variances are to be small, and the sum of those."""
    if goal == api.METER_GOAL_LOSSES:
        gradient = sure.loss_gradient_of(sure.space.model.conducts)
        return sparse.csr_array(gradient[None]), sure.fit.qr.variance_of(gradient)
    parts = [terms(Form.MAGNITUDE, sure.space.voltage[sure.gauges.live])]
    if goal == api.METER_GOAL_FLOWS:
        parts = [terms(form, *sure.conductors) for form in (Form.P, Form.Q)]
    probes = sure.space.probes(*parts)
    gradients = probes.matrix(probes.linearise(sure.fit.linearised_at)[1])
    return gradients, float(np.sum(sure.fit.sigmas(probes) ** 2))


def _variance(sure: Certainty, goal: int) -> float:
    return _targets(sure, goal)[1]


def _gains(sure: Certainty, offered: Measurements, goal: int) -> Reals:
    """How far each measurement alone would lower the targets' variances: `c^2 / (s + sigma^2)`."""
    fit, targets, random = sure.fit, _targets(sure, goal)[0], np.random.default_rng(0)
    probes = sure.space.probes(sure.wls.metering.terms(offered.kind, offered.terminal))
    readers, gain = probes.matrix(probes.linearise(fit.linearised_at)[1]), np.zeros(len(offered))
    for _ in range(_MIXTURES if targets.shape[0] > 1 else 1):
        mixture = random.standard_normal(targets.shape[0]) @ targets
        gain += (readers @ fit.qr.covariance_times(mixture).ravel()) ** 2
    return np.asarray(gain / (fit.sigmas(probes) ** 2 + offered.sigma**2))
