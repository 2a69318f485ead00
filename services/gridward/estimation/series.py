"""Estimate each snapshot of a time series, with one structure for each set of meters."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from math import isfinite

import numpy as np

from gridward import request_limits
from gridward.arrays import Flags, Indices, Reals
from gridward.errors import InvalidInputError, NoSolutionError, listed
from gridward.estimation.estimator import Estimator
from gridward.estimation.measurements import Measurements, name_of, place_of
from gridward.estimation.model import Model
from gridward.estimation.results import bad_measurements, estimate_result
from gridward.estimation.topology.alternatives import add_topology
from gridward.estimation.topology.wrong_status import CheckedEstimate, estimate_with_statuses
from gridward.progress import Progress, quiet
from gridward.v1.estimation_pb2 import (
    EstimatedSnapshot,
    EstimateRequest,
    EstimateResult,
    Measurement,
)

_KEPT_STRUCTURES = 8


def estimate_series(
    model: Model, measurements: Measurements, request: EstimateRequest, progress: Progress
) -> EstimateResult:
    """A snapshot that cannot be solved is reported, and does not lose the others.

    Each starts from the case's own statuses, so a branch may be found to trip and to come back.
    """
    messages, base = request.measurements, model.grid.base_mva
    times, always = snapshots_of(messages)
    request_limits.require_at_most(
        "measurements", "values", 2 * len(times) * model.size, request_limits.RECORDED_VALUES
    )
    estimators: dict[bytes, Estimator] = {}
    snapshots = []
    solved: list[tuple[EstimatedSnapshot, Flags, Reals]] = []
    latest: tuple[CheckedEstimate, list[Measurement]] | None = None
    times_by_finding = defaultdict[str, list[str]](list)
    for done, (seconds, timed) in enumerate(times.items()):
        snapshot = EstimatedSnapshot(time=messages[timed[0]].time)
        snapshots.append(snapshot)
        progress(done / len(times), f"Snapshot {snapshot.time}")
        rows = np.sort(np.append(always, timed))
        own, read = [messages[row] for row in rows.tolist()], measurements.take(rows)
        try:
            checked = estimate_with_statuses(model, read, own, request.options, quiet, estimators)
        except NoSolutionError as error:
            snapshot.failure = str(error)
            continue
        if len(estimators) > _KEPT_STRUCTURES:
            del estimators[next(iter(estimators))]
        latest = checked, own
        estimate = checked.estimate
        state = estimate.state
        if checked.correction:
            times_by_finding[checked.correction.status_text].append(snapshot.time)
        seen = estimate.coverage.island >= 0
        snapshot.observable = estimate.coverage.complete
        snapshot.lowest_vm_pu = state.vm[seen].min()
        snapshot.losses_mw = state.branch_losses.sum() * base
        snapshot.bad_measurements.extend(bad_measurements(estimate.bad_data.bad, read, own))
        snapshot.unused_measurements.extend(
            name_of(own[row]) for row in np.flatnonzero(~estimate.coverage.used).tolist()
        )
        totals = np.array([seconds - next(iter(times)), snapshot.losses_mw])
        known = np.concatenate([np.ones(2, np.bool_), seen, seen & state.has_angle])
        solved.append((snapshot, known, np.concatenate([totals, state.vm, np.degrees(state.va)])))
    if latest is None:
        first = snapshots[0]
        raise NoSolutionError(f"No snapshot has an estimate. At {first.time}: {first.failure}")

    checked, own = latest
    result = estimate_result(checked.estimate, own, request)
    add_topology(result, checked, own, request, quiet)
    for finding, when in times_by_finding.items():
        result.notes.append(f"The estimate has {finding}, as the meters imply, at {listed(when)}.")
    result.snapshots.extend(snapshots)
    last, shown, _ = solved[-1]
    alike = (one for one in solved if one[0].observable >= last.observable)
    table = np.array([row for _, known, row in alike if known[shown].all()])
    ids = model.grid.buses.ids[: model.size]
    names = ["time_s", "losses_mw", *(f"{q}:{bus}" for q in ("vm_pu", "va_deg") for bus in ids)]
    for k in np.flatnonzero(shown):
        result.series.columns.add(name=names[k], values=table[:, k].tolist())
    if snapshots[-1].failure:
        result.notes.append(f"The latest snapshot has no estimate. The state is at {last.time}.")
    if left_out := len(snapshots) - len(table):
        result.notes.append(f"Snapshots left out of the series for want of voltages: {left_out}.")
    return result


def snapshots_of(measurements: Sequence[Measurement]) -> tuple[dict[float, list[int]], Indices]:
    """The rows at each time in seconds, earliest first, and the rows that have no time."""
    by_text: dict[str, list[int]] = {"": []}
    for row, measurement in enumerate(measurements):
        by_text.setdefault(measurement.time, []).append(row)
    always = np.array(by_text.pop(""), np.int64)
    times: dict[float, list[int]] = {}
    first_form = ""
    for text, rows in by_text.items():
        place = place_of(measurements, rows[0], "measurements")
        seconds, form = _seconds(text, place)
        if form != (first_form := first_form or form):
            cause = f'"{text}" is {form}, but the first time is {first_form}. Write all alike.'
            raise InvalidInputError(place, cause)
        times.setdefault(seconds, []).extend(rows)
    return dict(sorted(times.items())), always


def _seconds(text: str, place: str) -> tuple[float, str]:
    """A time, and the form in which it is written."""
    try:
        if isfinite(seconds := float(text)):
            return seconds, "a number of seconds"
    except ValueError:
        pass
    for day, form in (("", "a date"), ("1970-01-01T", "a time of day")):
        try:
            moment = datetime.fromisoformat(day + text)
        except ValueError:
            continue
        zone = "with a time zone" if moment.tzinfo else "with no time zone"
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), f"{form} {zone}"
    cause = f'"{text}" is not a time. Give seconds, or a form such as 2024-03-31T14:15:00.'
    raise InvalidInputError(place, cause)
