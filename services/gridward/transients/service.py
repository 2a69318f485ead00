"""The RPCs of `TransientsService`."""

from collections import defaultdict

import numpy as np

from gridward import request_limits
from gridward.arrays import Reals
from gridward.errors import InvalidInputError
from gridward.network import Grid, grid_of
from gridward.network.sample import sample_network
from gridward.phases.model import FeederModel
from gridward.progress import part_of, quiet
from gridward.rpc import Call, Handlers
from gridward.transients import faults, feeder_faults
from gridward.transients.advice import advise
from gridward.transients.assessment import BAND_PU, assess
from gridward.transients.breakers import find_switched
from gridward.transients.fault_paths import TO_EARTH
from gridward.transients.grid_layout import GridLayout
from gridward.transients.results import waveform_result
from gridward.transients.waveforms import simulate
from gridward.v1 import transients_pb2 as api
from gridward.v1.network_pb2 import Network

_POINTS, _MOST_POINTS, _MOST_BANKS = 18, 3600, 200


def _fault_model(request: api.ShortCircuitRequest | api.SagSweepRequest) -> GridLayout:
    if request.phases:
        raise InvalidInputError("phases", "only a feeder's fault has a choice of phases.")
    grid = grid_of(request.network)
    outages = grid.all_out(request.outages)
    to_earth = request.type in TO_EARTH
    return GridLayout(grid, outages, to_earth, request.assume_missing, motors_feed=True)


def short_circuit(request: api.ShortCircuitRequest, call: Call) -> api.ShortCircuitResult:
    if request.network.HasField("feeder"):
        return feeder_faults.short_circuit(request)
    return faults.short_circuit(_fault_model(request), request)


def sag_sweep(request: api.SagSweepRequest, call: Call) -> api.SagSweepResult:
    if request.network.HasField("feeder"):
        return feeder_faults.sag_sweep(request, call.progress)
    return faults.sag_sweep(_fault_model(request), request, call.progress)


def _case_of(network: Network) -> Grid | FeederModel:
    return FeederModel(network) if network.HasField("feeder") else grid_of(network)


def waveform(request: api.WaveformRequest, call: Call) -> api.WaveformResult:
    return waveform_result(
        simulate(_case_of(request.network), request.scenario, call.progress), request.scenario
    )


def closing_sweep(request: api.ClosingSweepRequest, call: Call) -> api.ClosingSweepResult:
    case, points = _case_of(request.network), request.points or _POINTS
    result = api.ClosingSweepResult()
    request_limits.require_at_most("points", "instants", points, _MOST_POINTS)
    if not request.scenario.closes:
        raise InvalidInputError("scenario.closes", "there is no closing to sweep.")
    cycle_s, worst = 0.0, None
    for point in range(points):
        scenario = api.SwitchingScenario()
        scenario.CopyFrom(request.scenario)
        for closing in scenario.closes:
            closing.at_s += cycle_s * point / (2 * points)
        run = simulate(case, scenario, part_of(call.progress, point, points))
        judged, cycle_s = (
            waveform_result(run, scenario, with_series=False),
            2 * np.pi / run.model.circuit.omega,
        )
        highest = max(judged.assessment.buses, key=lambda bus: bus.peak_pu)
        inrush = max(max(breaker.peak_a) for breaker in judged.breakers)
        result.trials.add(
            delay_deg=180 * point / points,
            peak_pu=highest.peak_pu,
            bus=highest.bus,
            inrush_a=inrush,
        )
        if worst is None or highest.peak_pu > worst[0]:
            worst = highest.peak_pu, run, scenario
    if worst:
        result.worst.CopyFrom(waveform_result(*worst[1:]))
    result.notes.extend(result.worst.notes)
    return result


def assess_recording(request: api.AssessRecordingRequest, call: Call) -> api.AssessRecordingResult:
    columns = {column.name: np.array(column.values) for column in request.series.columns}
    times, voltages = columns.get("time_s"), defaultdict[str, dict[str, Reals]](dict)
    wanted = [name for name in columns if name.startswith("v_kv:") and name.count(":") > 1]
    if times is None or not wanted or any(len(columns[name]) != len(times) for name in wanted):
        raise InvalidInputError(
            "series", "give time_s, and columns v_kv:BUS:PHASE of the same length."
        )
    if request.frequency_hz <= 0:
        raise InvalidInputError("frequency_hz", "give the nominal frequency.")
    whole = np.isfinite([times, *(columns[name] for name in wanted)]).all(0)
    if (
        whole.sum() < 2
        or not (np.diff(times[whole]) > 0).all()
        or np.diff(times[whole]).max() > 0.125 / request.frequency_hz
    ):
        raise InvalidInputError(
            "series", "time_s must rise, with at least 8 whole samples in every cycle."
        )
    for name in wanted:
        bus, _, phase = name.removeprefix("v_kv:").rpartition(":")
        voltages[bus][phase] = columns[name][whole]
    nominal = {
        bus: request.nominal_kv.get(bus) or request.nominal_kv.get("", 0) for bus in voltages
    }
    for bus in (bus for bus, kv in nominal.items() if kv <= 0):
        raise InvalidInputError("nominal_kv", f'give the nominal voltage of "{bus}", line to line.')
    assessment = assess(times[whole], voltages, nominal, request.frequency_hz, request.limits)
    notes = [f"Samples with a missing value are left out: {np.sum(~whole):,}."] * (not whole.all())
    return api.AssessRecordingResult(assessment=assessment, notes=notes)


def bank_advice(request: api.BankAdviceRequest, call: Call) -> api.BankAdviceResult:
    grid = grid_of(request.network)
    shunts = zip(grid.shunts.names, request.network.shunts, strict=True)
    names = request.banks or [
        name for name, shunt in shunts if shunt.q_mvar > 0 and shunt.out_of_service
    ]
    banks = list(
        dict.fromkeys(find_switched(grid, name, f"banks[{k}]") for k, name in enumerate(names))
    )
    if not banks:
        raise InvalidInputError("banks", "no capacitor bank is open. Name the ones to try.")
    request_limits.require_at_most("banks", "banks", len(banks), _MOST_BANKS)
    for bank in banks:
        if bank.kind != "shunt" or request.network.shunts[bank.position].q_mvar <= 0:
            raise InvalidInputError("banks", f"{bank.name} is not a capacitor bank.")
    vm_max = request.vm_max_pu if request.HasField("vm_max_pu") else BAND_PU[1]
    return advise(
        grid, banks, grid.outages(request.outages), vm_max, request.assume_missing, call.progress
    )


HANDLERS: Handlers = {
    "ShortCircuit": short_circuit,
    "SagSweep": sag_sweep,
    "Waveform": waveform,
    "ClosingSweep": closing_sweep,
    "AssessRecording": assess_recording,
    "BankAdvice": bank_advice,
}


def warm_up() -> None:
    """Compile this service's kernels."""
    simulate(
        grid_of(sample_network()), api.SwitchingScenario(until_s=0.001, assume_missing=True), quiet
    )
