"""The RPCs of `OscillationService`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridward import request_limits
from gridward.devices import LinearModel, Port, linearise
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.messages import series_of
from gridward.network import Element, Grid, grid_of
from gridward.network.sample import sample_network
from gridward.oscillation import outages, responses, signals
from gridward.oscillation.aesops import Start
from gridward.oscillation.band import band_of
from gridward.oscillation.dense import all_modes
from gridward.oscillation.design import design_stabilisers
from gridward.oscillation.modes import DENSE_UP_TO, all_notes, find_modes
from gridward.oscillation.recording import ringdown_result
from gridward.oscillation.shapes import Describer
from gridward.oscillation.tuning import Limits
from gridward.progress import Progress, part_of
from gridward.rpc import Call, Handlers, Share, Splittable
from gridward.v1 import oscillation_pb2 as api

_ENOUGH_DAMPING_PCT = 5
_MACHINE_OUTAGES_A_PART = 30
_MOST_FREQUENCIES = 100_000


def _setting(request: Any, name: str, default: float, below: float = np.inf) -> float:
    field = request.DESCRIPTOR.fields_by_name[name]
    given = request.HasField(name) if field.has_presence else getattr(request, name)
    value = getattr(request, name) if given else default
    if not 0 < value < below:
        raise InvalidInputError(
            name, "must be above 0" + f" and below {below:g}" * (below < np.inf) + "."
        )
    return float(value)


def _enough(request: api.ModesRequest | api.OutageDampingRequest) -> float:
    return request.damping_min_pct if request.HasField("damping_min_pct") else _ENOUGH_DAMPING_PCT


def modes(request: api.ModesRequest, call: Call) -> api.ModesResult:
    band, model = band_of(request.band), linearise(grid_of(request.network), request.swing_equation)
    if request.starts and request.method not in (
        api.MODE_METHOD_UNSPECIFIED,
        api.MODE_METHOD_AESOPS,
    ):
        raise InvalidInputError("starts", "they are for the AESOPS method alone.")
    starts = []
    for k, start in enumerate(request.starts):
        name = model.point.grid.element(start.machine, f"starts[{k}]", ["gen"]).name
        if name not in model.machines.names or start.frequency_hz <= 0:
            raise InvalidInputError(
                f"starts[{k}]", "it needs a machine that swings, and a frequency above 0."
            )
        starts.append(Start(model.machines.names.index(name), start.frequency_hz))
    method = api.MODE_METHOD_AESOPS if starts else request.method
    result = find_modes(model, band, method, starts, call.progress)
    result.damping_min_pct = _enough(request)
    return result


def _outage_list(grid: Grid, request: api.OutageDampingRequest) -> Sequence[Sequence[Element]]:
    return grid.outages(request.outages) or grid.single_outages(branches_only=True)


def _damping_count(request: api.OutageDampingRequest) -> int:
    count = len(_outage_list(grid_of(request.network), request))
    return min(count, count * len(request.network.generators) // _MACHINE_OUTAGES_A_PART)


def _damping_part(
    request: api.OutageDampingRequest, share: Share, progress: Progress
) -> api.OutageDampingResult:
    grid, band, result = grid_of(request.network), band_of(request.band), api.OutageDampingResult()
    listed, swing = _outage_list(grid, request), request.swing_equation
    if share.part == 0:
        result.notes.extend(all_notes(linearise(grid, swing)))
        result.intact.CopyFrom(
            outages.damping_after(grid, (), band, swing, part_of(progress, 0, len(listed) + 1))
        )
    wanted = share.of(len(listed))
    for done, k in enumerate(wanted):
        within = part_of(progress, done, len(wanted), listed[k][0].name)
        within(0, "")
        result.outages.append(outages.damping_after(grid, listed[k], band, swing, within))
    return result


def _damping_combine(
    request: api.OutageDampingRequest, parts: list[api.OutageDampingResult]
) -> api.OutageDampingResult:
    rows = sorted((row for part in parts for row in part.outages), key=outages.rank)
    return api.OutageDampingResult(
        intact=parts[0].intact, outages=rows, damping_min_pct=_enough(request), notes=parts[0].notes
    )


def stabilisers(request: api.DesignStabilisersRequest, call: Call) -> api.DesignStabilisersResult:
    most, gain = request.most_stabilisers or 10, _setting(request, "gain_max", 100)
    bounds = Limits(most, gain, _setting(request, "washout_s", 10))
    band, target = (
        band_of(request.band)._replace(damping_below=1),
        _setting(request, "target_pct", 10, 100) / 100,
    )
    return design_stabilisers(
        grid_of(request.network),
        request.machines,
        band,
        target,
        bounds,
        request.swing_equation,
        call.progress,
    )


def _dense_model(request: Any) -> tuple[LinearModel, list[str]]:
    model = linearise(grid_of(request.network), request.swing_equation)
    request_limits.require_at_most(
        "network", "states for a dense model", int(model.differential.sum()), DENSE_UP_TO
    )
    return model, all_notes(model)


def _ports(model: LinearModel, request: Any, field: str) -> list[Port]:
    named = enumerate(getattr(request, field))
    return list(
        dict.fromkeys(signals.port_of(model.point.grid, text, f"{field}[{k}]") for k, text in named)
    )


def free_motion(request: api.FreeMotionRequest, call: Call) -> api.FreeMotionResult:
    if bool(request.initial) == request.HasField("mode_hz"):
        raise InvalidInputError("initial", "give either initial states or a mode, and not both.")
    model, notes = _dense_model(request)
    outputs, result = (
        _ports(model, request, "outputs") or signals.speeds(model),
        api.FreeMotionResult(notes=notes),
    )
    until_s, step_s = _setting(request, "until_s", 10), _setting(request, "step_s", 0.02)
    request_limits.require_at_most(
        "until_s", "values", until_s / step_s * (len(outputs) + 1), request_limits.RECORDED_VALUES
    )
    times = step_s * np.arange(max(round(until_s / step_s), 1) + 1, dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        if request.initial:
            initial = np.zeros(model.differential.sum())
            for text, value in request.initial.items():
                initial[signals.state_row(model, text, "initial")] = value
            rows = responses.free_motion(model, initial, outputs, times, call.progress)
        else:
            hertz = _setting(request, "mode_hz", 0)
            near = band_of(api.ModeBand(min_hz=hertz / 1.25, max_hz=hertz * 1.25))
            pairs = [
                pair for pair in all_modes(model, near, call.progress) if near.holds(pair.value)
            ]
            if not pairs:
                raise NoSolutionError(f"There is no mode near {hertz:g} Hz.")
            pair = min(
                pairs,
                key=lambda pair: (
                    abs(pair.value.imag - 2 * np.pi * hertz) + abs(pair.value.real) / 100
                ),
            )
            rows = responses.mode_motion(model, pair, outputs, times)
            result.mode.CopyFrom(Describer(model).mode(pair))
    result.series.CopyFrom(
        series_of(
            {"time_s": times} | dict(zip(map(signals.port_name, outputs), rows.T, strict=True))
        )
    )
    return result


def transfer_function(
    request: api.TransferFunctionRequest, call: Call
) -> api.TransferFunctionResult:
    request_limits.require_at_most(
        "frequencies_hz", "frequencies", len(request.frequencies_hz), _MOST_FREQUENCIES
    )
    hertz = (
        np.array(request.frequencies_hz) if request.frequencies_hz else np.geomspace(0.01, 10, 400)
    )
    if hertz.min() <= 0:
        raise InvalidInputError("frequencies_hz", "all must be above 0.")
    model = linearise(grid := grid_of(request.network), request.swing_equation)
    source, output = (
        signals.port_of(grid, request.input, "input"),
        signals.port_of(grid, request.output, "output"),
    )
    response = responses.frequency_response(model, source, output, hertz, call.progress)
    columns = {
        "frequency_hz": hertz,
        "gain": abs(response),
        "phase_deg": np.degrees(np.unwrap(np.angle(response))),
    }
    return api.TransferFunctionResult(
        input=signals.port_name(source),
        output=signals.port_name(output),
        series=series_of(columns),
        notes=all_notes(model),
    )


def state_space(request: api.StateSpaceRequest, call: Call) -> api.StateSpaceResult:
    model, notes = _dense_model(request)
    references = [(name, "vref") for name in model.machines.names if model.has(name, "vref")]
    inputs = _ports(model, request, "inputs") or references
    outputs = _ports(model, request, "outputs") or signals.speeds(model)
    a, b, c, d = (matrix.ravel().tolist() for matrix in model.state_space(inputs, outputs))
    return api.StateSpaceResult(
        states=signals.state_names(model),
        inputs=map(signals.port_name, inputs),
        outputs=map(signals.port_name, outputs),
        a=a,
        b=b,
        c=c,
        d=d,
        notes=notes,
    )


HANDLERS: Handlers = {
    "Modes": modes,
    "OutageDamping": Splittable(
        _damping_count, _damping_part, api.OutageDampingResult, _damping_combine
    ),
    "DesignStabilisers": stabilisers,
    "FreeMotion": free_motion,
    "TransferFunction": transfer_function,
    "StateSpace": state_space,
    "Ringdown": lambda request, _: ringdown_result(request),
}


def warm_up() -> None:
    """Compile this service's kernels."""
    network = sample_network()
    network.sources.add(bus="2")
    network.generators[0].dynamics.add(
        model="CLASSICAL", parameters={"h": 3, "d": 1, "ra": 0, "xdp": 0.3}
    )
    find_modes(linearise(grid_of(network)), band_of(api.ModeBand()))
