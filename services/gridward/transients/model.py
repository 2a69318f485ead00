"""A grid as a three-phase circuit, at its power flow's operating point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridward.arrays import Reals
from gridward.devices import start_warnings, starting_point
from gridward.errors import listed
from gridward.network import BranchKind, Element, Grid, grid_of, topology_of
from gridward.phases.sequences import balanced, with_clock_shifts
from gridward.transients.circuit import CLOSED_RESISTANCE, Circuit
from gridward.transients.lines import add_pi_line, add_wave_line, line_data, travel_time
from gridward.transients.missing import completed, is_earthed
from gridward.transients.windings import add_transformer

_CURRENT_SOURCE_PU = 1e4
"""The resistance behind a source of current."""


def _inner_voltage(voltage: complex, impedance: complex, power: complex) -> float:
    """A grid's short-circuit power is given, whatever it carries. So its impedance is scaled by
    its inner voltage k, which solves k = |V + k Z I|."""
    drop = impedance * (power / voltage).conjugate() / voltage if voltage else 1
    if not voltage or abs(drop * voltage) >= 1:
        return 1
    a, b = abs(voltage) ** -2 - abs(drop) ** 2, drop.real
    return float((b + np.sqrt(b * b + a)) / a)


class PhaseModel:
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
        """Of each bus."""
        self.circuit = Circuit(2 * np.pi * network.frequency_hz, int(self.terminal.max()) + 1)
        self.breakers: dict[Element, list[tuple[int, range]]] = {
            element: [] for element in switched
        }
        """The bus and the ports of each end's poles."""
        self.branch_ports: dict[int, range] = {}
        self.travel_s: dict[str, float] = {}
        """Of the lines that could carry waves."""
        self._switched = {
            (e.kind.replace("source", "gen"), e.position): (e, closed)
            for e, closed in switched.items()
        }
        self._add_branches(waves_from_s)
        self._add_loads_and_shunts(motors_feed)
        self._add_units()

    def base_ohm(self, bus: int) -> float:
        return float(self.grid.buses.nominal_kv[bus] ** 2 / self.grid.base_mva)

    def base_ka(self, bus: Any) -> Reals:
        return np.asarray(self.grid.base_mva / (np.sqrt(3) * self.grid.buses.nominal_kv[bus]))

    def _end(self, kind: str, row: int, bus: int, beyond: int | None = None) -> int:
        """Where an element connects: to its bus, or to the far side of its breaker."""
        if (kind, row) not in self._switched:
            return int(self.terminal[bus])
        element, closed = self._switched[kind, row]
        inner = self.circuit.new_terminal() if beyond is None else beyond
        ports = self.circuit.add_poles(
            [(self.terminal[bus], np.eye(3)), (inner, -np.eye(3))], closed
        )
        self.breakers[element].append((bus, ports))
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
                add_transformer(circuit, grid, row, ends)
            for end, admittance in zip(ends, shunts, strict=True):
                self._add_admittance(end, admittance, earthed=bool(is_line))
            if not branches.ideal[row]:
                self.branch_ports[row] = range(first, circuit.ports)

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
            emf = voltage + _CURRENT_SOURCE_PU * (power / voltage).conjugate()
            impedance = self.circuit.in_sequences(_CURRENT_SOURCE_PU, _CURRENT_SOURCE_PU)
            self.circuit.add_block([(terminal, balanced(1, 0))], impedance, emf)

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

    def _add_units(self) -> None:
        grid, network, currents = self.grid, self.grid.network, []
        units: list[Any] = [*network.generators, *network.sources]
        for row in np.flatnonzero(grid.generators.in_service).tolist():
            unit, machine = units[row], row < len(network.generators)
            bus, behind = grid.bus(unit.bus, ""), grid.generators.bus[row]
            terminal, power = self._end("gen", row, bus), self.point.generation[row]
            if machine and not unit.x_source_pu:
                self._add_current(terminal, bus, power)
                currents.append(grid.generators.names[row])
                continue
            scale = grid.base_mva / (unit.base_mva or grid.base_mva) if machine else 1
            hidden = 0 if machine else complex(unit.r_fault_pu, unit.x_fault_pu)
            if hidden and behind == bus:
                scale = _inner_voltage(self.point.voltage[bus], hidden, power)
            own = hidden + (
                complex(unit.r_source_pu, unit.x_source_pu)
                if machine
                else complex(unit.r_pu, unit.x_pu)
            )
            zero = complex(
                unit.r0_pu if unit.HasField("r0_pu") else own.real,
                unit.x0_pu if unit.HasField("x0_pu") else own.imag,
            )
            zero += 3 * complex(unit.rn_pu, unit.xn_pu)
            earthed = is_earthed(unit)
            if machine and (step_up := complex(unit.r_step_up_pu, unit.x_step_up_pu)):
                # Its own step-up is an earthed wye on a delta.
                own, zero, earthed = own + step_up, step_up, True
                scale *= (unit.step_up_ratio or 1) ** 2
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
