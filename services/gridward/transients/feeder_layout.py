"""A feeder as a circuit, at its power flow. Its elements are the very paths that the flow has."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import permutations

import numpy as np

from gridward.arrays import Complexes, Indices, Reals
from gridward.equipment.ids import feeder_names_in, joined
from gridward.errors import InvalidInputError
from gridward.network import Element
from gridward.network.grid import ASSUMED_FREQUENCY_HZ, FREQUENCY_NOTE
from gridward.phases.circuit import CLOSED_RESISTANCE, Circuit
from gridward.phases.controls import settle
from gridward.phases.flow import PhaseSolver
from gridward.phases.loads import admittances
from gridward.phases.model import FeederModel, elements_of
from gridward.phases.nodes import EARTH
from gridward.phases.primitives import Blocks
from gridward.transients.layout import Layout, Poles
from gridward.v1.feeder_pb2 import PhaseCapacitor, PhaseLine
from gridward.v1.network_pb2 import Network

_ACROSS = np.array([[1.0, -1.0]])
_LEAKAGE = 1e-8  # A switch's admittance is so large that rounding would lose a smaller one.
_LINES_RING_HZ = 1000
_LUMPED = (
    "Lines are pi sections, and the step suits the ringing of the capacitor banks. Faster ringing, "
    "of the lines' own capacitance, is not followed. Loads are constant impedances, generators "
    "are sources of current, and no control acts."
)


def find_on_feeder(model: FeederModel, text: str, place: str) -> Element:
    """All that join two buses, such as a bank of regulators, have one breaker at each."""
    rows = model.find(text, place)
    feeds = rows[0] >= model.first_load + len(model.feeder.loads)
    name = _name_of(model, rows)
    return Element("gen" if feeds else "branch", rows[0], name)


def _name_of(model: FeederModel, rows: Sequence[int]) -> str:
    return joined(model.elements[row].id for row in rows)


def _members(model: FeederModel, element: Element) -> list[int]:
    """The rows that `find_on_feeder` took as this one element."""
    if element.name in model.rows:
        return [element.position]
    pairs = permutations(set(model.branch_buses[element.position]), 2)
    groups = (model.between(bus, to, element.name) for bus, to in pairs)
    return next(rows for rows in groups if _name_of(model, rows) == element.name)


class FeederLayout(Layout):
    """`switched` has the elements that get breakers, and whether each starts closed."""

    def __init__(
        self, given: FeederModel, outages: Sequence[str], switched: Mapping[Element, bool]
    ) -> None:
        self._starts_closed, self._breaker_of = switched, _rows_of(given, switched)
        network = _connected(given, outages, list(self._breaker_of))
        self.model = model = FeederModel(network, checked=True)
        at_first = [
            model.elements[row].id for row, e in self._breaker_of.items() if not switched[e]
        ]
        self._flow = settle(PhaseSolver(FeederModel(network, at_first, checked=True))).flow
        nodes, self.frequency_hz = model.nodes, network.frequency_hz or ASSUMED_FREQUENCY_HZ
        self.notes = [_LUMPED, *[FREQUENCY_NOTE] * (not network.frequency_hz)]
        self.bus_ids, self.nominal_kv, self.base_mva = nodes.ids, nodes.nominal_kv, 3
        self.terminal, self.travel_s = np.arange(len(nodes.ids)), {}
        self.phases = np.append(model.present, False)[nodes.of_phase]
        self.unearthed = np.append(model.unearthed, False)[nodes.of_phase].sum(axis=1) > 1
        self.breakers = {element: [] for element in switched}

        neutral = np.flatnonzero(nodes.number > 3)
        self._place = np.append(3 * nodes.bus + nodes.number - 1, EARTH)
        self._place[neutral] = 3 * len(nodes.ids) + np.arange(len(neutral))
        terminals = len(nodes.ids) + -(-len(neutral) // 3)
        self.circuit = Circuit(2 * np.pi * self.frequency_hz, terminals, _LEAKAGE)
        self._beyond: dict[Element, dict[int, tuple[int, set[int]]]] = {e: {} for e in switched}
        """By breaker and bus: the terminal behind its poles, and the phases that have one."""
        for block in model.blocks:
            self._add_passive(block)
        self._add_loads()
        for supply in model.supplies:
            at, ends = self._ends(supply.row, supply.nodes), np.eye(len(supply.nodes))
            self._add_series(supply.row, at, ends, supply.admittance, supply.emf)
        self._add_breakers()

    def find_bus(self, name: str, place: str) -> int:
        if not self.phases[bus := self.model.nodes.find_bus(name, place)].any():
            raise InvalidInputError(place, f'nothing in service meets a phase of bus "{name}".')
        return bus

    def find_switched(self, text: str, place: str) -> Element:
        return find_on_feeder(self.model, text, place)

    def buses_in_service(self) -> list[int]:
        return list(np.flatnonzero(self.phases.any(axis=1)).tolist())

    @cached_property
    def fastest_ringing_hz(self) -> float:
        """That of the banks' natural modes. In each, `X B = (f0 / f)^2`, and the impedance seen
        with the banks closed is `j X / (1 - X B)`."""
        model, banks, positions = self.model, self.model.blocks[-1], self._flow.positions
        solver, legs = PhaseSolver(model), np.arange(len(banks.node))
        solver.solve(positions, np.zeros_like(model.loads.power))
        unit = np.zeros((len(model.nodes) + 1, len(legs)), np.complex128)
        unit[banks.node[:, 0], legs], unit[banks.node[:, 1], legs] = 1, -1
        seen = unit[:-1].T @ solver.impedance_times(unit[:-1])
        scale = model.scales(positions)[banks.setting[:, 0]] * model.nodes.base_kv[banks.bus[:, 0]]
        gains = np.linalg.eigvals(seen * (banks.admittance[:, 0, 0] * scale**2))
        gains = gains[(abs(gains) > 1e-9) & (gains != 1)]  # A delta's loop has no mode.
        squares = abs((1 - gains) / gains)
        return max(self.frequency_hz * float(np.sqrt(squares.max(initial=0))), _LINES_RING_HZ)

    def _ends(self, row: int, nodes: Indices) -> Indices:
        """Where an element connects: to its nodes, or to the far side of its breaker."""
        at = self._place[nodes]
        if element := self._breaker_of.get(row):
            beyond, phase_nodes = self._beyond[element], 3 * len(self.bus_ids)
            for k in np.flatnonzero((at != EARTH) & (at < phase_nodes)).tolist():
                bus, phase = divmod(int(at[k]), 3)
                if bus not in beyond:
                    beyond[bus] = self.circuit.new_terminal(), set()
                beyond[bus][1].add(phase)
                at[k] = 3 * beyond[bus][0] + phase
        return np.asarray(at)

    def _add_breakers(self) -> None:
        for element, ends in self._beyond.items():
            for bus, (inner, phases) in ends.items():
                weights = np.diag(np.isin(range(3), list(phases))).astype(float)
                taps = [(bus, weights), (inner, -weights)]
                ports = self.circuit.add_poles(taps, self._starts_closed[element])
                self.breakers[element].append(Poles(bus, ports, sorted(phases)))

    def _add_series(
        self,
        row: int,
        at: Indices,
        weights: Reals,
        admittance: Complexes,
        emf: Complexes | None,
    ) -> None:
        impedance = np.asarray(np.linalg.inv(admittance), np.complex128)
        if abs(impedance).max() < CLOSED_RESISTANCE:
            impedance = np.eye(len(impedance), dtype=np.complex128) * CLOSED_RESISTANCE
        self.circuit.add_series(at, weights, impedance, emf, self.model.elements[row].id)

    def _add_passive(self, block: Blocks) -> None:
        circuit, kv = self.circuit, self.model.nodes.base_kv[block.bus]
        scale = self.model.scales(self._flow.positions)[block.setting] * kv
        for k, row in enumerate(block.element.tolist()):
            at = self._ends(row, block.node[k])
            for end in np.flatnonzero(~block.closed[k]).tolist():
                at[end] = 3 * circuit.new_terminal()
            for paths in block.paths:
                weights = paths.weights[k % len(paths.weights)] * scale[k]
                if not (size := abs(weights).max()):
                    continue  # A bank with no step closed.
                if paths.in_series:
                    self._add_series(row, at, weights / size, paths.admittance[k] * size**2, None)
                else:
                    circuit.add_shunt(at, weights / size, paths.admittance[k] * size**2)
            circuit.add_shunt(at, np.eye(len(at)), np.diag(block.to_earth[k] * kv[k] ** 2))

    def _add_loads(self) -> None:
        model, loads = self.model, self.model.loads
        across = loads.across(self._flow.voltage)
        drawn = admittances(loads, loads.demand(), across)
        for k, row in enumerate((model.first_load + loads.owner).tolist()):
            at = self._ends(row, np.array([loads.start[k], loads.end[k]]))
            if loads.sign[k] > 0 and drawn[k].real >= 0:
                self.circuit.add_shunt(at, _ACROSS, drawn[k].reshape(1, 1))
            else:
                self.circuit.add_current(at, _ACROSS, across[[k]], -drawn[k] * across[[k]])


def _rows_of(model: FeederModel, switched: Mapping[Element, bool]) -> dict[int, Element]:
    found: dict[int, Element] = {}
    for element in switched:
        for row in _members(model, element):
            if found.setdefault(row, element) != element:
                name = model.elements[row].id
                cause = f"{name} is switched both alone and with others. Name it in one way."
                raise InvalidInputError("scenario", cause)
    return found


def _connected(model: FeederModel, outages: Sequence[str], switched: list[int]) -> Network:
    """With these outages, and with all of each switched element in and left alone by controls."""
    network = Network()
    network.CopyFrom(model.network)
    elements = elements_of(network.feeder)
    for k, text in enumerate(outages):
        for name in feeder_names_in(text):
            for row in model.find(name, f"scenario.outages[{k}]"):
                elements[row].out_of_service = True
    for element in (elements[row] for row in switched):
        element.out_of_service = False
        if isinstance(element, PhaseLine):
            del element.open_from[:], element.open_to[:]
        elif isinstance(element, PhaseCapacitor):
            element.closed_steps = len(element.steps_kvar)
            for control in network.feeder.capacitor_controls:
                control.locked |= control.capacitor == element.id
    return network
