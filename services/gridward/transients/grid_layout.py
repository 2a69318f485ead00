"""A grid as a three-phase circuit, at its power flow's operating point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridward.devices import start_warnings, starting_point
from gridward.errors import listed
from gridward.network import BranchKind, Element, Grid, grid_of, topology_of
from gridward.phases.circuit import CLOSED_RESISTANCE, Circuit
from gridward.phases.sequence_data import is_earthed, through_neutral, zero_paths
from gridward.phases.sequences import POSITIVE, balanced, with_clock_shifts
from gridward.transients.breakers import find_switched
from gridward.transients.layout import Layout, Poles
from gridward.transients.lines import add_pi_line, add_wave_line, line_data, travel_time
from gridward.transients.missing import completed
from gridward.transients.time_step import ringing_from_above


def _inner_voltage(voltage: complex, impedance: complex, power: complex) -> float:
    """A grid's short-circuit power is given, whatever it carries. So its impedance is scaled by
    its inner voltage k, which solves k = |V + k Z I|."""
    drop = impedance * (power / voltage).conjugate() / voltage if voltage else 1
    if not voltage or abs(drop * voltage) >= 1:
        return 1
    a, b = abs(voltage) ** -2 - abs(drop) ** 2, drop.real
    return float((b + np.sqrt(b * b + a)) / a)


class GridLayout(Layout):
    """`switched` has the elements that get breakers, and whether each starts closed.

    A line that waves take `waves_from_s` or longer to cross carries them; others are pi sections.
    With `motors_feed`, a motor is a voltage behind its locked-rotor impedance, as in a fault.
    """

    def __init__(
        self,
        grid: Grid,
        outages: Sequence[Element],
        unbalanced: bool,
        assume: bool,
        switched: Mapping[Element, bool] | None = None,
        waves_from_s: float = np.inf,
        motors_feed: bool = False,
    ) -> None:
        switched = switched or {}
        network, self.notes = completed(
            grid.switched(outages, False).switched(switched, True), unbalanced, assume
        )
        self.grid = (
            with_clock_shifts(grid_of(network), self.notes)
            .switched(outages, False)
            .switched(switched, True)
        )
        starting = self.grid.switched([e for e, closed in switched.items() if not closed], False)
        self.point = starting_point(starting)
        as_stored = not outages and all(switched.values())
        self.notes = [*start_warnings(self.point) * as_stored, *self.notes, *self.point.notes]
        self.terminal = topology_of(self.grid.switched(switched, False)).node
        self.bus_ids, self.nominal_kv = self.grid.buses.ids, self.grid.buses.nominal_kv
        self.base_mva, self.frequency_hz = self.grid.base_mva, network.frequency_hz
        self.phases = np.ones((len(self.terminal), 3), np.bool_)
        self.unearthed = np.zeros(len(self.terminal), np.bool_)
        self.circuit = Circuit(2 * np.pi * network.frequency_hz, int(self.terminal.max()) + 1)
        self.breakers, self.travel_s = {element: [] for element in switched}, {}
        self.branch_ports: dict[int, range] = {}
        self._switched = {
            (e.kind.replace("source", "gen"), e.position): (e, closed)
            for e, closed in switched.items()
        }
        self._add_branches(waves_from_s)
        self._add_loads_and_shunts(motors_feed)
        self._add_generators()

    def find_bus(self, name: str, place: str) -> int:
        return self.grid.bus(name, place)

    def find_switched(self, text: str, place: str) -> Element:
        return find_switched(self.grid, text, place)

    def buses_in_service(self) -> list[int]:
        return list(np.flatnonzero(self.grid.buses.in_service[: self.grid.shown_buses]).tolist())

    @property
    def fastest_ringing_hz(self) -> float:
        return ringing_from_above(self.circuit)

    def _end(self, kind: str, row: int, bus: int, beyond: int | None = None) -> int:
        """Where an element connects: to its bus, or to the far side of its breaker."""
        if (kind, row) not in self._switched:
            return int(self.terminal[bus])
        element, closed = self._switched[kind, row]
        inner = self.circuit.new_terminal() if beyond is None else beyond
        ports = self.circuit.add_poles(
            [(self.terminal[bus], np.eye(3)), (inner, -np.eye(3))], closed
        )
        self.breakers[element].append(Poles(bus, ports))
        return inner

    def _add_branches(self, waves_from_s: float) -> None:
        grid, branches, circuit = self.grid, self.grid.branches, self.circuit
        for row in np.flatnonzero(branches.in_service[: grid.shown_branches]).tolist():
            buses = branches.from_bus[row], branches.to_bus[row]
            shunts = np.array([branches.shunt_from[row], branches.shunt_to[row]])
            if branches.ideal[row]:
                ends = (
                    self._end("branch", row, buses[0], self.terminal[buses[1]]),
                    self.terminal[buses[1]],
                )
            else:
                ends = self._end("branch", row, buses[0]), self._end("branch", row, buses[1])
            first, is_line = circuit.ports, branches.kind[row] == BranchKind.LINE
            if is_line and not branches.ideal[row]:
                line, name = grid.network.lines[row], branches.names[row]
                data = line_data(circuit, line, name, self.base_ohm(buses[0]))
                if travel := travel_time(data):
                    self.travel_s[name] = travel
                if travel and travel >= waves_from_s:
                    add_wave_line(circuit, data, ends, waves_from_s)
                else:
                    add_pi_line(circuit, data, ends)
                shunts = np.array(
                    [complex(line.g_from_pu, line.b_from_pu), complex(line.g_to_pu, line.b_to_pu)]
                )
            elif not branches.ideal[row]:
                self._add_transformer(row, ends)
            for end, admittance in zip(ends, shunts, strict=True):
                self._add_admittance(end, admittance, earthed=bool(is_line))
            if not branches.ideal[row]:
                self.branch_ports[row] = range(first, circuit.ports)

    def _add_transformer(self, row: int, ends: tuple[int, int]) -> None:
        circuit, branches = self.circuit, self.grid.branches
        zero, *further = zero_paths(self.grid, row)
        for path in further:
            taps = [(end, balanced(0, weight)) for end, weight in zip(ends, path[:2], strict=True)]
            circuit.add_block(taps, circuit.in_sequences(path.impedance, path.impedance))
        taps = [
            (ends[0], balanced(1 / branches.tap[row], zero.at_from)),
            (ends[1], balanced(-1, zero.at_to)),
        ]
        circuit.add_block(taps, circuit.in_sequences(branches.impedance[row], zero.impedance))

    def _add_admittance(self, terminal: int, admittance: complex, earthed: bool) -> None:
        """A resistor beside an inductor or a capacitor."""
        for part in (admittance.real, 1j * admittance.imag):
            if abs(part) > 1e-12:
                self.circuit.add_block(
                    [(terminal, balanced(1, earthed))],
                    self.circuit.in_sequences(1 / part, 1 / part),
                )

    def _add_current(self, terminal: int, bus: int, power: complex) -> None:
        if voltage := self.point.voltage[bus]:
            phasors = voltage * POSITIVE, (power / voltage).conjugate() * POSITIVE
            self.circuit.add_current(3 * terminal + np.arange(3), balanced(1, 0), *phasors)

    def _add_loads_and_shunts(self, motors_feed: bool) -> None:
        grid, circuit, loads, shunts = self.grid, self.circuit, self.grid.loads, self.grid.shunts
        vm = np.where(self.point.energised, self.point.vm, 1)
        drawn = loads.drawn(vm)
        for row in np.flatnonzero(loads.in_service).tolist():
            bus = loads.bus[row]
            terminal = self._end("load", row, bus)
            load, voltage = grid.network.loads[row], self.point.voltage[bus]
            if motors_feed and load.x_locked_pu and voltage:
                z = complex(load.r_locked_pu, load.x_locked_pu)
                emf = voltage - z * (drawn[row] / voltage).conjugate()
                circuit.add_block([(terminal, balanced(1, 0))], circuit.in_sequences(z, z), emf)
            elif drawn[row].real < 0:
                self._add_current(terminal, bus, -drawn[row])
            else:
                self._add_admittance(
                    terminal,
                    drawn[row].conjugate() / vm[bus] ** 2,
                    is_earthed(grid.network.loads[row]),
                )
        for row in np.flatnonzero(shunts.in_service).tolist():
            bus, shunt = shunts.bus[row], grid.network.shunts[row]
            terminal = self._end("shunt", row, bus)
            if shunt.q_mvar <= 0:
                self._add_admittance(terminal, shunts.admittance[row], is_earthed(shunt))
                continue
            # A bank: its resistance, its reactor and its capacitance, in series.
            reactor = shunt.series_l_mh * 1e-3 / self.base_ohm(bus)
            rest = 1 / shunts.admittance[row] - 1j * circuit.omega * reactor
            impedance = circuit.in_sequences(rest, rest)._replace(inductance=reactor * np.eye(3))
            circuit.add_block([(terminal, balanced(1, is_earthed(shunt)))], impedance)

    def _add_generators(self) -> None:
        grid, network, currents = self.grid, self.grid.network, []
        generators: list[Any] = [*network.generators, *network.sources]
        for row in np.flatnonzero(grid.generators.in_service).tolist():
            generator, machine = generators[row], row < len(network.generators)
            bus, behind = grid.bus(generator.bus, ""), grid.generators.bus[row]
            terminal, power = self._end("gen", row, bus), self.point.generation[row]
            if machine and not generator.x_source_pu:
                self._add_current(terminal, bus, power)
                currents.append(grid.generators.names[row])
                continue
            scale = grid.base_mva / (generator.base_mva or grid.base_mva) if machine else 1
            hidden = 0 if machine else complex(generator.r_fault_pu, generator.x_fault_pu)
            if hidden and behind == bus:
                scale = _inner_voltage(self.point.voltage[bus], hidden, power)
            own = hidden + (
                complex(generator.r_source_pu, generator.x_source_pu)
                if machine
                else complex(generator.r_pu, generator.x_pu)
            )
            zero, earthed = through_neutral(generator, own), is_earthed(generator)
            if machine and (step_up := complex(generator.r_step_up_pu, generator.x_step_up_pu)):
                # Its own step-up is an earthed wye on a delta.
                own, zero, earthed = own + step_up, step_up, True
                scale *= (generator.step_up_ratio or 1) ** 2
            positive, emf = own * scale or CLOSED_RESISTANCE, self.point.voltage[behind]
            if emf:
                emf += (positive if behind == bus else hidden) * (power / emf).conjugate()
            impedance = self.circuit.in_sequences(positive, zero * scale or CLOSED_RESISTANCE)
            self.circuit.add_block([(terminal, balanced(1, earthed))], impedance, emf)
        if currents:
            self.notes.append(
                f"Fixed-output generators with no reactance are sources "
                f"of current: {listed(currents)}."
            )
