"""Switched shunts, taps and phase shifters as actions. An amount of 1 is a device's mean step."""

from typing import ClassVar

import numpy as np

from gridward.arrays import Flags, Reals
from gridward.loadflow.controls.regulation import Regulation
from gridward.loadflow.flow import Flow
from gridward.network import Grid
from gridward.remedial.ac.linear import Linear
from gridward.remedial.ac.lp import ZERO
from gridward.remedial.ac.rules import Rules
from gridward.remedial.ac.variables import ControlVariable
from gridward.v1 import remedial_pb2 as api

_STEPS_OF_STEPLESS, _MIN_STEPLESS = 32, 0.2
_NUDGE = 1e-7


class _Regulator(ControlVariable):
    """A column for each device. One that the flow's own controls move is left to them."""

    _ELEMENT: ClassVar[str]

    def __init__(self, flow: Flow, rules: Rules, connected: Flags) -> None:
        self._control: Regulation = rules.regulations[self.kind]
        devices, stepless = self._control.devices, self._control.stepless
        self._start = self._control.settings(flow.grid)
        steps = np.where(
            stepless, _STEPS_OF_STEPLESS, np.maximum(np.diff(devices.first_step) - 1, 1)
        )
        self._unit = np.maximum(devices.highest - devices.lowest, ZERO) / steps
        acting = any(isinstance(one, type(self._control)) for one in flow.controls)
        free = connected[devices.row] & ~(devices.in_service & acting)
        self.lower = np.minimum(devices.lowest - self._start, 0) / self._unit * free
        self.upper = np.maximum(devices.highest - self._start, 0) / self._unit * free
        self.allowed = rules.allowed(self.kind, self._ELEMENT)[devices.row]
        self.cost = rules.control_cost
        self.least = stepless * _MIN_STEPLESS * bool(rules.least_move)

    def neighbours(self, column: int, amount: float) -> tuple[float, float]:
        if self._control.stepless[column]:
            return amount, amount
        ladder = self._ladder(column)
        below, above = ladder[ladder <= amount + ZERO], ladder[ladder >= amount - ZERO]
        return below.max(initial=ladder.min()), above.min(initial=ladder.max())

    def applied(self, grid: Grid, x: Reals) -> Grid:
        moved = np.flatnonzero(x)
        return self._control.set_to(grid, moved, (self._start + x * self._unit)[moved])

    def action(self, column: int, amount: float) -> api.Action:
        """An amount between two settings is taken as the further one."""
        amount, unit = self.neighbours(column, amount)[int(amount > 0)], self._control.units()[0]
        passed = self._ladder(column) * np.sign(amount)
        steps = np.count_nonzero((passed > 0) & (passed < abs(amount) + ZERO))
        after = (self._start[column] + amount * self._unit[column]) * unit
        return api.Action(
            kind=self.kind,
            element=self._control.name(column),
            before=self._start[column] * unit,
            after=round(after, 12),  # Or rounding would leave a bank that is off at 4e-14 Mvar.
            steps=int(steps * np.sign(amount)),
        )

    def _ladder(self, column: int) -> Reals:
        """The amounts that it can have. The present setting is one, even if it is off the steps."""
        x = (self._control.devices.settings(column) - self._start[column]) / self._unit[column]
        return np.append(x[np.abs(x) > 0.01], 0)


class Shunts(_Regulator):
    kind, _ELEMENT = api.ACTION_KIND_SHUNT, "shunt"

    def __init__(self, flow: Flow, rules: Rules) -> None:
        shunts = flow.grid.shunts
        live = flow.free_types.live[flow.topology.node[shunts.bus]]
        super().__init__(flow, rules, shunts.in_service & live)
        self._bus = shunts.bus[self._control.devices.row]

    def effects(self, linear: Linear) -> Reals:
        return linear.to_injections(self._bus, 1j) * linear.point.vm[self._bus] ** 2 * self._unit


class Taps(_Regulator):
    kind, _ELEMENT = api.ACTION_KIND_TAP, "branch"

    def __init__(self, flow: Flow, rules: Rules) -> None:
        branches = flow.grid.branches
        live = flow.free_types.live[flow.topology.node[branches.from_bus]]
        super().__init__(flow, rules, branches.in_service & live)

    def effects(self, linear: Linear) -> Reals:
        flow, control, rows = linear.flow, self._control, self._control.devices.row
        nudged = control.settings(flow.grid) + _NUDGE
        moved = control.set_to(flow.grid, np.arange(len(rows)), nudged).branches
        slope = (moved.closed_two_port(rows) - flow.two_port[rows]).T * self._unit / _NUDGE
        v = flow.voltage[flow.topology.node[[moved.from_bus[rows], moved.to_bus[rows]]]]
        at_from, at_to = v * (slope[[0, 2]] * v[0] + slope[[1, 3]] * v[1]).conj()
        return linear.to_branch_ends(rows, at_from, at_to)


class Shifters(Taps):
    kind = api.ACTION_KIND_PHASE_SHIFT


def regulator_variables(flow: Flow, rules: Rules) -> list[ControlVariable]:
    """One for each kind that the network has."""
    return [one(flow, rules) for one in (Shunts, Taps, Shifters) if one.kind in rules.regulations]
