"""A request to estimate a feeder: one snapshot, or each of a time series."""

from collections.abc import Sequence

import numpy as np

from gridward import request_limits
from gridward.errors import InvalidInputError, NoSolutionError, listed
from gridward.estimation.feeder.banks import with_banks_as_read
from gridward.estimation.feeder.estimator import FeederEstimate, FeederEstimator, starting_flow
from gridward.estimation.feeder.handover import estimated_network
from gridward.estimation.feeder.results import feeder_result
from gridward.estimation.feeder.sites import Sites, What
from gridward.estimation.feeder.wrong_phase import wrong_phases
from gridward.estimation.feeder.wrong_switch import wrong_switch
from gridward.estimation.measurements import Measurements, name_of, namer
from gridward.estimation.series import snapshots_of
from gridward.estimation.signs import check_signs
from gridward.messages import series_of
from gridward.phases.model import FeederModel
from gridward.phases.nodes import phase_text
from gridward.progress import Progress, part_of
from gridward.v1.estimation_pb2 import (
    EstimatedSnapshot,
    EstimateRequest,
    EstimateResult,
    Measurement,
)


def estimate_feeder(request: EstimateRequest, progress: Progress) -> EstimateResult:
    if request.include_state:
        raise InvalidInputError(
            "include_state", "a feeder's state is a network. Use include_network."
        )
    model, messages = FeederModel(request.network), list(request.measurements)
    sites = Sites(model)
    measurements, flow = sites.read(messages, "measurements"), starting_flow(model)
    times, always = snapshots_of(messages)
    if not times:
        estimator = FeederEstimator(flow, sites, measurements, request.options)
        return _finished(*_snapshot(estimator, measurements, messages, progress), request)

    request_limits.require_at_most(
        "measurements", "values", len(times) * len(flow.voltage), request_limits.RECORDED_VALUES
    )
    snapshots, rows_by_time, last, meters = [], {}, None, b""
    for done, (seconds, timed) in enumerate(times.items()):
        snapshots.append(snapshot := EstimatedSnapshot(time=messages[timed[0]].time))
        rows = np.sort(np.append(always, timed))
        own, read = [messages[row] for row in rows.tolist()], measurements.take(rows)
        try:
            if meters != read.layout:
                estimator, meters = FeederEstimator(flow, sites, read, request.options), read.layout
            report = part_of(progress, done, len(times), f"Snapshot {snapshot.time}")
            last = _snapshot(estimator, read, own, report)
        except NoSolutionError as error:
            snapshot.failure = str(error)
            continue
        result = last[1]
        vm = {f"vm_pu:{o.bus}.{o.phase}": o.vm_pu for o in result.phases if o.vm_pu and o.energised}
        snapshot.observable, snapshot.losses_mw = result.observable, result.losses_mw
        snapshot.lowest_vm_pu = min(vm.values())
        snapshot.bad_measurements.extend(result.bad_measurements)
        snapshot.unused_measurements.extend(o.id for o in result.measurements if o.explanation)
        rows_by_time[seconds - next(iter(times))] = {"losses_mw": result.losses_mw, **vm}
    if last is None:
        raise NoSolutionError(
            f"No snapshot has an estimate. At {snapshots[0].time}: {snapshots[0].failure}"
        )
    result, names = _finished(*last, request), list(rows_by_time.values())[-1].keys()
    whole = {time: row for time, row in rows_by_time.items() if names <= row.keys()}
    columns = {name: np.array([row[name] for row in whole.values()]) for name in names}
    result.series.CopyFrom(series_of({"time_s": np.array(list(whole)), **columns}))
    result.snapshots.extend(snapshots)
    if snapshots[-1].failure:
        result.notes.append(
            "The latest snapshot has no estimate. The state is that of an earlier one."
        )
    if left_out := len(snapshots) - len(whole):
        result.notes.append(f"Snapshots left out of the series for want of voltages: {left_out}.")
    return result


def _snapshot(
    estimator: FeederEstimator,
    measurements: Measurements,
    messages: Sequence[Measurement],
    progress: Progress,
) -> tuple[FeederEstimate, EstimateResult]:
    """Bad measurements are put down to their phases or to a switch, where that explains them."""
    estimator = with_banks_as_read(estimator, measurements)
    found, relabelled, failure = None, dict[int, tuple[int, ...]](), None
    try:
        found = estimator.estimate(measurements, progress, namer(messages))
    except NoSolutionError as error:
        failure = error
    sign_notes = _check_signs(estimator, measurements, messages, found)
    if found:
        found, relabelled = wrong_phases(estimator, found)
    if switched := wrong_switch(estimator, measurements, found, relabelled, progress):
        found, relabelled = wrong_phases(switched.estimator, switched.estimate)
    if found is None:
        raise failure or NoSolutionError
    result, elements = feeder_result(found, messages), found.flow.model.elements
    result.notes.extend(sign_notes)
    for row, phases in relabelled.items():
        stated = phase_text(estimator.sites[measurements.terminal[row]].phases)
        result.wrong_phases.add(
            id=name_of(messages[row]), phase=stated, likely_phase=phase_text(phases)
        )
    if switched:
        wrong = result.wrong_switch
        wrong.element, wrong.likely_closed = elements[switched.element].id, switched.closed
        wrong.explains.extend(name_of(messages[row]) for row in switched.explains)
        wrong.alternatives.extend(elements[k].id for k in switched.alternatives)
    return found, result


def _check_signs(
    estimator: FeederEstimator,
    measurements: Measurements,
    messages: Sequence[Measurement],
    found: FeederEstimate | None,
) -> list[str]:
    model, sites = estimator.metering.model, estimator.sites
    at = model.nodes.bus[np.maximum(model.loads.start, model.loads.end)]
    makers = {
        *at[model.loads.sign < 0].tolist(),
        *(model.nodes.bus[o.nodes[0]] for o in model.supplies),
    }
    places = [sites[number] for number in measurements.terminal.tolist()]
    injected = np.array([site.what == What.INJECTION for site in places])
    of_load = injected & np.array([site.bus not in makers for site in places])
    return check_signs(
        estimator.wls, measurements, messages, injected, of_load, found.bad_data if found else None
    )


def _finished(
    found: FeederEstimate, result: EstimateResult, request: EstimateRequest
) -> EstimateResult:
    if request.include_network:
        if not result.observable:
            raise NoSolutionError(
                "The whole network's state is needed. The measurements "
                "do not determine the voltage at "
                f"{listed(result.unobservable_buses)}. These further measurements would: "
                f"{listed(meter.id for meter in result.missing_measurements)}."
            )
        result.network.CopyFrom(estimated_network(found.wls.space, found.bad_data.fit.state))
    return result
