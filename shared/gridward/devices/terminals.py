"""How a model meets the grid, and the other models of its element."""

from functools import cached_property
from typing import Any

import numpy as np

from gridward.arrays import Indices
from gridward.devices.board import Board, Equation, Group, Named
from gridward.devices.model import Reference
from gridward.devices.signals import Phasor, Real, Signal, agreed, signal_of, variable
from gridward.errors import InvalidInputError, Problem, refuse


class Terminals:
    """The devices that a model is running on. A port is a variable that their models share."""

    def __init__(self, board: Board, model: str, kind: str, rows: Indices) -> None:
        self._board, self._model, self._kind, self._rows = board, model, kind, rows
        self._grid = board.point.grid
        self._bus = (self._grid.generators if kind == "gen" else self._grid.loads).bus[rows]
        self._ports: dict[str, Signal] = {}
        self.group = Group(len(rows))
        self.omega0 = 2 * np.pi * board.frequency_hz
        """The nominal frequency, in rad/s."""
        self.system_mva = self._grid.base_mva

    @cached_property
    def v(self) -> Phasor:
        """The terminal voltage."""
        return self._voltage(self._bus)

    @cached_property
    def vm(self) -> Signal:
        return abs(self.v)

    @cached_property
    def base(self) -> Signal:
        """A unit's own power base over the system's. Loads are on the system's."""
        return self._base_of(self._rows) if self._kind == "gen" else Signal(1.0)

    @property
    def source_impedance(self) -> Phasor:
        units = [self._grid.network.generators[row] for row in self._rows.tolist()]
        return Phasor.constant(np.array([complex(u.r_source_pu, u.x_source_pu) for u in units]))

    @property
    def power_at_rest(self) -> Phasor:
        """P + jQ in the power flow: what a unit gives, or what a load would draw when connected."""
        point, rows = self._board.point, self._rows
        if self._kind == "gen":
            return Phasor.constant(point.generation[rows]) / self.base
        loads, vm = self._grid.loads, self.vm_at_rest.value
        power = loads.power[rows] + loads.current[rows] * vm + loads.impedance[rows] * vm**2
        return Phasor.constant(power)

    @property
    def vm_at_rest(self) -> Signal:
        """1 on a dead bus."""
        vm = self._board.point.vm[self._bus]
        return Signal(np.where(vm > 0, vm, 1.0))

    @property
    def current_at_rest(self) -> Phasor:
        return (self.power_at_rest / self.v.at_rest).conjugate

    def state(self, name: str, start: Real, shared: bool = False) -> Signal:
        """A new variable, whose equation follows. If `shared` it is a port."""
        group, value = self.group, np.zeros(self.group.count) + signal_of(start).value
        self.require(np.isfinite(value), f"its {name} has no finite start. Check its parameters.")
        first = self._board.size + len(group.starts) * group.count
        cells = np.arange(first, first + group.count)
        group.starts.append(value)
        group.named.append(Named(self._kind, self._rows, self._model * (not shared), name, cells))
        return variable(cells, value)

    def input(self, name: str, start: Real) -> Signal:
        """A new port, which keeps its value unless a later model drives it or an event steps it."""
        return self.state(name, start, shared=True)

    def output(self, name: str, signal: Signal) -> None:
        """A new port that follows `signal`, for later models and for the user's channels."""
        port = self.state(name, signal, shared=True)
        self.group.outputs.append((self.group.named[-1], signal - port))

    def read(self, name: str) -> Signal:
        """A port that an earlier model of the same element has made."""
        if name not in self._ports:
            self._ports[name] = self._port(self._kind, self._rows, name)
        return self._ports[name]

    def has(self, name: str) -> bool:
        """Whether an earlier model of the same element has made this port."""
        return agreed(self._board.port(self._kind, name)[self._rows] >= 0)

    def drive(self, port: Signal, signal: Signal) -> None:
        """Make an earlier model's input follow `signal`."""
        self.group.equations.append(Equation(port.cells, signal - port))

    def inject(self, current: Phasor) -> None:
        """Give the bus a current, or draw one if this is a load."""
        current = current * self.read("online")
        self.output("pe", self.v.dot(current))
        self.output("qe", self.v.cross(current))
        if self._kind == "gen":
            self.output("ir", current.re)
            self.output("ii", current.im)
        into_bus = current * (self.base if self._kind == "gen" else -1.0)
        # Crossed over, so that the susceptances, which are the large terms, lie on the diagonal.
        self.group.equations.append(Equation(2 * self._bus, into_bus.im))
        self.group.equations.append(Equation(2 * self._bus + 1, into_bus.re))

    def hold_voltage(self) -> None:
        """Keep the bus at its starting voltage, whatever current that takes."""
        self.group.holding.append(self._rows)

    def voltage_at(self, bus: Reference) -> Phasor:
        """At the bus that a field names, or else at the terminal."""
        if not bus:
            return self.v
        named = zip(bus.names, self._places(), strict=True)
        return self._voltage(np.array([self._grid.bus(name, place) for name, place in named]))

    def current_into(self, at: Reference, toward: Reference, circuit: Reference) -> Phasor:
        """The current that leaves bus `at` along a branch, on the unit's base."""
        rows, branches = self._elements("branch", at, toward, circuit), self._grid.branches
        self.require(~branches.ideal[rows], "the branch that it measures has no impedance.")
        y_ff, y_ft, y_tf, y_tt = (y[rows] for y in branches.two_port())
        forward = np.equal([self._grid.buses.ids[k] for k in branches.from_bus[rows]], at.names)
        own = self.voltage_at(at) * Phasor.constant(np.where(forward, y_ff, y_tt))
        far = self.voltage_at(toward) * Phasor.constant(np.where(forward, y_ft, y_tf))
        return (own + far) * (self._port("branch", rows, "online") / self.base)

    def port_of(self, bus: Reference, unit: Reference, name: str) -> tuple[Signal, Signal]:
        """A port of another unit, and that unit's base over this one's."""
        rows = self._elements("gen", bus, unit)
        return self._port("gen", rows, name), self._base_of(rows) / self.base

    def require(self, holds: Any, cause: str) -> None:
        """Refuse the devices for which a condition on parameters or starting values fails."""
        holds = holds.value if isinstance(holds, Signal) else holds
        if np.count_nonzero(holds) < np.size(holds):
            refuse(Problem(place, cause) for _, place in self._those(np.logical_not(holds)))

    def remark(self, applies: Signal, text: str) -> None:
        """Tell the user how a device's data was understood."""
        self.group.findings.remarks += (Problem(at, text) for _, at in self._those(applies.value))

    def _those(self, chosen: Any) -> list[tuple[int, str]]:
        if not np.count_nonzero(chosen):
            return []
        places = self._places()
        return [
            (k, places[k]) for k in np.flatnonzero(np.broadcast_to(chosen, len(places))).tolist()
        ]

    def _places(self) -> list[str]:
        names = self._board.names[self._kind]
        return [f"{names[row]} {self._model}" for row in self._rows]

    def _elements(self, kind: str, *parts: Reference) -> Indices:
        names = (":".join([kind, *name]) for name in zip(*(p.names for p in parts), strict=True))
        named = zip(names, self._places(), strict=True)
        return np.array([self._grid.element(name, at, [kind]).position for name, at in named])

    def _base_of(self, rows: Indices) -> Signal:
        units, system = self._grid.network.generators, self.system_mva
        return Signal(np.array([(units[row].base_mva or system) / system for row in rows.tolist()]))

    def _voltage(self, bus: Indices) -> Phasor:
        start = self._board.start
        return Phasor(*(variable(cells, start[cells]) for cells in (2 * bus, 2 * bus + 1)))

    def _port(self, kind: str, rows: Indices, name: str) -> Signal:
        cells = self._board.port(kind, name)[rows]
        for k, place in self._those(cells < 0):
            cause = f'it needs "{name}", which no other model of {self._board.names[kind][rows[k]]}'
            raise InvalidInputError(place, f"{cause} has. Add such a model, or remove this one.")
        self.group.read.append(cells)
        return variable(cells, self._board.start[cells])
