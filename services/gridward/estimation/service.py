"""The RPCs of `EstimationService`."""

import numpy as np

from gridward.columns import Tables
from gridward.errors import InvalidInputError
from gridward.estimation import comparison, placement, reduction, simulation
from gridward.estimation.estimator import Estimator
from gridward.estimation.measurements import readings_in
from gridward.estimation.model import Model
from gridward.estimation.results import estimate_result
from gridward.estimation.series import estimate_series, namer
from gridward.network import grid_of
from gridward.network.sample import sample_network
from gridward.progress import quiet
from gridward.rpc import Call, Handlers
from gridward.v1 import estimation_pb2 as messages


def estimate(request: messages.EstimateRequest, call: Call) -> messages.EstimateResult:
    model, measurements = Model(grid_of(request.network)), request.measurements
    if not measurements:
        raise InvalidInputError("measurements", "there are no readings to estimate from.")
    table = Tables(request)["measurements"]
    readings = readings_in(model, table, measurements, "measurements")
    if table.has("time").any():
        return estimate_series(model, readings, request, call.progress)
    estimator = Estimator(model, readings, request.options)
    found = estimator.estimate(readings, call.progress, namer(measurements))
    return estimate_result(found, measurements, request, table)


def reduce(request: messages.ReduceRequest, call: Call) -> messages.ReduceResult:
    return reduction.reduce(grid_of(request.network), request.keep_buses, request.measurements)


def simulate_readings(
    request: messages.SimulateReadingsRequest, call: Call
) -> messages.SimulateReadingsResult:
    truth, meters = simulation.truth_of(grid_of(request.network)), list(request.meters)
    if not meters:
        readings, meters = simulation.full_set(truth, request.accuracy)
    elif request.accuracy.ListFields():
        raise InvalidInputError("accuracy", "the meters that are given have their own sigmas.")
    else:
        readings = truth.read_by(meters, "meters")
    if not request.exact:
        readings = simulation.with_noise(readings, np.random.default_rng(request.seed))
    return messages.SimulateReadingsResult(
        measurements=simulation.as_measurements(readings, meters), notes=truth.notes
    )


def compare_meters(
    request: messages.CompareMetersRequest, call: Call
) -> messages.CompareMetersResult:
    return comparison.compare(simulation.truth_of(grid_of(request.network)), request, call.progress)


def place_meters(request: messages.PlaceMetersRequest, call: Call) -> messages.PlaceMetersResult:
    return placement.place(simulation.truth_of(grid_of(request.network)), request, call.progress)


HANDLERS: Handlers = {
    "Estimate": estimate,
    "Reduce": reduce,
    "SimulateReadings": simulate_readings,
    "CompareMeters": compare_meters,
    "PlaceMeters": place_meters,
}


def warm_up() -> None:
    """Compile this service's kernels."""
    network, call = sample_network(), Call(quiet, lambda part: None)
    read = simulate_readings(messages.SimulateReadingsRequest(network=network), call)
    estimate(messages.EstimateRequest(network=network, measurements=read.measurements), call)
