"""All that can be done after one contingency, as the columns of one program."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.loadflow.controls import Governors
from gridward.loadflow.flow import Flow
from gridward.loadflow.point import generation_of
from gridward.remedial.ac.levers import Lever, Redispatch, Setpoints, Shedding
from gridward.remedial.ac.linear import Linear
from gridward.remedial.ac.program import ZERO, Answer, Rows
from gridward.remedial.ac.regulators import regulator_levers
from gridward.remedial.ac.rules import Rules
from gridward.remedial.ac.selection import Choice, Columns, Quota
from gridward.security.backends.ac import AcEngine, Outcome
from gridward.security.limits import Band, Quantity
from gridward.v1.remedial_pb2 import Action

_FIRST_CONTROL_REACH = 3
_LOYALTY, _WORTH_CONTROLS = 0.2, 0.05
"""Shares of the cost: what keeping to the chosen actions may add, and what controls must save."""
_EFFECTIVE_CONTROL = 0.1
"""The share of a violation that a setpoint, shunt or tap must be able to clear on its own."""
_MUST = 1e3
"""What a unit of imbalance, or of support that stays, costs beside a unit of load."""


class Actions:
    """The last column is no action: it is the share of the flow's support that is withdrawn."""

    def __init__(self, engine: AcEngine, outcome: Outcome, rules: Rules, outputs: Band) -> None:
        self.rules, self.flow = rules, _as_it_runs(outcome.flow)
        self.levels = rules.distances.levels(outcome.contingency.opens)
        # A slack's output moves with the losses too, so its limits are rows, where it has any.
        slacks, threshold = outcome.flow.free_types.balancing, engine.limit_set(outcome).threshold
        lowest, highest = outputs.lower.copy(), outputs.upper.copy()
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
        self._levers: list[Lever] = [self.redispatch, self.shedding, self._setpoints]
        self._levers += regulator_levers(self.flow, rules)
        edges = np.cumsum([0, *(len(lever.lower) for lever in self._levers)]).tolist()
        self._at = {id(lever): slice(*edges[k : k + 2]) for k, lever in enumerate(self._levers)}
        self.count = edges[-1] + 1
        self._groups = [self._flags(lever) for lever in self._levers]
        self.is_control = np.any(self._groups[2:], axis=0)
        self._whole_cost = _MUST * rules.price * np.abs(self.flow.support).sum() / rules.unit
        self._lower, self._upper = (
            self._column("lower", 0),
            self._column("upper", self._whole_cost > 0),
        )
        self._cost, self.least = self._column("cost", -self._whole_cost), self._column("least", 0)
        self._allowed = self._column("allowed", True) > 0
        self._likely = np.arange(self.count) == self.count - 1
        self._balance = self._balance_rows()

    def of(self, lever: Lever, amounts: Reals) -> Reals:
        return amounts[self._at[id(lever)]]

    def cost_of(self, amounts: Reals) -> float:
        return float(self._cost @ np.abs(amounts) + self._whole_cost)

    def count_losses(self, linear: Linear, amounts: Reals) -> None:
        """Balance with the losses, so that what a slack takes up of them costs as any move does.

        `linear` is of the slacks' outputs. It suits a search for the least cost, and no other:
        an operator is not helped by moves that only make up for losses.
        """
        flow, lever = linear.flow, self.redispatch
        if not len(self._following):
            unscheduled = self.effects(linear) / self.rules.unit
            columns = np.searchsorted(lever.rows, flow.free_types.balancing)
            unscheduled[np.arange(len(columns)), columns] -= 1
            now = flow.needed[flow.free_types.reference].real
            level = unscheduled @ amounts - now / self.rules.unit
            self._balance = Rows.straight(unscheduled, level, level, self._balance.penalty[0])

    def shedding_more(self, amounts: Reals, factor: float) -> Reals:
        """The generators that make room for the load that is shed come down further with it."""
        power = self._groups[1] | (self._groups[0] & (amounts < 0))
        return np.where(power, np.clip(amounts * factor, self._lower, self._upper), amounts)

    def forbid_controls(self) -> bool:
        """Returns whether any was allowed."""
        some = bool(self._allowed[self.is_control].any())
        self._allowed[self.is_control] = False
        return some

    def first_reach(self) -> Reals:
        """How far each amount may move in one round."""
        return np.where(self._flags(self._setpoints), _FIRST_CONTROL_REACH, np.inf)

    def effects(self, linear: Linear) -> Reals:
        support = self.flow.support
        withdrawn = -(linear.by_node.real @ support.real + linear.by_node.imag @ support.imag)
        return np.hstack([*(lever.effects(linear) for lever in self._levers), withdrawn[:, None]])

    def flow_with(self, amounts: Reals, start: Flow) -> Flow:
        """Not yet solved. It starts from the solution of `start`."""
        grid, flow = self.flow.grid, start.copy()
        for lever in self._levers:
            if self.of(lever, amounts).any():
                grid = lever.applied(grid, self.of(lever, amounts))
        flow.adopt(grid)
        flow.controls = self.flow.controls
        flow.reactive.hold(flow.reactive.side)
        if self._whole_cost:
            flow.support = self.flow.support * (1 - amounts[-1]) * (amounts[-1] < 1 - ZERO)
        return flow

    def achieved(self, flow: Flow, amounts: Reals) -> Reals:
        amounts, at = amounts.copy(), self._at[id(self._setpoints)]
        amounts[at] = self._setpoints.achieved(flow, amounts[at])
        return amounts

    def regulators(self, amounts: Reals) -> Indices:
        """The generators whose setpoints these amounts move."""
        setpoints = self._setpoints
        moved: Flags = self.of(setpoints, amounts)[setpoints.column] != 0
        return setpoints.generators[moved]

    def regulating(self, flow: Flow, amounts: Reals) -> Flow:
        """The same solution, with each moved setpoint holding what it achieved, even at a limit."""
        nodes = flow.topology.node[flow.grid.generators.bus[self.regulators(amounts)]]
        if not flow.reactive.side[nodes].any():
            return flow
        flow = self.flow_with(amounts, flow)
        side = flow.reactive.side.copy()
        side[nodes] = 0
        flow.reactive.hold(side)
        return flow

    def choose(self, rows: Rows, amounts: Reals, reach: Reals, chosen: Flags) -> Answer:
        """Few whole actions within `reach` of these. Those `chosen` stay while they do as well."""
        columns, rows = self._columns(rows, amounts, chosen), Rows.joined(rows, self._balance)
        answer = None
        if chosen.any():
            choice = self._choice(rows, columns, amounts, reach)
            for quota in columns.quotas:
                choice.forbid(quota.columns & ~chosen & np.isfinite(quota.most))
            kept, spent = choice.solve(), self.cost_of(amounts)
            if not kept.beyond.any() and kept.cost + self._whole_cost <= (1 + _LOYALTY) * spent + 2:
                answer = kept
        if answer is None:
            choice = self._choice(rows, columns, amounts, np.where(self.is_control, reach, np.inf))
            answer = self._sparing(choice, choice.solve())
        answer = choice.settled(answer)
        self._likely = choice.likely
        return answer._replace(cost=answer.cost + self._whole_cost)

    def _choice(self, rows: Rows, columns: Columns, amounts: Reals, reach: Reals) -> Choice:
        choice = Choice(rows, columns, (amounts - reach, amounts + reach))
        choice.likely = self._likely
        return choice

    def _sparing(self, choice: Choice, answer: Answer) -> Answer:
        """Where power must move anyway, controls that save little are only more to do."""
        used = answer.amounts != 0
        both = used[self.is_control].any() and used[self._groups[0]].any()
        if not both or np.isinf(self.rules.most_controls):
            return answer
        return choice.without(
            self.is_control,
            answer,
            answer.cost + _WORTH_CONTROLS * (answer.cost + self._whole_cost),
        )

    def estimate(self, rows: Rows, amounts: Reals, load_worth: float = 1) -> Reals:
        """The program's own answer with any number of generators, and the controls as they are."""
        cost = np.where(self._groups[1], load_worth, 1) * self._cost
        columns = self._columns(rows, amounts, amounts != 0)._replace(cost_up=cost, cost_down=cost)
        rows, fixed = Rows.joined(rows, self._balance), np.where(self.is_control, 0, np.inf)
        dearer = rows._replace(penalty=rows.penalty * load_worth)
        return self._choice(dearer, columns, amounts, fixed).solve().amounts

    def best_forbidden(self, rows: Rows, row: int, amounts: Reals) -> Action | None:
        """The forbidden action that could do most for one row that is out of its band."""
        now = rows.matrix[row] @ amounts
        needed = np.clip(now, rows.lower[row], rows.upper[row]) - now
        effect = rows.matrix[row] * np.sign(needed)
        own = self.of(self.redispatch, effect)  # A generator moves against the least like it.
        own -= np.where(own > own.mean(), own.min(), own.max())
        reach = np.where(effect > 0, self._upper, self._lower)
        amount = np.sign(reach) * np.minimum(
            np.abs(reach), abs(needed) / np.maximum(np.abs(effect), 1e-12)
        )
        relief = np.where(self._allowed, 0, effect * amount)[:-1]
        enough = np.flatnonzero(
            relief >= max(0.99 * relief.max(initial=0), 0.05 * abs(needed), ZERO)
        )
        if not len(enough):
            return None
        best = int(enough[(self._cost * np.abs(amount))[enough].argmin()])
        lever, column = self._lever_of(best)
        return lever.action(column, amount[best])

    def worth_tripping(self, rows: Rows, answer: Answer) -> int | None:
        """The generator at its minimum whose last output does most to break the worst row."""
        lever, amounts = self.redispatch, self.of(self.redispatch, answer.amounts)
        row = int((answer.beyond[: len(rows.lower)] * rows.penalty).argmax())
        over = rows.matrix[row] @ answer.amounts - rows.upper[row]
        effect = self.of(lever, rows.matrix[row])
        left = lever.start / self.rules.unit + amounts
        relief = (
            (effect - np.median(effect)) * left * (lever.allowed & (amounts <= lever.lower + ZERO))
        )
        return int(lever.rows[relief.argmax()]) if 0 < over <= relief.max() else None

    def controls(self, amounts: Reals) -> Iterator[Action]:
        for k in np.flatnonzero(self.is_control & (amounts != 0)).tolist():
            lever, column = self._lever_of(k)
            yield lever.action(column, amounts[k])

    def _columns(self, rows: Rows, amounts: Reals, chosen: Flags) -> Columns:
        """A slack that may not be moved still follows the load that is shed."""
        allowed, controls = self._allowed.copy(), self.is_control
        if np.isfinite(self.rules.most_controls):
            able = chosen[controls]
            for now in (0, rows.matrix @ amounts):
                needed = (np.clip(now, rows.lower, rows.upper) - now)[:, None]
                for bound in (self._lower, self._upper):
                    relief = rows.matrix[:, controls] * bound[controls] * needed
                    able |= (relief > _EFFECTIVE_CONTROL * needed**2).any(axis=0)
            allowed[controls] &= able
        lower, upper = np.where(allowed, self._lower, 0), np.where(allowed, self._upper, 0)
        lower[self._following] = self._lower[self._following]
        rules = self.rules
        quotas = (
            Quota(self.is_control, rules.most_controls),
            Quota(self._groups[0], rules.most_generators),
        )
        return Columns(self._cost, self._cost, lower, upper, self.least, quotas, self._neighbours)

    def _balance_rows(self) -> Rows:
        """Each island balances without losses, whose change is its slack's."""
        island = np.full(self.count, -1)
        for lever in self._levers:
            if lever.island is not None:
                island[self._at[id(lever)]] = lever.island
        members = np.unique(self.redispatch.island)[:, None] == island
        self._following = np.flatnonzero(self.redispatch.balancing & ~self.redispatch.allowed)
        follows = members & (self._groups[1] | np.isin(np.arange(self.count), self._following))
        follows = follows[members[:, self._following].any(axis=1)]
        matrix, count = np.vstack([members, follows]).astype(float), len(members)
        upper = np.append(np.zeros(count), np.full(len(follows), np.inf))
        return Rows.straight(matrix, np.zeros(len(matrix)), upper, 10 * _MUST * self.rules.price)

    def _neighbours(self, k: int, amount: float) -> tuple[float, float]:
        if not self.is_control[k]:
            return amount, amount
        lever, column = self._lever_of(k)
        return lever.neighbours(column, amount)

    def _lever_of(self, k: int) -> tuple[Lever, int]:
        lever = next(one for one in self._levers if k < self._at[id(one)].stop)
        return lever, k - self._at[id(lever)].start

    def _flags(self, lever: Lever) -> Flags:
        flags = np.zeros(self.count, np.bool_)
        flags[self._at[id(lever)]] = True
        return flags

    def _column(self, name: str, last: float) -> Reals:
        values = np.full(self.count, float(last))
        for lever in self._levers:
            values[self._at[id(lever)]] = getattr(lever, name)
        return values


def _as_it_runs(solved: Flow) -> Flow:
    """With the slack's real output as its schedule, and with no governors to move the others."""
    flow, generators = solved.copy(), solved.grid.generators
    output = np.where(generators.in_service, generation_of(solved).real, generators.power.real)
    # One that stands in for a lost slack must stay the slack, however its output is moved.
    slack = generators.slack | np.isin(np.arange(len(generators)), solved.free_types.balancing)
    generators = generators.having(power=output + 1j * generators.power.imag, slack=slack)
    flow.adopt(solved.grid.having(generators=generators))
    flow.controls = [one for one in solved.controls if not isinstance(one, Governors)]
    return flow
