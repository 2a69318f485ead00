"""Where the models of a grid meet: every variable is a cell, and is found by element and name."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.devices.signals import Signal
from gridward.errors import Problem
from gridward.loadflow import OperatingPoint
from gridward.network.grid import ASSUMED_FREQUENCY_HZ


class Named(NamedTuple):
    """One variable of several elements. Its model is empty where any model may use it."""

    kind: str
    rows: Indices
    model: str
    name: str
    cells: Indices


class Equation(NamedTuple):
    """`signal` is the rate of change of `cells`; or, if not `differential`, it is zero."""

    cells: Indices
    signal: Signal
    differential: bool = False
    limits: tuple[Signal, Signal] | None = None


class Switchgear(Protocol):
    """What a discrete controller can do to the network. Elements are given by their rows."""

    def trip(self, kind: str, row: int) -> None: ...

    def shed(self, load: int, share: float) -> None:
        """Disconnect this share of what the load was at the start."""

    def set_tap(self, branch: int, size: float) -> None:
        """Give a transformer's off-nominal ratio this size, and keep its phase shift."""


class Command(NamedTuple):
    """Something that devices do once their cell of `given` is set. The run then clears that."""

    kind: str
    rows: Indices
    given: Indices
    values: Indices
    text: str
    """Follows the element's name in the run's log. A field {} in it takes the value."""
    act: Callable[[Switchgear, int, float], None] | None
    """Takes the row and the value."""
    disturbs: bool
    """Whether a run must go on for a while after it."""


@dataclass
class Findings:
    """What the models noticed at the operating point."""

    beyond_limits: list[Problem] = field(default_factory=list)
    """Signals that start outside their limits. Those limits were moved out to meet them."""
    at_limits: list[Problem] = field(default_factory=list)
    picked_up: list[Problem] = field(default_factory=list)
    """Timers that run from the start, so that their device will act with no event at all."""
    remarks: list[Problem] = field(default_factory=list)

    def extend(self, other: "Findings") -> None:
        self.beyond_limits += other.beyond_limits
        self.at_limits += other.at_limits
        self.picked_up += other.picked_up
        self.remarks += other.remarks


@dataclass
class Group:
    """What one run of a model, on devices that all took the same branches, has declared."""

    count: int
    starts: list[Reals] = field(default_factory=list)
    named: list[Named] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    updates: list[tuple[Indices, Signal]] = field(default_factory=list)
    """The value that each discrete variable takes after a time step."""
    commands: list[Command] = field(default_factory=list)
    outputs: list[tuple[Named, Signal]] = field(default_factory=list)
    """These become unknowns only if something reads them."""
    read: list[Indices] = field(default_factory=list)
    holding: list[Indices] = field(default_factory=list)
    """Generators that are ideal voltage sources."""
    findings: Findings = field(default_factory=Findings)


class Variables:
    """Cells 2k and 2k + 1 are the real and imaginary voltage of bus k."""

    def __init__(self, point: OperatingPoint, power_as_torque: bool) -> None:
        grid = point.grid
        self.point, self.power_as_torque = point, power_as_torque
        self.frequency_hz = grid.network.frequency_hz or ASSUMED_FREQUENCY_HZ
        self.names = {
            "bus": tuple(f"bus:{bus}" for bus in grid.buses.ids),
            "gen": grid.generators.names,
            "load": grid.loads.names,
            "branch": grid.branches.names,
            "run": ("run",),
        }
        self.groups: list[Group] = []
        self.named: list[Named] = []
        self.size = 0
        self._start = np.empty(0)
        self._ports: dict[tuple[str, str], Indices] = {}
        buses = np.arange(len(grid.buses))
        self._append(point.voltage.view(np.float64))
        self._register(Named("bus", buses, "", "vr", 2 * buses))
        self._register(Named("bus", buses, "", "vi", 2 * buses + 1))
        running = grid.generators.in_service & point.energised[grid.generators.bus]
        supplied = grid.loads.in_service & point.energised[grid.loads.bus]
        self._add_inputs("gen", "online", running)
        self._add_inputs("load", "online", supplied)
        self._add_inputs("load", "served", supplied)  # The share that relays have not shed.
        self._add_inputs("branch", "online", grid.branches.in_service)
        self._add_inputs("run", "step", np.zeros(1, np.bool_))

    @property
    def start(self) -> Reals:
        """Each cell's value at the operating point."""
        return self._start[: self.size]

    def port(self, kind: str, name: str) -> Indices:
        """The cell of each element's variable of this name, or -1."""
        if (kind, name) not in self._ports:
            self._ports[kind, name] = np.full(len(self.names[kind]), -1)
        return self._ports[kind, name]

    def accept(self, group: Group) -> None:
        self.groups.append(group)
        self._append(np.concatenate([np.empty(0), *group.starts]))
        for named in group.named:
            self._register(named)

    def _add_inputs(self, kind: str, name: str, start: Flags) -> None:
        rows = np.arange(len(start))
        self._register(Named(kind, rows, "", name, self.size + rows))
        self._append(start.astype(np.float64))

    def _register(self, named: Named) -> None:
        self.named.append(named)
        if not named.model:
            self.port(named.kind, named.name)[named.rows] = named.cells

    def _append(self, values: Reals) -> None:
        end = self.size + len(values)
        if end > len(self._start):
            self._start = np.resize(self._start, 2 * end)
        self._start[self.size : end] = values
        self.size = end
