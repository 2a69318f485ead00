"""An unbalanced state as rows of messages."""

from functools import cached_property
from typing import Any, Final

import numpy as np
from google.protobuf.message import Message
from scipy import sparse

from gridward.arrays import Complexes, Flags, Indices, Reals, sum_by
from gridward.columns import Optional, fill_rows
from gridward.errors import listed
from gridward.phases.controls import Settled
from gridward.phases.flow import PhaseFlow
from gridward.phases.model import FeederModel
from gridward.phases.nodes import EARTH
from gridward.phases.sequences import POSITIVE
from gridward.v1.feeder_pb2 import FeederState
from gridward.v1.powerflow_pb2 import PowerflowResult

_COORDINATES: Final = "x_coordinate", "y_coordinate"


class Gauges:
    """What is reported and judged of a feeder: its phases, and its branches' conductors."""

    def __init__(self, model: FeederModel) -> None:
        self.model, nodes, ends = model, model.nodes, model.ends
        self.phases: Indices = np.flatnonzero(model.present & (nodes.number <= 3))
        self.live = self.phases[model.live[self.phases]]
        following = nodes.of_phase[nodes.bus[:, None], (nodes.number[:, None] + [0, 1]) % 3]
        following = np.where(np.append(model.live, False)[following], following, EARTH)
        self.next_phase = np.where(following[:, 0] == EARTH, following[:, 1], following[:, 0])
        self.by_line: Flags = model.unearthed & (self.next_phase != EARTH)
        """By node: whether its voltage to the next phase is the one that counts."""
        self.three_phase = np.flatnonzero(np.append(model.live, False)[nodes.of_phase].all(axis=1))

        first = np.array([buses[0] for buses in model.branch_buses] + [-1])
        self.of_branch: Flags = (ends.element < model.branches) & (ends.node != EARTH)
        self.at_first: Flags = ends.bus == first[np.minimum(ends.element, model.branches)]
        own = np.flatnonzero(self.of_branch & self.at_first)
        keys, row = np.unique(ends.element[own] * len(nodes) + ends.node[own], return_inverse=True)
        self.element, self.node = np.divmod(keys, len(nodes))
        """By conductor, at its branch's first bus."""
        shape = len(keys), len(ends.node)
        self.conductors = sparse.csr_array((np.ones(len(own)), (row, own)), shape)
        """Sums the currents of ends into those of conductors."""
        self.amperes: Reals = 1e3 / nodes.base_kv[nodes.bus[self.node]]
        lines = [len(line.from_nodes) for line in model.feeder.lines]
        reach = np.array(lines + [0] * len(model.feeder.transformers), np.int64)[ends.element[own]]
        through = (reach > 0) & ~self.at_first[np.minimum(own + reach, len(ends.node) - 1)]
        far = (np.ones(through.sum()), (row[through], (own + reach)[through]))
        self._far_ends = sparse.csr_array(far, shape)

    @cached_property
    def ratings(self) -> Reals:
        """By conductor: the normal and the emergency current in amperes; NaN for no limit."""
        feeder = self.model.feeder
        limits = [(line.rating_a, line.emergency_rating_a) for line in feeder.lines]
        for row in feeder.transformers:
            legs = row.windings[0].legs
            in_delta = len(legs.from_nodes) > 1 and len(set(legs.to_nodes)) > 1
            per_kva = (3**0.5 if in_delta else 1) / len(legs.from_nodes) / legs.kv
            limits.append((row.normal_kva * per_kva, row.emergency_kva * per_kva))
        normal, emergency = np.array(limits).reshape(-1, 2)[self.element].T
        both = np.array([normal, np.maximum(emergency, normal)])
        return np.where(both > 0, both, np.nan)

    def between_lines(self, voltage: Complexes) -> Reals:
        return np.asarray(abs(voltage - voltage[self.next_phase]) / 3**0.5)

    def judged(self, voltage: Complexes) -> Reals:
        """By live phase: the voltage that customers see."""
        return np.where(self.by_line, self.between_lines(voltage), abs(voltage))[self.live]

    def unbalance_pct(self, voltage: Complexes) -> Reals:
        """By three-phase bus, whichever way its phases rotate."""
        phases = voltage[self.model.nodes.of_phase[self.three_phase]]
        sequences = abs(phases @ POSITIVE), abs(phases @ POSITIVE.conj())
        return np.asarray(100 * np.minimum(*sequences) / np.maximum(*sequences).clip(1e-9))

    def currents_a(self, flow: PhaseFlow) -> Reals:
        """By conductor: the larger of its two ends' currents."""
        near = abs(self.conductors @ flow.currents)
        far = abs(self._far_ends @ flow.currents)
        return np.asarray(np.maximum(near, far) * self.amperes)

    def loading_pct(self, flow: PhaseFlow) -> Reals:
        """On the normal rating and on the emergency one, by conductor."""
        return np.asarray(100 * self.currents_a(flow) / self.ratings)

    def worst_phases(self, voltage: Complexes) -> tuple[Indices, Indices]:
        """The live buses, and each one's node whose voltage is furthest from nominal."""
        order = self.live[np.argsort(-abs(self.judged(voltage) - 1).round(9), kind="stable")]
        buses, first = np.unique(self.model.nodes.bus[order], return_index=True)
        return buses, order[first]

    def by_bus(self, flow: PhaseFlow) -> tuple[Reals, Reals, Complexes, Complexes]:
        """The worst phase's voltage and angle, the load and the generation."""
        model, size, loads = self.model, len(self.model.nodes.ids), self.model.loads
        (vm, va), (bus, node) = np.zeros((2, size)), self.worst_phases(flow.voltage)
        vm[bus] = self.judged(flow.voltage)[np.searchsorted(self.live, node)]
        va[bus] = np.angle(flow.voltage[node], deg=True)
        at = model.nodes.bus[np.maximum(loads.start, loads.end)]
        load = sum_by(at, flow.load_powers * (loads.sign > 0), size)
        generation = -sum_by(at, flow.load_powers * (loads.sign < 0), size)
        for supply, output in zip(model.supplies, source_outputs(flow), strict=True):
            generation[model.nodes.bus[supply.nodes[0]]] += output
        return vm, va, load, generation

    def by_branch(self, flow: PhaseFlow) -> dict[str, Any]:
        """The columns that the branches of a power flow and of an estimate share."""
        model, size, ids = self.model, self.model.branches, self.model.nodes.ids
        element, power = np.minimum(model.ends.element, size), flow.powers * self.of_branch
        near, far = (
            sum_by(element, power * side, size + 1)[:size]
            for side in (self.at_first, ~self.at_first)
        )
        loading = np.full(size, np.nan)
        np.fmax.at(loading, self.element, self.loading_pct(flow)[0])
        return {
            "element": [row.id for row in model.elements[:size]],
            "from_bus": [ids[buses[0]] for buses in model.branch_buses],
            "to_bus": [ids[buses[1]] for buses in model.branch_buses],
            "p_from_mw": near.real,
            "q_from_mvar": near.imag,
            "p_to_mw": far.real,
            "q_to_mvar": far.imag,
            "losses_mw": (near + far).real,
            "loading_pct": loading,
            "in_service": model.conducts,
        }

    def phase_columns(self, flow: PhaseFlow) -> dict[str, Any]:
        model, shown = self.model, self.phases
        line = np.where(self.by_line, self.between_lines(flow.voltage), np.nan)
        return {
            "bus": [model.nodes.ids[bus] for bus in model.nodes.bus[shown].tolist()],
            "phase": model.nodes.number[shown],
            "vm_pu": abs(flow.voltage[shown]),
            "va_deg": np.angle(flow.voltage[shown], deg=True),
            "energised": model.live[shown],
            "vm_line_pu": line[shown],
            "source_phase": model.source_phase[shown],
        }

    def conductor_columns(self, flow: PhaseFlow) -> dict[str, Any]:
        model, current = self.model, self.conductors @ flow.currents
        kva, loading = 1e3 * flow.voltage[self.node] * current.conj(), self.loading_pct(flow)
        return {
            "element": [model.elements[k].id for k in self.element.tolist()],
            "phase": model.nodes.number[self.node],
            "i_a": abs(current) * self.amperes,
            "p_kw": kva.real,
            "q_kvar": kva.imag,
            "loading_pct": loading[0],
            "emergency_loading_pct": loading[1],
        }

    def add_buses(self, state: FeederState, voltage: Complexes) -> None:
        model, buses = self.model, self.model.network.buses
        (km, before), unbalance = model.ways, np.full(len(buses), np.nan)
        unbalance[self.three_phase] = self.unbalance_pct(voltage)
        add_known(
            state,
            "buses",
            id=model.nodes.ids,
            nominal_kv=model.nodes.nominal_kv,
            distance_km=np.where(km < 0, np.nan, km.round(6)),
            upstream_bus=[model.nodes.ids[bus] if bus >= 0 else "" for bus in before.tolist()],
            **{
                name: np.array([getattr(o, name) if o.HasField(name) else np.nan for o in buses])
                for name in _COORDINATES
            },
            unbalance_pct=unbalance,
        )
        lost_mw = cut_off_by_bus(model)
        if lost_mw.any():
            state.cut_off_mw = lost_mw.sum()
            state.most_cut_off_bus = model.nodes.ids[lost_mw.argmax()]


