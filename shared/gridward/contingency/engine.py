"""Solve the base case once, and then each contingency from it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.contingency import approach
from gridward.contingency.aftermath import Aftermath, BaseCase
from gridward.contingency.event import Contingency
from gridward.contingency.limits import ACTIVE, REACTIVE, VOLTAGE, Criteria, Limits
from gridward.loadflow import AcSolver
from gridward.loadflow.controls import Governors, HoldReactiveLimits
from gridward.loadflow.controls.regulation import Regulation
from gridward.loadflow.controls.sensitivities import Sensitivities
from gridward.loadflow.flow import Flow, Steps, settle
from gridward.loadflow.lanes import Lanes
from gridward.loadflow.point import point_of
from gridward.network import Grid
from gridward.v1 import contingency_pb2 as api
from gridward.v1.network_pb2 import FlowControls

_TOLERANCE = 1e-6
"""In pu, or as a share of the load where that is below 1 pu."""
_ROUNDING = 1e-9


class Outcome(NamedTuple):
    """What a contingency leads to before anything is done about it."""

    contingency: Contingency
    """With no name for the base case."""
    aftermath: Aftermath
    flow: Flow
    reach: float
    """1 if there is a solution. Otherwise `flow` is solved with this much of the contingency."""
    values: Reals
    """Each quantity of `Limits`."""
    broken: Indices
    """Those that are beyond their limits."""


class Engine:
    """Raises `NoSolutionError` if the base case has none. `ramp` is by generator, in pu.

    Of the `controls`, those that dispatch act on the base case alone. Then governors take over.
    """

    def __init__(
        self,
        grid: Grid,
        limits: Limits,
        q_limits: bool,
        ramp: Reals | float = np.inf,
        imbalance_limit: float = np.inf,
        controls: FlowControls | None = None,
    ) -> None:
        flow = AcSolver(grid, controls).solve_flow(q_limits=q_limits)
        point, grid, generators = point_of(flow), flow.grid, flow.grid.generators
        regulations = [one for one in flow.controls if isinstance(one, Regulation)]
        flow.controls = [HoldReactiveLimits()]
        solved = np.where(generators.in_service, point.generation, generators.power)
        flow.adopt(grid.having(generators=generators.having(power=solved)))
        governors = Governors(flow.grid.generators, ramp)
        scale = min(max(np.abs(point.load).sum(), np.abs(point.generation).sum(), 1e-3), 1)
        self.limits, self.lanes = limits, Lanes(flow, _TOLERANCE * scale)
        self.lanes.finish(settle(flow))  # For its orientation.
        flow.controls, flow.iterations = [*flow.controls, governors, *regulations], 0
        flow.sensitivities = Sensitivities(flow)
        self.base = BaseCase(flow, point, governors, imbalance_limit)
        self.load_mw = grid.loads.drawn(np.where(point.energised, point.vm, 1)).real * grid.base_mva
        """By load: what it draws in the base case, or would draw if its bus were live."""
        limits.stand_on(flow)

    def intact(self) -> Outcome:
        flow, values, loads = self.base.flow, self.limits.base_values, self.base.grid.loads
        dead = np.flatnonzero((self.load_mw > 0) & ~self.base.point.energised[loads.bus])
        found = self.limits.before.broken(values)
        return Outcome(Contingency(""), Aftermath(flow, blacked_out=dead), flow, 1, values, found)

    def evaluate(self, contingency: Contingency) -> Steps[Outcome]:
        if not contingency.name:
            return self.intact()
        aftermath = self.base.after(contingency)
        flow, reach = yield from approach.solve(aftermath.flow, self.base.flow.orientation)
        values = self.limits.measure(flow)
        broken = self.limits.after.broken(values)
        if reach < 1:
            broken = broken[:0]
        elif aftermath.shortfall or aftermath.surplus:  # That is the cause, and is reported.
            broken = broken[
                (broken < self.limits.edges[ACTIVE]) | (broken >= self.limits.edges[REACTIVE])
            ]
        return Outcome(contingency, aftermath, flow, reach, values, broken)

    def run(self, contingencies: Iterable[Contingency]) -> Iterator[tuple[int, Outcome]]:
        """Each outcome with its place among the contingencies, in the order in which they end."""
        return self.lanes.run(map(self.evaluate, contingencies))

    def criteria(self, outcome: Outcome) -> Criteria:
        return self.limits.after if outcome.contingency.name else self.limits.before

    def violations(self, outcome: Outcome) -> list[api.Violation]:
        """Every one, with the gravest kinds first. Load cut off within its limit is left out."""
        name, aftermath, found = outcome.contingency.name, outcome.aftermath, []
        if outcome.reach < 1:
            found.append(self._no_solution(outcome))
        if len(aftermath.blacked_out):
            found.append(self._loss(api.VIOLATION_KIND_BLACKOUT, aftermath.blacked_out, name))
        for kind, amount in (
            (api.VIOLATION_KIND_SHORTFALL, aftermath.shortfall),
            (api.VIOLATION_KIND_SURPLUS, aftermath.surplus),
        ):
            if amount:
                found.append(
                    api.Violation(
                        kind=kind, value=amount * self.base.grid.base_mva, contingency=name
                    )
                )
        if len(outcome.broken):
            found += self.limits.violations(outcome.values, outcome.broken, name)
        if (loss := self.cut_off(outcome)) and loss.value > loss.limit + _ROUNDING:
            found.append(loss)
        return found

    def cut_off(self, outcome: Outcome) -> api.Violation | None:
        """The load that only the failed equipment fed, whether or not it is within its limit."""
        if not len(loads := outcome.aftermath.cut_off):
            return None
        loss = self._loss(api.VIOLATION_KIND_LOAD_CUT_OFF, loads, outcome.contingency.name)
        loss.limit = self.limits.load_loss_max * self.base.grid.base_mva
        return loss

    def _no_solution(self, outcome: Outcome) -> api.Violation:
        change = (outcome.values - self.limits.base_values)[self.limits.section(VOLTAGE)]
        change = np.nan_to_num(change[: self.base.grid.shown_buses])
        held = outcome.flow.reactive.side.sum() - self.base.flow.reactive.side.sum()
        rises = bool(change.max() > -change.min() and held < 0)
        return api.Violation(
            kind=api.VIOLATION_KIND_NO_SOLUTION,
            element=self.limits.name(VOLTAGE, int(change.argmax() if rises else change.argmin())),
            value=100 * outcome.reach,
            limit=100,
            contingency=outcome.contingency.name,
            voltage_rises=rises,
        )

    def _loss(self, kind: api.ViolationKind.ValueType, loads: Indices, name: str) -> api.Violation:
        lost, grid = self.load_mw[loads], self.base.grid
        largest = self.limits.name(VOLTAGE, grid.loads.bus[loads[lost.argmax()]])
        return api.Violation(kind=kind, element=largest, value=lost.sum(), contingency=name)
