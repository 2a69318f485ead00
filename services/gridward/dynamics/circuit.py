"""The network as it stands during a run: its switches, faults, taps and islands."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Flags, Indices
from gridward.devices import System
from gridward.devices.engine import network_equations
from gridward.dynamics.integrator import Integrator
from gridward.dynamics.sequences import Fault, equivalent_impedance
from gridward.errors import listed
from gridward.network import Element, topology_of
from gridward.network.topology import energised_islands


class Action(NamedTuple):
    time_s: float
    what: str
    """In words, for the run's log."""
    apply: Callable[["Circuit"], None]
    disturbs: bool = True
    """Whether a run must go on for a while after it. A tap's step is too small to ask for that."""


def switching(time_s: float, element: Element, in_service: bool) -> Action:
    what = f"{element.name} {'closes' if in_service else 'trips'}"
    return Action(time_s, what, lambda circuit: circuit.switch(element, in_service))


class Circuit:
    """Events and controllers change it, and then the run calls `update`."""

    def __init__(self, system: System) -> None:
        self.system, self.grid = system, system.point.grid
        self.integrator = Integrator(system)
        self.faults: list[Fault] = []
        self.branches = network_equations.two_ports(self.grid)
        """Yff, Yft, Ytf and Ytt now, with any fault along a line."""
        self.island: Indices = system.point.topology.bus_island
        self.live: Flags = system.point.energised
        """Whether a machine or a source holds up each bus's island."""
        self.running: Flags = self.grid.generators.in_service & self.live[self.grid.generators.bus]
        self._forming = system.port("gen", "inertia") >= 0
        self._online = {kind: system.port(kind, "online") for kind in ("gen", "load", "branch")}
        self._served, self._kept = system.port("load", "served"), np.ones(len(self.grid.loads))
        self._seen: set[Fault] = set()
        self._generator_of_state = np.full(system.size, -1)
        for named in system.named:
            if named.kind == "gen" and named.cells.max(initial=0) < system.size:
                self._generator_of_state[named.cells] = named.rows
        self._generator_of_state[~system.differential] = -1
        self._switched = False

    @property
    def voltage(self) -> Complexes:
        return self.integrator.voltage

    @property
    def faulted(self) -> bool:
        """Whether a fault is drawing current."""
        branches = self.grid.branches
        return any(
            self.live[fault.bus]
            if fault.bus is not None
            else branches.in_service[fault.line] and self.live[branches.from_bus[fault.line]]
            for fault in self.faults
        )

    @property
    def supplied(self) -> Flags:
        """Whether each load is connected to a live bus."""
        return self.grid.loads.in_service & self.live[self.grid.loads.bus]

    @property
    def load_lost(self) -> float:
        """The starting demand, in pu, of the loads that are no longer supplied, or were shed."""
        return float(np.maximum(self.system.point.load.real, 0) @ (1 - self.supplied * self._kept))

    def currents(self, branch: int | Indices, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """Into the from end and the to end, at these bus voltages; buses are the last axis."""
        y_ff, y_ft, y_tf, y_tt = (y[branch] for y in self.branches)
        ends = self.grid.branches.from_bus[branch], self.grid.branches.to_bus[branch]
        v_from, v_to = (voltage[..., bus] for bus in ends)
        return y_ff * v_from + y_ft * v_to, y_tf * v_from + y_tt * v_to

    def switch(self, element: Element, in_service: bool) -> None:
        self.grid, self._switched = self.grid.switched([element], in_service), True

    def trip(self, kind: str, row: int) -> None:
        self.switch(Element(kind, row, self.system.element_names[kind][row]), False)

    def shed(self, load: int, share: float) -> None:
        self._kept[load] = max(self._kept[load] - share, 0)

    def set_tap(self, branch: int, size: float) -> None:
        tap = self.grid.branches.tap.copy()
        tap[branch] *= size / abs(tap[branch])
        self.grid = replace(self.grid, branches=replace(self.grid.branches, tap=tap))

    def update(self) -> list[str]:
        """Hand the changes to the integrator. Returns what they led to, in words."""
        consequences = self._find_islands() if self._switched else []
        grid, memory, self._switched = self.grid, self.integrator.memory, False
        self.branches = network_equations.two_ports(grid)
        impedances = {fault: self._impedance(fault) for fault in self.faults}
        for fault, z in impedances.items():
            if fault.bus is None and grid.branches.in_service[fault.line]:
                self._fault_line(fault, z)
            if not fault.balanced and fault not in self._seen:
                consequences.append(f"In positive sequence it is {z.real:z.4g}{z.imag:+z.4g}j pu")
        self._seen = set(impedances)
        admittances = network_equations.admittances(grid, self.branches)
        for fault, z in impedances.items():
            if fault.bus is not None:
                admittances[fault.bus - len(grid.buses)] += 1 / z

        memory[self._online["gen"]] = self.running
        memory[self._online["load"]] = self.supplied
        memory[self._served] = self.supplied * self._kept
        memory[self._online["branch"]] = grid.branches.in_service
        self.voltage[~self.live] = 0
        fixed, holding = ~self.live, self.system.holding
        fixed[grid.generators.bus[holding[self.running[holding]]]] = True
        held = (self._generator_of_state >= 0) & ~self.running[self._generator_of_state]
        held[: 2 * len(fixed)] = np.repeat(fixed, 2)
        self.integrator.rewire(admittances, held)
        return consequences

    def _impedance(self, fault: Fault) -> complex:
        point, loads = self.system.point, self.grid.loads
        vm = np.where(point.energised, point.vm, 1)
        admittance = loads.drawn(vm).conj() / vm[loads.bus] ** 2 * self._kept
        return equivalent_impedance(fault, self.grid, self.running & self._forming, admittance)

    def _fault_line(self, fault: Fault, impedance: complex) -> None:
        """Eliminate the faulted point, which adds one term to each of the line's admittances."""
        shares = 1 - fault.along, fault.along
        z = self.grid.branches.impedance[fault.line]
        through = 1 / (impedance + z * shares[0] * shares[1])
        for y, share in zip(self.branches, np.outer(shares, shares).ravel(), strict=True):
            y[fault.line] += through * share

    def _find_islands(self) -> list[str]:
        generators, was_live, was = (
            self.grid.generators,
            self.live,
            len(set(self.island[self.live])),
        )
        topology, running = topology_of(self.grid), self.running & generators.in_service
        self.island, forming = topology.bus_island, running & self._forming
        live = energised_islands(self.island, topology.island_count, generators.bus, forming)
        self.live = live[self.island]
        self.running = running & self.live[generators.bus]

        ids, shown = self.grid.buses.ids, self.grid.shown_buses
        lists = {
            "Buses go dead": [ids[k] for k in np.flatnonzero((was_live & ~self.live)[:shown])],
            "Buses come alive": [ids[k] for k in np.flatnonzero((self.live & ~was_live)[:shown])],
            "Generators trip with them": [
                generators.names[k] for k in np.flatnonzero(running ^ self.running)
            ],
        }
        consequences = [f"{what}: {listed(names)}" for what, names in lists.items() if names]
        if (count := len(set(self.island[self.live]))) != was and count:
            consequences.append(f"The grid is now {count} island{'s' * (count > 1)}")
        return consequences