def cut_off_by_bus(model: FeederModel) -> Reals:
    """The MW of load that has no supply."""
    loads = model.loads
    bus = model.nodes.bus[np.maximum(loads.start, loads.end)]
    lost_mw = np.bincount(bus, loads.power.real * model.cut_off, len(model.nodes.ids))
    return np.asarray(lost_mw, float)


def add_known(message: Message, table: str, **columns: Any) -> None:
    """As `fill_rows`, but NaN leaves a field unset."""
    for name, column in columns.items():
        if isinstance(column, np.ndarray) and column.dtype == float and np.isnan(column).any():
            columns[name] = Optional(column, ~np.isnan(column))
    fill_rows(message, table, **columns)


def source_currents(flow: PhaseFlow) -> list[Complexes]:
    """What each source in service gives each of its nodes, by Kirchhoff's law there."""
    model, loads, size = flow.model, flow.model.loads, len(flow.voltage) + 1
    taken = sum_by(model.ends.node, flow.currents, size)
    taken += sum_by(loads.start, flow.load_currents, size)
    taken -= sum_by(loads.end, flow.load_currents, size)
    own = [one.admittance @ (one.emf - flow.voltage[one.nodes]) for one in model.supplies]
    at = np.concatenate([one.nodes for one in model.supplies])
    beyond = (taken - sum_by(at, np.concatenate(own), size)) / np.bincount(at, None, size).clip(1)
    return [part + beyond[one.nodes] for part, one in zip(own, model.supplies, strict=True)]


