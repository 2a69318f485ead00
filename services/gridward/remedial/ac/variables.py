"""The kinds of action. Each is a small class that offers columns to the program."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.equipment.ids import joined
from gridward.loadflow.flow import Flow
from gridward.network import Grid
from gridward.remedial.ac.linear import Linear
from gridward.remedial.ac.rules import Rules
from gridward.security.backends.ac import AcEngine
from gridward.security.limits import Quantity
from gridward.v1 import remedial_pb2 as api

_SETPOINT_UNIT_PU, _MIN_SETPOINT = 0.01, 0.2
_WIDEST_BAND, _USUAL_HIGHEST, _USUAL_MOVE = (0.95, 1.1), 1.05, 4


class ControlVariable(ABC):
    """One amount a column, which is 0 where nothing is done. A cost of 1 is one unit moved."""

    kind: ClassVar[api.ActionKind.ValueType]
    lower: Reals
    upper: Reals
    allowed: Flags
    cost: Reals | float
    """Of each 1 of an amount, either way."""
    least: Reals | float = 0
    """An amount is 0, or at least this."""
    island: Indices | None = None
    """Where an amount is active power, which must balance in each island."""

    @abstractmethod
    def effects(self, linear: Linear) -> Reals:
        """By quantity and column."""

    @abstractmethod
    def applied(self, grid: Grid, x: Reals) -> Grid:
        """`grid` is the one after the contingency, with other variables applied."""

    @abstractmethod
    def action(self, column: int, amount: float) -> api.Action: ...

    def neighbours(self, column: int, amount: float) -> tuple[float, float]:
        """The nearest amounts below and above that the device really has."""
        return amount, amount


class Redispatch(ControlVariable):
    kind = api.ACTION_KIND_REDISPATCH
    island: Indices

    def __init__(self, flow: Flow, rules: Rules, lowest: Reals, highest: Reals) -> None:
        generators = flow.grid.generators
        self._unit = rules.unit
        node = flow.topology.node[generators.bus]
        self._grid = flow.grid
        self.rows = np.flatnonzero(generators.in_service & flow.free_types.live[node])
        self.start = generators.power.real[self.rows]
        self.lower = np.minimum(lowest[self.rows] - self.start, 0) / rules.unit
        self.upper = np.maximum(highest[self.rows] - self.start, 0) / rules.unit
        self.allowed = rules.allowed(self.kind, "gen")[self.rows]
        self.cost = 1
        self.least = rules.least_move
        self.island = flow.topology.island[node[self.rows]]
        self.balancing = np.isin(self.rows, flow.free_types.balancing)

    def effects(self, linear: Linear) -> Reals:
        return linear.to_outputs(self.rows) * self._unit

    def applied(self, grid: Grid, x: Reals) -> Grid:
        power = grid.generators.power.copy()
        power[self.rows] += x * self._unit
        return grid.having(generators=grid.generators.having(power=power))

    def action(self, column: int, amount: float) -> api.Action:
        base = self._grid.base_mva
        start = self.start[column]
        name = self._grid.generators.names[self.rows[column]]
        after = start + amount * self._unit
        return api.Action(kind=self.kind, element=name, before=start * base, after=after * base)


class Shedding(ControlVariable):
    """A column for each class of each load, which keeps its power factor."""

    kind = api.ACTION_KIND_SHEDDING

    def __init__(self, engine: AcEngine, flow: Flow, rules: Rules, levels: Indices) -> None:
        self._grid = flow.grid
        self._unit = rules.unit
        loads = flow.grid.loads
        base_vm = engine.base.point.vm
        node = flow.topology.node[loads.bus]
        self._drawn = loads.drawn(base_vm).real * flow.free_types.live[node]
        x = np.maximum(self._drawn, 0)[:, None] * rules.options.shares[loads.bus]
        self.rows, self.load_class = np.nonzero(x)
        self.bus = loads.bus[self.rows]
        self.lower = np.zeros(len(self.rows))
        self.upper = x[x != 0] / rules.unit
        self.allowed = rules.allowed(self.kind, "load")[self.rows]
        self.cost = rules.price * rules.weights[self.load_class, levels[self.bus]]
        self.least = rules.least_move / 10
        self.island = flow.topology.island[node[self.rows]]

    def effects(self, linear: Linear) -> Reals:
        now = self._grid.loads.drawn(linear.point.vm)[self.rows]
        return linear.to_injections(self.bus, now / self._drawn[self.rows] * self._unit)

    def applied(self, grid: Grid, x: Reals) -> Grid:
        loads = grid.loads
        shed = np.bincount(self.rows, x * self._unit / self._drawn[self.rows], len(loads))
        kept = np.where(shed < 1 - 1e-9, 1 - shed, 0)
        parts = {name: getattr(loads, name) * kept for name in ("power", "current", "impedance")}
        return grid.having(loads=loads.having(**parts))

    def action(self, column: int, amount: float) -> api.Action:
        row = self.rows[column]
        base = self._grid.base_mva
        before = self._drawn[row] * base
        name = self._grid.loads.names[row]
        return api.Action(
            kind=self.kind, element=name, before=before, after=before - amount * self._unit * base
        )


class Setpoints(ControlVariable):
    """A column for each regulated node. It stays within the normal band of that node's buses."""

    kind = api.ACTION_KIND_SETPOINT

    def __init__(self, engine: AcEngine, flow: Flow, rules: Rules, for_voltage: bool) -> None:
        """Unless they are moved `for_voltage`, they go only as far as is usual for a flow."""
        generators = flow.grid.generators
        types = flow.free_types
        node = flow.topology.node
        at = node[generators.bus]
        self._names = generators.names
        limits = engine.limits
        regulating = generators.in_service & generators.holds_voltage & (types.target[at] >= 0)
        self.generators = np.flatnonzero(regulating)
        self.nodes, self.column = np.unique(types.target[at[self.generators]], return_inverse=True)
        self.start = np.empty(len(self.nodes))
        self.start[self.column] = types.setpoint[at[self.generators]]
        lowest, highest = np.full((2, flow.topology.node_count), np.array(_WIDEST_BAND)[:, None])
        np.maximum.at(lowest, node, limits.normal.limit.lower[limits.section(Quantity.VOLTAGE)])
        np.minimum.at(highest, node, limits.normal.limit.upper[limits.section(Quantity.VOLTAGE)])
        stated = np.isfinite(limits.normal.limit.upper[limits.section(Quantity.VOLTAGE)])
        highest[np.bincount(node, stated) == 0] = _USUAL_HIGHEST
        self.lower = np.minimum(lowest[self.nodes] - self.start, 0) / _SETPOINT_UNIT_PU
        self.upper = np.maximum(highest[self.nodes] - self.start, 0) / _SETPOINT_UNIT_PU
        if not for_voltage and np.isfinite(rules.most_controls):
            self.lower, self.upper = np.clip([self.lower, self.upper], -_USUAL_MOVE, _USUAL_MOVE)
        fixed = ~rules.allowed(self.kind, "gen")[self.generators]
        self.allowed = np.bincount(self.column, fixed, len(self.nodes)) == 0
        outside = self.column[flow.grid.is_source[self.generators]]
        self.lower[outside] = self.upper[outside] = 0  # A source's voltage is another grid's.
        self._free = self.allowed & np.isinf(rules.most_controls)
        self.cost = rules.control_cost
        self.least = _MIN_SETPOINT * bool(rules.least_move)

    def effects(self, linear: Linear) -> Reals:
        return linear.to_setpoints(self.nodes) * _SETPOINT_UNIT_PU

    def applied(self, grid: Grid, x: Reals) -> Grid:
        setpoint = grid.generators.vm_setpoint.copy()
        moved = x[self.column] != 0
        setpoint[self.generators[moved]] = (self.start + x * _SETPOINT_UNIT_PU)[self.column[moved]]
        return grid.having(generators=grid.generators.having(vm_setpoint=setpoint))

    def achieved(self, flow: Flow, x: Reals) -> Reals:
        """Generators at a reactive limit do not follow their setpoint, so it moves no further.

        Where any number may move, each setpoint goes to its voltage, from where it has an effect.
        """
        reached = (flow.unknowns.vm[self.nodes] - self.start) / _SETPOINT_UNIT_PU
        clipped = np.clip(reached, np.minimum(x, 0), np.maximum(x, 0))
        clipped = np.where(self._free, np.clip(reached, self.lower, self.upper), clipped)
        return np.where(np.abs(clipped - x) > 1e-6, clipped, x)

    def action(self, column: int, amount: float) -> api.Action:
        names = joined(self._names[k] for k in self.generators[self.column == column])
        before = self.start[column]
        return api.Action(
            kind=self.kind, element=names, before=before, after=before + amount * _SETPOINT_UNIT_PU
        )
