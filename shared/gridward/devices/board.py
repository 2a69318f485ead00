"""Where the models of a grid meet: every variable is a cell, and is found by element and name."""

from dataclasses import dataclass, field
from typing import NamedTuple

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


@dataclass
class Findings:
    """What the models noticed at the operating point."""

    beyond_limits: list[Problem] = field(default_factory=list)
    """Signals that start outside their limits. Those limits were moved out to meet them."""
    at_limits: list[Problem] = field(default_factory=list)
    remarks: list[Problem] = field(default_factory=list)

    def extend(self, other: "Findings") -> None:
        self.beyond_limits += other.beyond_limits
        self.at_limits += other.at_limits
        self.remarks += other.remarks


@dataclass
class Group:
    """What one run of a model, on devices that all took the same branches, has declared."""

    count: int
    starts: list[Reals] = field(default_factory=list)
    named: list[Named] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    outputs: list[tuple[Named, Signal]] = field(default_factory=list)
    """These become unknowns only if something reads them."""
    read: list[Indices] = field(default_factory=list)
    holding: list[Indices] = field(default_factory=list)
    """Units that are ideal voltage sources."""
    findings: Findings = field(default_factory=Findings)


class Board:
    """Cells 2k and 2k + 1 are the real and imaginary voltage of bus k."""

    def __init__(self, point: OperatingPoint) -> None:
        grid = point.grid
        self.point = point
        self.frequency_hz = grid.network.frequency_hz or ASSUMED_FREQUENCY_HZ
        self.names = {
            "bus": tuple(f"bus:{bus}" for bus in grid.buses.ids),
            "gen": grid.generators.names,
            "load": grid.loads.names,
            "branch": grid.branches.names,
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
        self._add_switches("gen", grid.generators.in_service & point.energised[grid.generators.bus])
        self._add_switches("load", grid.loads.in_service & point.energised[grid.loads.bus])
        self._add_switches("branch", grid.branches.in_service)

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

    def _add_switches(self, kind: str, online: Flags) -> None:
        rows = np.arange(len(online))
        self._register(Named(kind, rows, "", "online", self.size + rows))
        self._append(online.astype(np.float64))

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
