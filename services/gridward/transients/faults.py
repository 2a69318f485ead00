"""Faults in the steady state: `V' = V - Z[:, m] If`, by a sparse solve for each phase."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.errors import InvalidInputError
from gridward.messages import add_rows
from gridward.phases.circuit import CLOSED_RESISTANCE
from gridward.phases.phasors import Phasors
from gridward.phases.sequences import TO_SEQUENCES
from gridward.progress import Progress
from gridward.transients.assessment import SAG_PU, SWELL_PU
from gridward.transients.fault_paths import TO_EARTH, FaultPaths, paths_of
from gridward.transients.grid_layout import GridLayout
from gridward.v1 import transients_pb2 as api


def _faulted(
    model: GridLayout, phasors: Phasors, bus: int, paths: FaultPaths, ohm: complex
) -> tuple[Complexes, Complexes]:
    """The current from each phase into the fault, and every node's voltage."""
    terminal = model.terminal[bus]
    seen = phasors.voltage, phasors.impedance_to(terminal), 3 * terminal + np.arange(3)
    return with_fault(*seen, paths, ohm / model.base_ohm(bus))


def with_fault(
    voltage: Complexes, column: Complexes, nodes: Indices, paths: FaultPaths, impedance: complex
) -> tuple[Complexes, Complexes]:
    """`column` has every node's voltage for a unit current into each of the faulted `nodes`."""
    used = paths.weights.any(1)
    weights = paths.weights[used]
    loop = weights @ column[nodes] @ weights.T + np.diag(paths.impeded[used] * impedance)
    current = np.asarray(weights.T @ np.linalg.solve(loop, weights @ voltage[nodes]), complex)
    return current, voltage - column @ current


def _is_unbounded(model: GridLayout, bus: int, current: Complexes) -> bool:
    """Whether only the resistance that stands for an ideal source holds the current back."""
    return bool(abs(current).max() * CLOSED_RESISTANCE > 0.1 * model.point.vm[bus])


def short_circuit(model: GridLayout, request: api.ShortCircuitRequest) -> api.ShortCircuitResult:
    grid, paths, phasors = model.grid, paths_of(request.type, request.r_ohm), Phasors(model.circuit)
    bus = grid.bus(request.bus, "bus")
    if not model.point.energised[bus]:
        raise InvalidInputError(
            "bus", f'bus "{request.bus}" is dead, so a fault there draws nothing.'
        )
    current, voltage = _faulted(model, phasors, bus, paths, complex(request.r_ohm, request.x_ohm))
    if _is_unbounded(model, bus, current):
        cause = f'bus "{request.bus}" has an ideal source, so nothing limits a fault there.'
        raise InvalidInputError("bus", f"{cause} Give the source its x_pu or x_fault_pu.")
    by_bus = voltage.reshape(-1, 3)[model.terminal[: grid.shown_buses]]
    result = api.ShortCircuitResult(
        bus=request.bus,
        type=request.type,
        currents_ka=abs(current) * model.base_ka(bus),
        current_angles_deg=np.angle(current, deg=True),
        earth_current_ka=abs(current.sum()) * model.base_ka(bus),
        notes=model.notes,
    )
    if request.type in TO_EARTH:
        result.earth_fault_factor = (
            abs(by_bus[bus, ~paths.weights.any(0)]).max() / model.point.vm[bus]
        )
    add_voltages(result, grid.buses.ids[: grid.shown_buses], by_bus)
    result.branches.extend(_branch_currents(model, phasors, voltage))
    return result


def add_voltages(
    result: api.ShortCircuitResult,
    ids: Sequence[str],
    by_bus: Complexes,
    whole: Flags | bool = True,
) -> None:
    """Only the buses that are `whole`, with all three phases, have sequence voltages."""
    add_rows(
        result.buses,
        id=ids,
        **{f"v{phase}_pu": abs(by_bus[:, k]) for k, phase in enumerate("abc")},
        **{f"angle_{phase}_deg": np.angle(by_bus[:, k], deg=True) for k, phase in enumerate("abc")},
        **{f"v{k}_pu": abs(by_bus @ TO_SEQUENCES[k]) * whole for k in range(3)},
    )


def _branch_currents(
    model: GridLayout, phasors: Phasors, voltage: Complexes
) -> Iterator[api.PhaseCurrents]:
    branches, taps = model.grid.branches, phasors.incidence.tocoo()
    owner = np.full(model.circuit.ports, -1)
    for row, ports in model.branch_ports.items():
        owner[ports] = row
    branch = owner[taps.row]
    at_from = branch >= 0
    at_from[at_from] = taps.col[at_from] // 3 == model.terminal[branches.from_bus[branch[at_from]]]
    currents = np.zeros((len(branches), 3), complex)
    np.add.at(
        currents,
        (branch[at_from], taps.col[at_from] % 3),
        (taps.data * phasors.currents(voltage)[taps.row])[at_from],
    )
    for row in model.branch_ports:
        ka = currents[row] * model.base_ka(branches.from_bus[row])
        yield api.PhaseCurrents(
            element=branches.names[row],
            ia_ka=abs(ka[0]),
            ib_ka=abs(ka[1]),
            ic_ka=abs(ka[2]),
            residual_ka=abs(ka.sum()),
        )


def sag_sweep(
    model: GridLayout, request: api.SagSweepRequest, progress: Progress
) -> api.SagSweepResult:
    grid, paths, phasors = model.grid, paths_of(request.type, request.r_ohm), Phasors(model.circuit)
    watched, places = model.terminal[grid.bus(request.watched_bus, "watched_bus")], []
    for bus in np.flatnonzero(model.point.energised[: grid.shown_buses]).tolist():
        progress(bus / grid.shown_buses, f"Fault at bus {grid.buses.ids[bus]}")
        current, voltage = _faulted(
            model, phasors, bus, paths, complex(request.r_ohm, request.x_ohm)
        )
        if _is_unbounded(model, bus, current):
            model.notes.append(f'Bus "{grid.buses.ids[bus]}" is not faulted: its source is ideal.')
            continue
        seen = abs(voltage.reshape(-1, 3)[watched])
        places.append(
            fault_place(grid.buses.ids[bus], abs(current).max() * model.base_ka(bus), seen)
        )
    return sweep_result(request, places, model.notes)


def fault_place(bus: str, current_ka: float, seen: Reals) -> api.FaultPlace:
    """`seen` are the watched bus's phase voltages."""
    return api.FaultPlace(
        bus=bus,
        current_ka=current_ka,
        lowest_pu=seen.min(),
        highest_pu=seen.max(),
        sag=bool(seen.min() < SAG_PU),
        swell=bool(seen.max() > SWELL_PU),
    )


def sweep_result(
    request: api.SagSweepRequest, places: list[api.FaultPlace], notes: Sequence[str]
) -> api.SagSweepResult:
    places.sort(key=lambda place: min(place.lowest_pu - 1, 1 - place.highest_pu))
    return api.SagSweepResult(
        watched_bus=request.watched_bus, type=request.type, places=places, notes=notes
    )
