"""The RPCs of `DynamicsService`."""

import time

import numpy as np

from gridward.arrays import Reals
from gridward.dynamics import clearing, monitor, ranking, simulation
from gridward.messages import add_columns
from gridward.network import grid_of
from gridward.network.sample import sample_network
from gridward.progress import Progress
from gridward.rpc import Call, Handlers, Share, Splittable
from gridward.v1.common_pb2 import Series
from gridward.v1.dynamics_pb2 import (
    ClearingTimeRequest,
    ClearingTimeResult,
    DynamicScenario,
    RankFaultsRequest,
    RankFaultsResult,
    SimulateRequest,
    SimulateResult,
)

_SEND_EVERY_S = 0.25
_SEND_EVERY_VALUES = 2**20
_BUS_RUNS_OF_A_PART = 1000  # Buses times runs: a few tenths of a second.
_RUNS_OF_A_SEARCH = 10


class _Stream:
    """Gathers rows, and sends them on a few times a second."""

    def __init__(self, call: Call) -> None:
        self._call, self._sent = call, time.monotonic()
        self._names: list[str] = []
        self._batches: list[Reals] = []

    def take(self, names: list[str], rows: Reals) -> None:
        self._names = names
        self._batches.append(rows)
        full = sum(batch.size for batch in self._batches) > _SEND_EVERY_VALUES
        if full or time.monotonic() > self._sent + _SEND_EVERY_S:
            self._call.emit(self.drain())
            self._sent = time.monotonic()

    def drain(self) -> SimulateResult:
        """A result with the rows so far."""
        result = SimulateResult(series=Series())
        if self._batches:
            add_columns(result.series, zip(self._names, np.vstack(self._batches).T, strict=True))
        self._batches.clear()
        return result


def simulate(request: SimulateRequest, call: Call) -> SimulateResult:
    stream = _Stream(call)
    run = simulation.simulate(
        grid_of(request.network), request.scenario, call.progress, stream.take
    )
    rest = SimulateResult(
        outcome=run.outcome,
        events=run.events,
        notes=run.notes,
        warnings=run.warnings,
        relays=[relay.outcome for relay in run.relays],
        relay_readings=[reading for relay in run.relays for reading in relay.readings],
    )
    result = stream.drain()
    result.MergeFrom(rest)
    return result


def clearing_time(request: ClearingTimeRequest, call: Call) -> ClearingTimeResult:
    system = simulation.prepare(grid_of(request.network), request.scenario)
    search = request.longest_s or clearing.LONGEST_S, request.resolution_s or clearing.RESOLUTION_S
    result = clearing.clearing_time(system, request.scenario, *search, call.progress)
    result.notes.extend(system.notes)
    result.warnings.extend(simulation.warnings_of(system, request.scenario))
    return result


def _count_parts(request: RankFaultsRequest) -> int:
    faults = len(request.scenario.faults)
    runs = faults * (_RUNS_OF_A_SEARCH if request.clearing_times else 1)
    return min(faults, runs * (len(request.network.buses) + 50) // _BUS_RUNS_OF_A_PART)


def _run_part(request: RankFaultsRequest, share: Share, progress: Progress) -> RankFaultsResult:
    scenario = request.scenario
    system, chosen = (
        simulation.prepare(grid_of(request.network), scenario),
        share.of(len(scenario.faults)),
    )
    rows = ranking.run_faults(system, scenario, chosen, request.clearing_times, progress)
    warnings = simulation.warnings_of(system, scenario)
    return RankFaultsResult(faults=rows, notes=system.notes, warnings=warnings)


def _rank(_: RankFaultsRequest, parts: list[RankFaultsResult]) -> RankFaultsResult:
    rows = ranking.worst_first(row for part in parts for row in part.faults)
    return RankFaultsResult(faults=rows, notes=parts[0].notes, warnings=parts[0].warnings)


HANDLERS: Handlers = {
    "Simulate": simulate,
    "ClearingTime": clearing_time,
    "RankFaults": Splittable(_count_parts, _run_part, RankFaultsResult, _rank),
    "Monitor": monitor.converse,
    "MonitorRecording": lambda request, call: monitor.replay(request, call.progress),
}


def warm_up() -> None:
    """Compile this service's kernels."""
    network = sample_network()
    network.generators[0].dynamics.add(model="GENCLS", parameters={"h": 0, "d": 0})
    simulation.simulate(grid_of(network), DynamicScenario(until_s=0.1))
    monitor.warm_up()
