"""All that can be done after one contingency, as the columns of one program."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.loadflow.controls import Governors
from gridward.loadflow.flow import Flow
from gridward.loadflow.point import generation_of
from gridward.remedial.ac.linear import Linear
from gridward.remedial.ac.lp import ZERO, Constraints, Solution
from gridward.remedial.ac.regulators import regulator_variables
from gridward.remedial.ac.rules import Rules
from gridward.remedial.ac.selection import Choice, Columns, Quota
from gridward.remedial.ac.variables import ControlVariable, Redispatch, Setpoints, Shedding
from gridward.security.backends.ac import AcEngine, Outcome
from gridward.security.limits import Band, Quantity
from gridward.v1.remedial_pb2 import Action

_FIRST_CONTROL_RADIUS = 3
_HYSTERESIS, _WORTH_CONTROLS = 0.2, 0.05
"""Shares of the cost: what keeping to the chosen actions may add, and what controls must save."""
_EFFECTIVE_CONTROL = 0.1
"""The share of a violation that a setpoint, shunt or tap must be able to clear on its own."""
_BIG_M = 1e3
"""What a unit of imbalance, or of homotopy injection left, costs beside a unit of load."""


class Actions:
    """The last column is no action: it is the homotopy's parameter, 1 with no injection left."""

    def __init__(self, engine: AcEngine, outcome: Outcome, rules: Rules, outputs: Band) -> None:
        self.rules = rules
        self.flow = _as_it_runs(outcome.flow)
        self.levels = rules.distances.levels(outcome.contingency.opens)
        # A slack's output moves with the losses too, so its limits are rows, where it has any.
        slacks = outcome.flow.free_types.balancing
        threshold = engine.limit_set(outcome).threshold
        lowest = outputs.lower.copy()
        highest = outputs.upper.copy()
        lowest[
            slacks[np.isfinite(threshold.lower[engine.limits.section(Quantity.ACTIVE)][slacks])]
        ] = -np.inf
        highest[
            slacks[np.isfinite(threshold.upper[engine.limits.section(Quantity.ACTIVE)][slacks])]
        ] = np.inf
        self.redispatch = Redispatch(self.flow, rules, lowest, highest)
        self.shedding = Shedding(engine, self.flow, rules, self.levels)
        sections = {engine.limits.locate(row)[0] for row in outcome.violated.tolist()}
        for_voltage = not outcome.is_solved or bool(
            sections & {Quantity.VOLTAGE, Quantity.STEP, Quantity.REACTIVE}
        )
        self._setpoints = Setpoints(engine, self.flow, rules, for_voltage)
        self._variables: list[ControlVariable] = [self.redispatch, self.shedding, self._setpoints]
        self._variables += regulator_variables(self.flow, rules)
        edges = np.cumsum([0, *(len(variable.lower) for variable in self._variables)]).tolist()
        self._at = {
            id(variable): slice(*edges[k : k + 2]) for k, variable in enumerate(self._variables)
        }
        self.count = edges[-1] + 1
        self._groups = [self._flags(variable) for variable in self._variables]
        self.is_control = np.any(self._groups[2:], axis=0)
        self._whole_cost = (
            _BIG_M * rules.price * np.abs(self.flow.homotopy_injections).sum() / rules.unit
        )
        self._lower, self._upper = (
            self._column("lower", 0),
            self._column("upper", self._whole_cost > 0),
        )
        self._cost, self.least = self._column("cost", -self._whole_cost), self._column("least", 0)
        self._allowed = self._column("allowed", True) > 0
        self._likely = np.arange(self.count) == self.count - 1
        self._balance = self._balance_rows()

    def of(self, variable: ControlVariable, x: Reals) -> Reals:
        return x[self._at[id(variable)]]

    def cost_of(self, x: Reals) -> float:
        return float(self._cost @ np.abs(x) + self._whole_cost)

    def count_losses(self, linear: Linear, x: Reals) -> None:
        """Balance with the losses, so that what a slack takes up of them costs as any move does.

        `linear` is of the slacks' outputs. It suits a search for the least cost, and no other:
        an operator is not helped by moves that only make up for losses.
        """
        flow = linear.flow
        variable = self.redispatch
        if not len(self._following):
            unscheduled = self.effects(linear) / self.rules.unit
            columns = np.searchsorted(variable.rows, flow.free_types.balancing)
            unscheduled[np.arange(len(columns)), columns] -= 1
            now = flow.needed[flow.free_types.reference].real
            level = unscheduled @ x - now / self.rules.unit
            self._balance = Constraints.straight(
                unscheduled, level, level, self._balance.penalty[0]
            )

    def shedding_more(self, x: Reals, factor: float) -> Reals:
        """The generators that make room for the load that is shed come down further with it."""
        power = self._groups[1] | (self._groups[0] & (x < 0))
        return np.where(power, np.clip(x * factor, self._lower, self._upper), x)

    def forbid_controls(self) -> bool:
        """Returns whether any was allowed."""
        some = bool(self._allowed[self.is_control].any())
        self._allowed[self.is_control] = False
        return some

    def first_radius(self) -> Reals:
        """How far each amount may move in one round."""
        return np.where(self._flags(self._setpoints), _FIRST_CONTROL_RADIUS, np.inf)

    def effects(self, linear: Linear) -> Reals:
        injections = self.flow.homotopy_injections
        of_homotopy = -(
            linear.by_node.real @ injections.real + linear.by_node.imag @ injections.imag
        )
        return np.hstack(
            [*(variable.effects(linear) for variable in self._variables), of_homotopy[:, None]]
        )

    def flow_with(self, x: Reals, start: Flow) -> Flow:
        """Not yet solved. It starts from the solution of `start`."""
        grid = self.flow.grid
        flow = start.copy()
        for variable in self._variables:
            if self.of(variable, x).any():
                grid = variable.applied(grid, self.of(variable, x))
        flow.adopt(grid)
        flow.controls = self.flow.controls
        flow.reactive.hold(flow.reactive.side)
        if self._whole_cost:
            flow.homotopy_injections = (
                self.flow.homotopy_injections * (1 - x[-1]) * (x[-1] < 1 - ZERO)
            )
        return flow

    def achieved(self, flow: Flow, x: Reals) -> Reals:
        x = x.copy()
        at = self._at[id(self._setpoints)]
        x[at] = self._setpoints.achieved(flow, x[at])
        return x

    def regulators(self, x: Reals) -> Indices:
        """The generators whose setpoints x moves."""
        setpoints = self._setpoints
        moved: Flags = self.of(setpoints, x)[setpoints.column] != 0
        return setpoints.generators[moved]

    def regulating(self, flow: Flow, x: Reals) -> Flow:
        """The same solution, with each moved setpoint holding what it achieved, even at a limit."""
        nodes = flow.topology.node[flow.grid.generators.bus[self.regulators(x)]]
        if not flow.reactive.side[nodes].any():
            return flow
        flow = self.flow_with(x, flow)
        side = flow.reactive.side.copy()
        side[nodes] = 0
        flow.reactive.hold(side)
        return flow

    def choose(self, rows: Constraints, x: Reals, radius: Reals, chosen: Flags) -> Solution:
        """Few whole actions within `reach` of these. Those `chosen` stay while they do as well."""
        columns = self._columns(rows, x, chosen)
        rows = Constraints.joined(rows, self._balance)
        solution = None
        if chosen.any():
            choice = self._choice(rows, columns, x, radius)
            for quota in columns.quotas:
                choice.forbid(quota.columns & ~chosen & np.isfinite(quota.most))
            kept = choice.solve()
            spent = self.cost_of(x)
            if (
                not kept.beyond.any()
                and kept.cost + self._whole_cost <= (1 + _HYSTERESIS) * spent + 2
            ):
                solution = kept
        if solution is None:
            choice = self._choice(rows, columns, x, np.where(self.is_control, radius, np.inf))
            solution = self._sparing(choice, choice.solve())
        solution = choice.settled(solution)
        self._likely = choice.likely
        return solution._replace(cost=solution.cost + self._whole_cost)

    def _choice(self, rows: Constraints, columns: Columns, x: Reals, radius: Reals) -> Choice:
        choice = Choice(rows, columns, (x - radius, x + radius))
        choice.likely = self._likely
        return choice

    def _sparing(self, choice: Choice, solution: Solution) -> Solution:
        """Where power must move anyway, controls that save little are only more to do."""
        used = solution.x != 0
        both = used[self.is_control].any() and used[self._groups[0]].any()
        if not both or np.isinf(self.rules.most_controls):
            return solution
        return choice.without(
            self.is_control,
            solution,
            solution.cost + _WORTH_CONTROLS * (solution.cost + self._whole_cost),
        )

    def estimate(self, rows: Constraints, x: Reals, load_worth: float = 1) -> Reals:
        """The LP's own solution with any number of generators, and the controls as they are."""
        cost = np.where(self._groups[1], load_worth, 1) * self._cost
        columns = self._columns(rows, x, x != 0)._replace(cost_up=cost, cost_down=cost)
        rows = Constraints.joined(rows, self._balance)
        fixed = np.where(self.is_control, 0, np.inf)
        dearer = rows._replace(penalty=rows.penalty * load_worth)
        return self._choice(dearer, columns, x, fixed).solve().x

    def best_forbidden(self, rows: Constraints, row: int, x: Reals) -> Action | None:
        """The forbidden action that could do most for one row that is out of its band."""
        now = rows.matrix[row] @ x
        needed = np.clip(now, rows.lower[row], rows.upper[row]) - now
        effect = rows.matrix[row] * np.sign(needed)
        own = self.of(self.redispatch, effect)  # A generator moves against the least like it.
        own -= np.where(own > own.mean(), own.min(), own.max())
        room = np.where(effect > 0, self._upper, self._lower)
        amount = np.sign(room) * np.minimum(
            np.abs(room), abs(needed) / np.maximum(np.abs(effect), 1e-12)
        )
        relief = np.where(self._allowed, 0, effect * amount)[:-1]
        enough = np.flatnonzero(
            relief >= max(0.99 * relief.max(initial=0), 0.05 * abs(needed), ZERO)
        )
        if not len(enough):
            return None
        best = int(enough[(self._cost * np.abs(amount))[enough].argmin()])
        variable, column = self._variable_of(best)
        return variable.action(column, amount[best])

    def worth_tripping(self, rows: Constraints, solution: Solution) -> int | None:
        """The generator at its minimum whose last output does most to break the worst row."""
        variable = self.redispatch
        x = self.of(self.redispatch, solution.x)
        row = int((solution.beyond[: len(rows.lower)] * rows.penalty).argmax())
        over = rows.matrix[row] @ solution.x - rows.upper[row]
        effect = self.of(variable, rows.matrix[row])
        left = variable.start / self.rules.unit + x
        relief = (
            (effect - np.median(effect)) * left * (variable.allowed & (x <= variable.lower + ZERO))
        )
        return int(variable.rows[relief.argmax()]) if 0 < over <= relief.max() else None

    def controls(self, x: Reals) -> Iterator[Action]:
        for k in np.flatnonzero(self.is_control & (x != 0)).tolist():
            variable, column = self._variable_of(k)
            yield variable.action(column, x[k])

    def _columns(self, rows: Constraints, x: Reals, chosen: Flags) -> Columns:
        """A slack that may not be moved still follows the load that is shed."""
        allowed = self._allowed.copy()
        controls = self.is_control
        if np.isfinite(self.rules.most_controls):
            able = chosen[controls]
            for now in (0, rows.matrix @ x):
                needed = (np.clip(now, rows.lower, rows.upper) - now)[:, None]
                for bound in (self._lower, self._upper):
                    relief = rows.matrix[:, controls] * bound[controls] * needed
                    able |= (relief > _EFFECTIVE_CONTROL * needed**2).any(axis=0)
            allowed[controls] &= able
        lower = np.where(allowed, self._lower, 0)
        upper = np.where(allowed, self._upper, 0)
        lower[self._following] = self._lower[self._following]
        rules = self.rules
        quotas = (
            Quota(self.is_control, rules.most_controls),
            Quota(self._groups[0], rules.most_generators),
        )
        return Columns(self._cost, self._cost, lower, upper, self.least, quotas, self._neighbours)

    def _balance_rows(self) -> Constraints:
        """Each island balances without losses, whose change is its slack's."""
        island = np.full(self.count, -1)
        for variable in self._variables:
            if variable.island is not None:
                island[self._at[id(variable)]] = variable.island
        members = np.unique(self.redispatch.island)[:, None] == island
        self._following = np.flatnonzero(self.redispatch.balancing & ~self.redispatch.allowed)
        follows = members & (self._groups[1] | np.isin(np.arange(self.count), self._following))
        follows = follows[members[:, self._following].any(axis=1)]
        matrix = np.vstack([members, follows]).astype(float)
        count = len(members)
        upper = np.append(np.zeros(count), np.full(len(follows), np.inf))
        return Constraints.straight(
            matrix, np.zeros(len(matrix)), upper, 10 * _BIG_M * self.rules.price
        )

    def _neighbours(self, k: int, amount: float) -> tuple[float, float]:
        if not self.is_control[k]:
            return amount, amount
        variable, column = self._variable_of(k)
        return variable.neighbours(column, amount)

    def _variable_of(self, k: int) -> tuple[ControlVariable, int]:
        variable = next(one for one in self._variables if k < self._at[id(one)].stop)
        return variable, k - self._at[id(variable)].start

    def _flags(self, variable: ControlVariable) -> Flags:
        flags = np.zeros(self.count, np.bool_)
        flags[self._at[id(variable)]] = True
        return flags

    def _column(self, name: str, last: float) -> Reals:
        values = np.full(self.count, float(last))
        for variable in self._variables:
            values[self._at[id(variable)]] = getattr(variable, name)
        return values


def _as_it_runs(solved: Flow) -> Flow:
    """With the slack's real output as its schedule, and with no governors to move the others."""
    flow = solved.copy()
    generators = solved.grid.generators
    output = np.where(generators.in_service, generation_of(solved).real, generators.power.real)
    # One that stands in for a lost slack must stay the slack, however its output is moved.
    slack = generators.slack | np.isin(np.arange(len(generators)), solved.free_types.balancing)
    generators = generators.having(power=output + 1j * generators.power.imag, slack=slack)
    flow.adopt(solved.grid.having(generators=generators))
    flow.controls = [one for one in solved.controls if not isinstance(one, Governors)]
    return flow
