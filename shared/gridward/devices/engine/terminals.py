"""How a model meets the grid, and the other models of its element."""

from functools import cached_property
from typing import Any

import numpy as np

from gridward.arrays import Indices
from gridward.devices.engine.variables import Equation, Group, Named, Variables
from gridward.devices.signals import Phasor, Real, Reference, Signal, agreed, signal_of, variable
from gridward.errors import InvalidInputError, Problem, refuse

AT_REST = 1e-6
_RESTLESS = "its output cannot start where the power flow needs it. Check its parameters."


class NothingToControlError(Exception):
    """A model needs a port that no other model of its element has. It is passed over."""


class Terminals:
    """The devices that a model is running on. A port is a variable that their models share."""

    def __init__(self, variables: Variables, model: str, kind: str, rows: Indices) -> None:
        self._variables, self._model, self._kind, self._rows = variables, model, kind, rows
        self._grid = variables.point.grid
        table = self._grid.generators if kind == "gen" else self._grid.loads
        self._bus = (self._grid.branches.to_bus if kind == "branch" else table.bus)[rows]
        self._step_up: tuple[Phasor, Signal] | None = None
        self._ports: dict[str, Signal] = {}
        self.group = Group(len(rows))
        self.nominal_hz = variables.frequency_hz
        self.omega0 = 2 * np.pi * variables.frequency_hz
        """The nominal frequency, in rad/s."""
        self.system_mva = self._grid.base_mva
        self.power_as_torque = variables.power_as_torque
        """Whether the textbook's swing equation is asked for."""

    @cached_property
    def v(self) -> Phasor:
        """The terminal voltage: behind a generator's own step-up, and at a branch's to bus."""
        if self._kind == "gen" and self.has("vr"):
            return Phasor(self.read("vr"), self.read("vi"))
        return self._voltage(self._bus)

    def add_step_up(self) -> None:
        """Put a generator that has its own step-up transformer behind it. This comes first."""
        generators = [self._grid.network.generators[row] for row in self._rows.tolist()]
        z = np.array([complex(u.r_step_up_pu, u.x_step_up_pu) for u in generators])
        if agreed(z != 0):
            ratio = Signal(np.array([u.step_up_ratio or 1 for u in generators]))
            inner = self._voltage(self._bus).at_rest / ratio
            start = inner + Phasor.constant(z) * (self.power_at_rest / inner).conjugate
            self.v = Phasor(self.input("vr", start.re), self.input("vi", start.im))
            self._step_up = Phasor.constant(z), ratio

    @property
    def behind_step_up(self) -> bool:
        return self._step_up is not None

    def seen_from_bus(self, x: Signal) -> Signal:
        """A machine's reactance together with that of its step-up transformer."""
        return (x + self._step_up[0].im) * self._step_up[1] ** 2 if self._step_up else x

    @cached_property
    def vm(self) -> Signal:
        return abs(self.v)

    @cached_property
    def base(self) -> Signal:
        """A generator's own power base over the system's. Loads are on the system's."""
        return self._base_of(self._rows) if self._kind == "gen" else Signal(1.0)

    @property
    def source_impedance(self) -> Phasor:
        generators = [self._grid.network.generators[row] for row in self._rows.tolist()]
        return Phasor.constant(
            np.array([complex(u.r_source_pu, u.x_source_pu) for u in generators])
        )

    @property
    def power_at_rest(self) -> Phasor:
        """P + jQ in the power flow: what a generator gives, or a load draws once connected."""
        point, rows = self._variables.point, self._rows
        if self._kind == "gen":
            given = Phasor.constant(point.generation[rows]) / self.base
            if not self._step_up:
                return given
            z, ratio = self._step_up
            return given + z * (given.squared_size * (ratio / Signal(point.vm[self._bus])) ** 2)
        loads, vm = self._grid.loads, self.vm_at_rest.value
        power = loads.power[rows] + loads.current[rows] * vm + loads.impedance[rows] * vm**2
        return Phasor.constant(power)

    @property
    def vm_at_rest(self) -> Signal:
        """1 on a dead bus."""
        vm = np.hypot(self.v.re.value, self.v.im.value)
        return Signal(np.where(vm > 0, vm, 1.0))

    @property
    def current_at_rest(self) -> Phasor:
        return (self.power_at_rest / self.v.at_rest).conjugate

    def state(self, name: str, start: Real, shared: bool = False) -> Signal:
        """A new variable, whose equation follows. If `shared` it is a port."""
        group, value = self.group, np.zeros(self.group.count) + signal_of(start).value
        self.require(np.isfinite(value), f"its {name} has no finite start. Check its parameters.")
        first = self._variables.size + len(group.starts) * group.count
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
            if not self.has(name):
                raise NothingToControlError(name)
            self._ports[name] = self._port(self._kind, self._rows, name)
        return self._ports[name]

    def has(self, name: str) -> bool:
        """Whether an earlier model of the same element has made this port."""
        return agreed(self._variables.port(self._kind, name)[self._rows] >= 0)

    def drive(self, port: Signal, signal: Signal) -> None:
        """Make an earlier model's input follow `signal`."""
        self.require(np.abs(signal.value - port.value) < AT_REST, _RESTLESS)
        self.group.equations.append(Equation(port.cells, signal - port))

    def inject(self, current: Phasor) -> None:
        """Give the bus a current, or draw one if this is a load."""
        current = current * self.read("online" if self._kind == "gen" else "served")
        self.output("pe", self.v.dot(current))
        self.output("qe", self.v.cross(current))
        if self._kind == "gen":
            self.output("ir", current.re)
            self.output("ii", current.im)
        if self._step_up:
            z, ratio = self._step_up
            terminal = self._voltage(self._bus) / ratio + z * current
            self.drive(self.v.re, terminal.re)
            self.drive(self.v.im, terminal.im)
            current /= ratio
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
        named = zip(bus.names, self.places(), strict=True)
        return self._voltage(np.array([self._grid.bus(name, place) for name, place in named]))

    def current_into(self, at: Reference, toward: Reference, circuit: Reference) -> Phasor:
        """The current that leaves bus `at` along a branch, on the generator's base."""
        rows, branches = self._elements("branch", at, toward, circuit), self._grid.branches
        self.require(~branches.ideal[rows], "the branch that it measures has no impedance.")
        y_ff, y_ft, y_tf, y_tt = (y[rows] for y in branches.two_port())
        forward = np.equal([self._grid.buses.ids[k] for k in branches.from_bus[rows]], at.names)
        own = self.voltage_at(at) * Phasor.constant(np.where(forward, y_ff, y_tt))
        far = self.voltage_at(toward) * Phasor.constant(np.where(forward, y_ft, y_tf))
        return (own + far) * (self._port("branch", rows, "online") / self.base)

    def tap_toward(self, bus: Reference) -> tuple[Signal, bool]:
        """The size of a transformer's ratio, and whether the bus that is named is its from bus."""
        branches, ids = self._grid.branches, np.array(self._grid.buses.ids)
        names = np.where(np.equal(bus.names, ""), ids[self._bus], bus.names)
        at_from = names == ids[branches.from_bus[self._rows]]
        self.require(at_from | (names == ids[self._bus]), "its bus must be one of its two ends.")
        return Signal(np.abs(branches.tap[self._rows])), agreed(at_from)

    def port_of(self, bus: Reference, generator: Reference, name: str) -> tuple[Signal, Signal]:
        """A port of another generator, and that one's base over this one's."""
        rows = self._elements("gen", bus, generator)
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
        places = self.places()
        return [
            (k, places[k]) for k in np.flatnonzero(np.broadcast_to(chosen, len(places))).tolist()
        ]

    def places(self) -> list[str]:
        names = self._variables.names[self._kind]
        return [f"{names[row]} {self._model}" for row in self._rows]

    def _elements(self, kind: str, *parts: Reference) -> Indices:
        names = (":".join([kind, *name]) for name in zip(*(p.names for p in parts), strict=True))
        named = zip(names, self.places(), strict=True)
        return np.array([self._grid.element(name, at, [kind]).position for name, at in named])

    def _base_of(self, rows: Indices) -> Signal:
        generators, system = self._grid.network.generators, self.system_mva
        return Signal(
            np.array([(generators[row].base_mva or system) / system for row in rows.tolist()])
        )

    def _voltage(self, bus: Indices) -> Phasor:
        start = self._variables.start
        return Phasor(*(variable(cells, start[cells]) for cells in (2 * bus, 2 * bus + 1)))

    def _port(self, kind: str, rows: Indices, name: str) -> Signal:
        cells = self._variables.port(kind, name)[rows]
        for k, place in self._those(cells < 0):
            cause = (
                f'it needs "{name}", which no other model of {self._variables.names[kind][rows[k]]}'
            )
            raise InvalidInputError(place, f"{cause} has. Add such a model, or remove this one.")
        self.group.read.append(cells)
        return variable(cells, self._variables.start[cells])
