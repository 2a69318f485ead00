"""Try sets of meters on many noisy snapshots of one power flow."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridward import request_limits
from gridward.arrays import Reals
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.estimation.estimator import Estimate, Estimator
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind
from gridward.estimation.simulation import Truth, with_noise
from gridward.estimation.wls import wrapped
from gridward.progress import Progress
from gridward.v1.estimation_pb2 import CompareMetersRequest, CompareMetersResult, MeterSetScore

RUNS = 200


def compare(truth: Truth, request: CompareMetersRequest, progress: Progress) -> CompareMetersResult:
    if not request.sets:
        raise InvalidInputError("sets", "give at least one set of meters.")
    runs, count = request.runs or RUNS, len(request.sets)
    request_limits.require_at_most("runs", "runs", runs * count, request_limits.SAMPLES)
    exact = [truth.read_by(one.meters, f"sets[{k}].meters") for k, one in enumerate(request.sets)]
    result = CompareMetersResult(runs=runs, notes=truth.notes)

    def snapshots(k: int, name: str) -> Iterator[Measurements]:
        random = np.random.default_rng(request.seed)
        for run in range(runs):
            progress((k + run / runs) / count, f"Trying {name}")
            yield with_noise(exact[k], random)

    for k, meters in enumerate(request.sets):
        score = result.sets.add(name=meters.name or f"set {k + 1}", readings=len(exact[k]))
        try:
            estimator = Estimator(truth.model, exact[k], request.options)
            _expect(score, estimator.estimate(exact[k]))
        except NoSolutionError as error:
            score.failed_runs = runs
            result.notes.append(f"{score.name}: {error}")
            continue
        _try(score, truth, estimator, snapshots(k, score.name))
        if not score.observable:
            result.notes.append(f"The errors of {score.name} are of the part that it observes.")
    return result


def rms(values: Reals) -> float:
    return float(np.sqrt(np.sum(values**2) / max(len(values), 1)))


def _expect(score: MeterSetScore, estimate: Estimate) -> None:
    """What the estimator itself says of its errors."""
    state, seen = estimate.state, np.flatnonzero(estimate.coverage.island >= 0)
    score.observable = estimate.coverage.complete
    score.critical_readings = int(estimate.bad_data.residuals.critical.sum())
    score.vm_sigma_pu = rms(state.sigmas(Kind.MAGNITUDE, seen))
    score.va_sigma_deg = np.degrees(rms(state.sigmas(Kind.ANGLE, seen)))
    score.losses_sigma_mw = state.loss_sigma * state.model.grid.base_mva


def _try(
    score: MeterSetScore, truth: Truth, estimator: Estimator, snapshots: Iterator[Measurements]
) -> None:
    model, seen = truth.model, np.flatnonzero(estimator.coverage.island >= 0)
    vm, va = abs(truth.voltage[seen]), np.angle(truth.voltage[seen])
    losses = (truth.power[model.from_ends] + truth.power[model.to_ends]).real
    losses = losses[estimator.coverage.known[model.from_ends]].sum()
    runs = []
    for measurements in snapshots:
        try:
            estimate = estimator.estimate(measurements)
        except NoSolutionError:
            score.failed_runs += 1
            continue
        state = estimate.state
        errors = (
            state.vm[seen] - vm,
            np.degrees(wrapped(state.va[seen] - va)),
            np.array([state.branch_losses.sum() - losses]) * model.grid.base_mva,
        )
        runs.append(summary(errors, bool(estimate.bad_data.bad)))
    score_errors(score, runs)


def summary(errors: Sequence[Reals], alarm: bool) -> list[float]:
    """Of one run's errors in the voltages, the angles and the losses."""
    return [*(np.mean(one**2) for one in errors), *(abs(one).max() for one in errors[:2]), alarm]


def score_errors(score: MeterSetScore, runs: list[list[float]]) -> None:
    if runs:
        mean, worst = np.mean(runs, axis=0), np.max(runs, axis=0)
        score.vm_error_pu, score.va_error_deg, score.losses_error_mw = np.sqrt(mean[:3])
        score.worst_vm_error_pu, score.worst_va_error_deg = worst[3:5]
        score.false_alarm_pct = 100 * mean[5]
