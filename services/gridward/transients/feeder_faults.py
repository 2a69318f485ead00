"""Faults on an unbalanced feeder, with its taps as they were. Each load keeps to its own law."""

import numpy as np

from gridward.arrays import Complexes, Indices, sum_by
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.messages import add_rows
from gridward.phases.controls import settle
from gridward.phases.flow import PhaseSolver
from gridward.phases.model import FeederModel
from gridward.phases.nodes import phase_text
from gridward.phases.results import Gauges
from gridward.progress import Progress
from gridward.transients import faults
from gridward.transients.fault_paths import TO_EARTH, paths_of
from gridward.v1 import transients_pb2 as api

_TOLERANCE = 1e-5  # pu
_MOST_STEPS = 200


class FaultedFeeder:
    def __init__(self, request: api.ShortCircuitRequest | api.SagSweepRequest) -> None:
        self.paths, self._ohm = (
            paths_of(request.type, request.r_ohm),
            complex(request.r_ohm, request.x_ohm),
        )
        self.named = self.paths.named(request.phases, "phases")
        self.model = model = FeederModel(request.network, request.outages)
        self.solver = PhaseSolver(model)
        self.flow, self.notes = settle(self.solver).flow, list(request.network.notes)
        if (model.loads.sign < 0).any():
            self.notes.append(
                "Generators keep to their law in the power flow: no reactance of a machine, "
                "or limit of an inverter, is modelled."
            )

    def live_phases(self, bus: int) -> list[int]:
        nodes = self.model.nodes
        return [p for p in nodes.phases_of(bus) if self.model.live[nodes.index[bus, p]]]

    def phases_at(self, bus: int) -> list[int]:
        """Empty if the bus lacks those that the fault needs."""
        return self.paths.phases_among(self.live_phases(bus), self.named)

    def nodes_of(self, bus: int, phases: list[int]) -> Indices:
        return np.array([self.model.nodes.index[bus, phase] for phase in phases], np.int64)

    def fault(self, bus: int, phases: list[int]) -> tuple[Complexes, Complexes]:
        """The kA from each of these phases into the fault, and every node's voltage."""
        nodes, kv = self.nodes_of(bus, phases), self.model.nodes.base_kv[bus]
        unit = np.zeros((len(self.flow.voltage), len(nodes)), np.complex128)
        unit[nodes, range(len(nodes))] = 1
        paths = self.paths._replace(weights=self.paths.weights[:, self.paths.involved])
        column, voltage = self.solver.impedance_times(unit), self.flow.voltage
        for _ in range(_MOST_STEPS):
            before, unfaulted = voltage, self.solver.with_loads_at(voltage)
            current, voltage = faults.with_fault(unfaulted, column, nodes, paths, self._ohm / kv**2)
            if abs(voltage - before).max() < _TOLERANCE:
                return current / kv, voltage
        raise NoSolutionError(
            f"With a fault at bus {self.model.nodes.ids[bus]}, the loads find no steady state."
        )


def short_circuit(request: api.ShortCircuitRequest) -> api.ShortCircuitResult:
    feeder = FaultedFeeder(request)
    model, nodes = feeder.model, feeder.model.nodes
    bus = nodes.find_bus(request.bus, "bus")
    if not (phases := feeder.phases_at(bus)):
        live = ", ".join(phase_text(feeder.live_phases(bus))) or "none"
        cause = f'bus "{request.bus}" lacks a phase for this fault. Its live phases are: {live}.'
        raise InvalidInputError("bus", cause)
    into_fault, voltage = feeder.fault(bus, phases)
    current = sum_by(np.array(phases) - 1, into_fault, 3)
    result = api.ShortCircuitResult(
        bus=nodes.ids[bus],
        type=request.type,
        phases=phases,
        currents_ka=abs(current),
        current_angles_deg=np.angle(current, deg=True),
        earth_current_ka=abs(current.sum()),
        notes=feeder.notes,
    )
    healthy = feeder.nodes_of(bus, [p for p in feeder.live_phases(bus) if p not in phases])
    if request.type in TO_EARTH and len(healthy):
        result.earth_fault_factor = abs(voltage[healthy] / feeder.flow.voltage[healthy]).max()
    faults.add_voltages(
        result, nodes.ids, np.append(voltage, 0)[nodes.of_phase], nodes.of_phase.min(axis=1) >= 0
    )
    gauges = Gauges(model)
    ka = gauges.conductors @ feeder.solver.currents(voltage) * gauges.amperes / 1e3
    own = nodes.number[gauges.node] <= 3
    slot = 3 * gauges.element[own] + nodes.number[gauges.node[own]] - 1
    by_branch = sum_by(slot, ka[own], 3 * model.branches).reshape(-1, 3)[model.conducts]
    add_rows(
        result.branches,
        element=[model.elements[k].id for k in np.flatnonzero(model.conducts)],
        **{f"i{phase}_ka": abs(by_branch[:, k]) for k, phase in enumerate("abc")},
        residual_ka=abs(by_branch.sum(axis=1)),
    )
    return result


def sag_sweep(request: api.SagSweepRequest, progress: Progress) -> api.SagSweepResult:
    feeder, places = FaultedFeeder(request), []
    ids, watched = (
        feeder.model.nodes.ids,
        feeder.model.nodes.find_bus(request.watched_bus, "watched_bus"),
    )
    if not len(seen := feeder.nodes_of(watched, feeder.live_phases(watched))):
        raise InvalidInputError("watched_bus", f'bus "{request.watched_bus}" is dead.')
    for bus, name in enumerate(ids):
        progress(bus / len(ids), f"Fault at bus {name}")
        if phases := feeder.phases_at(bus):
            current, voltage = feeder.fault(bus, phases)
            places.append(faults.fault_place(name, abs(current).max(), np.abs(voltage[seen])))
    if lacking := len(ids) - len(places):
        feeder.notes.append(f"Buses that lack a live phase for this fault: {lacking:,}.")
    return faults.sweep_result(request, places, feeder.notes)
