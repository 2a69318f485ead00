"""Simulate a switching scenario, from the steady state."""

import heapq
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridward import request_limits
from gridward.arrays import Reals
from gridward.errors import InvalidInputError, listed
from gridward.network import Grid
from gridward.phases.circuit import CLOSED_RESISTANCE
from gridward.phases.model import FeederModel
from gridward.progress import Progress
from gridward.transients import time_step
from gridward.transients.breakers import (
    Breaker,
    Order,
    find_switched,
    is_unbalanced,
    plan,
    starting_states,
)
from gridward.transients.feeder_layout import FeederLayout, find_on_feeder
from gridward.transients.grid_layout import GridLayout
from gridward.transients.layout import Layout
from gridward.transients.stepping import Stepper
from gridward.v1.transients_pb2 import SwitchingScenario

_PORT_STEPS_A_BATCH = 5_000_000
_SHORTEST_STEP_S = 1e-8


@dataclass(frozen=True, eq=False)
class Waveforms:
    """By step, then by bus or breaker, then by phase. In pu of the nominal crest."""

    model: Layout
    step_s: float
    buses: list[int]
    voltages: Reals
    breakers: list[Breaker]
    currents: Reals
    notes: list[str]

    @property
    def times(self) -> Reals:
        return np.round(self.step_s * np.arange(len(self.voltages)), 12)


def simulate(
    case: Grid | FeederModel, scenario: SwitchingScenario, progress: Progress
) -> Waveforms:
    model, step_s, notes = _prepared(case, scenario)
    buses = [
        model.find_bus(bus, f"scenario.buses[{k}]")
        for k, bus in enumerate(dict.fromkeys(scenario.buses))
    ]
    buses = buses or model.buses_in_service()
    breakers, orders = plan(model, scenario)
    steps, columns = scenario.until_s / step_s, 3 * (len(buses) + len(breakers))
    request_limits.require_at_most(
        "scenario.until_s",
        "recorded values",
        steps * columns,
        request_limits.RECORDED_VALUES,
        "Name the buses to record, or end sooner.",
    )
    if unearthed := listed(model.bus_ids[bus] for bus in buses if model.unearthed[bus]):
        notes.append(
            f"These buses have no earth, so they are judged between phases, and a rise to earth "
            f"does not show: {unearthed}."
        )
    if any(order.time_s >= scenario.until_s for order in orders):
        notes.append("The run ends before some of its events.")

    nodes = (3 * model.terminal[buses, None] + np.arange(3)).ravel()
    ports = np.array([breaker.poles.ports for breaker in breakers], np.int64).ravel()
    stepper, rows = Stepper(model.circuit, step_s), np.empty((round(steps) + 1, columns))
    rows[0] = np.append(stepper.state.voltage[nodes], stepper.state.current[ports])
    switchgear = _Switchgear(stepper, step_s, breakers, orders)
    batch, last = _PORT_STEPS_A_BATCH // model.circuit.ports + 1, len(rows) - 1
    while stepper.now < last:
        progress(stepper.now / last, f"{stepper.now * step_s * 1000:.1f} ms simulated")
        stop = min(switchgear.act(), stepper.now + batch, last)
        awaited = np.array(list(switchgear.awaiting), np.int64)
        switchgear.met = awaited[stepper.advance(stop, awaited, nodes, ports, rows)].tolist()
    if switchgear.awaiting:
        notes.append("Some poles met no zero before the run ended, so they did not move.")
    by_phase = rows.reshape(len(rows), -1, 3)
    return Waveforms(
        model,
        step_s,
        buses,
        by_phase[:, : len(buses)],
        breakers,
        by_phase[:, len(buses) :],
        [*model.notes, *notes],
    )


def _prepared(
    case: Grid | FeederModel, scenario: SwitchingScenario
) -> tuple[Layout, float, list[str]]:
    """The circuit, its time step, and any warning about that."""
    if scenario.until_s <= 0:
        raise InvalidInputError("scenario.until_s", "say when the run ends, with a time above 0.")
    if scenario.step_s and not _SHORTEST_STEP_S <= scenario.step_s <= 1e-3:
        raise InvalidInputError("scenario.step_s", f"must be from {_SHORTEST_STEP_S:g} to 0.001.")
    if isinstance(case, FeederModel):
        switched = starting_states(partial(find_on_feeder, case), scenario)
        layout = FeederLayout(case, scenario.outages, switched)
        step_s = scenario.step_s or time_step.suitable_step(layout, as_waves=False)
        return layout, step_s, time_step.step_warnings(layout, step_s, as_waves=False)
    grid, outages = case, case.all_out(scenario.outages, "scenario.outages")
    switched = starting_states(partial(find_switched, grid), scenario)
    as_waves = not scenario.pi_lines

    def model_for(step_s: float) -> GridLayout:
        waves_from_s = step_s if as_waves else np.inf
        return GridLayout(
            grid, outages, is_unbalanced(scenario), scenario.assume_missing, switched, waves_from_s
        )

    step_s = scenario.step_s or time_step.suitable_step(
        model_for(time_step.SHORTEST_CHOICE_S), as_waves
    )
    model = model_for(step_s)
    return model, step_s, time_step.step_warnings(model, step_s, as_waves)


class _Switchgear:
    """Carries out the orders to poles: at their time, or at the zero that follows it."""

    def __init__(
        self, stepper: Stepper, step_s: float, breakers: list[Breaker], orders: list[Order]
    ) -> None:
        self._stepper, self._step_s = stepper, step_s
        self._recorded = {port: breaker for breaker in breakers for port in breaker.poles.ports}
        self._pending = sorted(orders)
        self.awaiting: dict[int, Order] = {}
        self.met: list[int] = []

    def act(self) -> int:
        """Returns the step at which the next order is due."""
        due = [self.awaiting.pop(port) for port in self.met]
        while self._pending and self._next() <= self._stepper.now:
            order = heapq.heappop(self._pending)
            self.awaiting.pop(order.port, None)
            if order.at_zero:
                self.awaiting[order.port] = order
            else:
                due.append(order)
        for order in due:
            self._move(order)
        if due:
            self._stepper.switch()
        return max(self._next(), self._stepper.now + 1) if self._pending else np.iinfo(np.int64).max

    def _next(self) -> int:
        return round(self._pending[0].time_s / self._step_s)

    def _move(self, order: Order) -> None:
        conductance, now = self._stepper.conductance, round(self._stepper.now * self._step_s, 12)
        if (
            bool(order.conductance) != bool(conductance[order.port])
            and order.port in self._recorded
        ):
            breaker = self._recorded[order.port]
            (breaker.closed_s if order.conductance else breaker.opened_s).append(now)
        conductance[order.port] = order.conductance
        if order.bypass_after_s:
            heapq.heappush(
                self._pending, Order(now + order.bypass_after_s, order.port, 1 / CLOSED_RESISTANCE)
            )