def source_outputs(flow: PhaseFlow) -> list[complex]:
    pairs = zip(flow.model.supplies, source_currents(flow), strict=True)
    return [complex(flow.voltage[supply.nodes] @ current.conj()) for supply, current in pairs]


def flow_result(settled: Settled, gauges: Gauges | None = None) -> PowerflowResult:
    flow, model = settled.flow, settled.flow.model
    gauges, loads = gauges or Gauges(model), model.loads
    vm, va, load, generation = gauges.by_bus(flow)
    result = PowerflowResult(
        iterations=settled.iterations,
        generation_mw=generation.real.sum(),
        load_mw=load.real.sum(),
        losses_mw=flow.losses,
        controls=settled.outcomes(),
        notes=model.network.notes,
    )
    add_known(
        result,
        "buses",
        id=model.nodes.ids,
        vm_pu=vm,
        va_deg=va,
        generation_mw=generation.real,
        generation_mvar=generation.imag,
        load_mw=load.real,
        load_mvar=load.imag,
        energised=np.bincount(model.nodes.bus, model.live, len(vm)) > 0,
    )
    add_known(result, "branches", **gauges.by_branch(flow))
    add_known(result, "phases", **gauges.phase_columns(flow))
    add_known(result.feeder, "conductors", **gauges.conductor_columns(flow))
    gauges.add_buses(result.feeder, flow.voltage)
    first = len(model.feeder.loads)
    outputs = -sum_by(loads.owner, flow.load_powers, first + len(model.feeder.generators))[first:]
    generators = [*model.feeder.generators, *(model.elements[one.row] for one in model.supplies)]
    for generator, output in zip(generators, [*outputs, *source_outputs(flow)], strict=True):
        result.units.add(element=generator.id, p_mw=output.real, q_mvar=output.imag)
    if (odd := flow.misrated & (loads.sign > 0)).any():
        drawn, stated = (1e3 * power.real[odd].sum() for power in (flow.load_powers, loads.power))
        result.notes.append(
            f"These loads are far from their rated voltage, and draw {drawn:.4g} kW where "
            f"{stated:.4g} is stated: {listed(model.owners_of(odd))}."
        )
    return result
