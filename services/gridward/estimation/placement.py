"""Choose further meters, one at a time: first to make the network observable, then to gain most."""

import numpy as np
from scipy import sparse

from gridward.arrays import Indices, Reals
from gridward.errors import NoSolutionError
from gridward.estimation.comparison import rms
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind, Model, Probes
from gridward.estimation.observability import flow_meter_places, observe
from gridward.estimation.simulation import Truth, meters_on
from gridward.estimation.state import EstimatedState
from gridward.estimation.wls import Wls
from gridward.progress import Progress
from gridward.v1.estimation_pb2 import (
    EstimateUncertainty,
    MeterAccuracy,
    MeterGoal,
    PlaceMetersRequest,
    PlaceMetersResult,
)

COUNT = 3
_MOST_TARGETS = 400  # Beyond this, as many random mixtures of the targets stand in for them.


def place(truth: Truth, request: PlaceMetersRequest, progress: Progress) -> PlaceMetersResult:
    model, count = truth.model, request.count or COUNT
    if not model.live.any():
        raise NoSolutionError(
            "No generator or source supplies any bus, so there is nothing to read."
        )
    goal = request.goal or MeterGoal.METER_GOAL_VOLTAGES
    measurements = truth.read_by(request.meters, "meters")
    state, needed = _fit(model, measurements)
    result = PlaceMetersResult(goal=goal, before=_uncertainty(state), notes=truth.notes)
    places = np.append(model.voltages[model.live], flow_meter_places(model))
    for done in range(count):
        progress(done / count, f"Meter {done + 1}")
        taken = measurements.terminal[
            (measurements.kind != Kind.ANGLE) & (measurements.kind != Kind.Q)
        ]
        if state is None:
            best = needed[:1]
        elif len(free := np.setdiff1d(places, taken)):
            best = free[[np.argmax(_gains(truth, state, free, goal, request.accuracy))]]
        else:
            result.notes.append("Every bus and branch then has a meter.")
            break
        measurements = measurements.joined(truth.read_at(*meters_on(model, best), request.accuracy))
        state, needed = _fit(model, measurements)
        branch = best[0] - 2 * model.size
        result.meters.add(
            bus=model.grid.buses.ids[model.bus[best[0]]],
            element=model.grid.branches.names[branch] if branch >= 0 else "",
            after=_uncertainty(state),
        )
    if len(needed):
        result.notes.append(f"To be observable, the network needs {len(needed)} more after these.")
    return result


def _fit(model: Model, measurements: Measurements) -> tuple[EstimatedState | None, Indices]:
    """The state from exact measurements, or else the terminals at which meters are missing."""
    coverage = observe(model, measurements)
    needed = np.unique(coverage.missing[1])
    if len(needed):
        return None, needed
    wls = Wls(model, measurements, coverage)
    fit = wls.solve(measurements, np.ones(len(wls.used)))
    if not fit.converged:
        raise NoSolutionError("The estimate does not converge, even from exact measurements.")
    return EstimatedState(model, coverage, fit), needed


def _uncertainty(state: EstimatedState | None) -> EstimateUncertainty | None:
    if state is None:
        return None
    model, ends = state.model, flow_meter_places(state.model)
    flows = np.hypot(state.sigmas(Kind.P, ends), state.sigmas(Kind.Q, ends))
    return EstimateUncertainty(
        vm_sigma_pu=rms(state.sigmas(Kind.MAGNITUDE, model.voltages[model.live])),
        flow_sigma_mva=rms(flows) * model.grid.base_mva,
        losses_sigma_mw=state.loss_sigma * model.grid.base_mva,
    )


def _targets(state: EstimatedState, goal: int) -> sparse.csr_array:
    """The gradients of the quantities whose variances are to be made small."""
    model = state.model
    if goal == MeterGoal.METER_GOAL_LOSSES:
        return sparse.csr_array(state.loss_gradient[None])
    flows = goal == MeterGoal.METER_GOAL_FLOWS
    places = flow_meter_places(model) if flows else model.voltages[model.live]
    probes = Probes(model, *meters_on(model, places))
    return probes.matrix(probes.linearise(state.fit.linearised_at)[1])


def _gains(
    truth: Truth, state: EstimatedState, places: Indices, goal: int, accuracy: MeterAccuracy
) -> Reals:
    """How far a meter at each place would lower the sum of the targets' variances.

    With c the covariance of a target with the meter's two measurements, and S their own covariance
    with their noise added, that target's variance falls by `c' inv(S) c`. For a voltage meter the
    second measurement is blank.
    """
    model, fit, is_flow = state.model, state.fit, state.model.is_current(places)
    kinds = np.where(is_flow, Kind.P, Kind.MAGNITUDE), np.full(len(places), Kind.Q)
    probes = [Probes(model, kind, places) for kind in kinds]
    first, second = (one.linearise(fit.linearised_at)[1] for one in probes)
    second *= is_flow[probes[0].rows.row, None]
    s11, s22, both = (
        fit.covariance.variances(probes[0].rows, row) for row in (first, second, first + second)
    )
    s12 = (both - s11 - s22) / 2
    s11 += truth.read_at(kinds[0], places, accuracy).sigma ** 2
    s22 += truth.read_at(kinds[1], places, accuracy).sigma ** 2

    targets, random = _targets(state, goal), np.random.default_rng(0)
    count, gain = targets.shape[0], np.zeros(len(places))
    readers = probes[0].matrix(first), probes[0].matrix(second)
    for k in range(min(count, _MOST_TARGETS)):
        mixture = random.standard_normal(count) if count > _MOST_TARGETS else np.eye(1, count, k)[0]
        moved = fit.qr.covariance_times(mixture @ targets).ravel()
        c1, c2 = (reader @ moved for reader in readers)
        gain += c1**2 * s22 - 2 * c1 * c2 * s12 + c2**2 * s11
    return np.asarray(gain / (s11 * s22 - s12**2))
