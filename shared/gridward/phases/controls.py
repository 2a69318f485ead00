"""Regulators and capacitor controls. Each looks at a solution, and accepts it or asks to move."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gridward.arrays import Complexes, Indices, Reals
from gridward.errors import NoSolutionError
from gridward.phases.flow import PhaseFlow, PhaseSolver
from gridward.phases.model import FeederModel, Positions
from gridward.phases.nodes import EARTH
from gridward.v1 import feeder_pb2 as api
from gridward.v1 import powerflow_pb2 as outcomes

_MOST_ROUNDS = 500
_MOST_REVERSALS = 6
_CAUTION = 0.7  # Of the steps that seem needed, as regulators in series each see the same error.


class Move(NamedTuple):
    delay_s: float
    steps: int


class Control(Protocol):
    id: str
    locked: bool

    def wish(self, flow: PhaseFlow, hour: float) -> Move | None: ...
    def move(self, positions: Positions, steps: int) -> None: ...
    def position(self, positions: Positions) -> float: ...
    def outcome(self, flow: PhaseFlow) -> outcomes.ControlOutcome: ...


def _chosen(sizes: Reals, which: int) -> int:
    return int(np.argmin(sizes) if which == -1 else np.argmax(sizes) if which == -2 else which - 1)


class Regulator:
    def __init__(self, model: FeederModel, data: api.VoltageRegulator) -> None:
        self.data, self.id, self.locked = data, data.transformer, data.locked
        self.element = model.rows[data.transformer]
        row = self.element - len(model.feeder.lines)
        self.winding = int(model.first_winding[row]) + data.winding - 1
        self.coils: Indices = np.flatnonzero(model.ends.setting == self.winding).reshape(-1, 2)
        """The two ends of each."""
        legs, nodes = model.elements[self.element].windings[data.winding - 1].legs, model.nodes
        self.step = (data.tap_max - data.tap_min) / data.steps
        self._bus, self._rated_v = data.remote_bus or legs.bus, 1e3 * legs.kv / data.pt_ratio
        kv, remote_kv = (nodes.base_kv[nodes.row[bus]] for bus in (legs.bus, self._bus))
        self._volts, self._remote_volts = 1e3 * kv / data.pt_ratio, 1e3 * remote_kv / data.pt_ratio
        self._drop = complex(data.r_v, data.x_v) * 1e3 / kv / (data.ct_primary_a or np.inf)
        self._remote = [
            [nodes.index.get((nodes.row[self._bus], number), EARTH) for number in side]
            for side in (legs.from_nodes, legs.to_nodes)
        ]

    def relay(self, flow: PhaseFlow) -> tuple[float, float]:
        """The voltage that it regulates, and that at its terminals, both at the relay."""
        start, end = self.coils.T
        own = (flow.end_voltages[start] - flow.end_voltages[end]) * self._volts
        seen = own
        if self.data.remote_bus:
            voltage = np.append(flow.voltage, 0) * self._remote_volts
            seen = voltage[self._remote[0]] - voltage[self._remote[1]]
        k = _chosen(abs(seen), self.data.coil or 1)
        drop = 0 if self.data.remote_bus else self._drop * flow.currents[start[k]]
        return abs(seen[k] + drop), abs(own[k])

    def _error(self, flow: PhaseFlow) -> float:
        """The volts by which it would raise the voltage; 0 within its band."""
        (seen, own), data = self.relay(flow), self.data
        error = data.setpoint_v - seen if abs(data.setpoint_v - seen) > data.band_v / 2 else 0.0
        if data.limit_v and own + error > data.limit_v:
            room = data.limit_v - own
            one_step = self.step * self._rated_v
            return float(min(error, room, -one_step) if room < 0 else room - room % one_step)
        return error

    def steps_beyond_range(self, position: float) -> float:
        tap = 1 + position * self.step
        return max(tap - self.data.tap_max, self.data.tap_min - tap) / self.step

    def _room(self, positions: Positions, up: bool) -> int:
        limit = self.data.tap_max if up else self.data.tap_min
        return max(int((limit - positions.taps[self.winding]) / self.step * (2 * up - 1) + 1e-3), 0)

    def is_astray(self, flow: PhaseFlow) -> bool:
        """Whether it is more than a step outside its band, and can move."""
        far = abs(self._error(flow)) > self.data.band_v / 2 + self._rated_v * self.step
        return far and self.wish(flow, 0) is not None

    def wish(self, flow: PhaseFlow, hour: float) -> Move | None:
        needed = round(self._error(flow) / self._rated_v / self.step)
        steps = min(
            max(int(_CAUTION * abs(needed)), 1), self.data.most_steps_at_once or abs(needed)
        )
        steps = min(steps, self._room(flow.positions, needed > 0)) * int(np.sign(needed))
        return Move(self.data.delay_s, steps) if steps else None

    def move(self, positions: Positions, steps: int) -> None:
        positions.taps[self.winding] += steps * self.step

    def position(self, positions: Positions) -> float:
        return round(float(positions.taps[self.winding] - 1) / self.step, 6)

    def outcome(self, flow: PhaseFlow) -> outcomes.ControlOutcome:
        data, seen, status = self.data, self.relay(flow)[0], outcomes.CONTROL_STATUS_ON_TARGET
        if abs(error := data.setpoint_v - seen) > data.band_v / 2:
            stopped = not (self._room(flow.positions, error > 0) and self._error(flow))
            status = outcomes.CONTROL_STATUS_BAND_TOO_NARROW
            if stopped:
                status = outcomes.CONTROL_STATUS_AT_LIMIT
        return outcomes.ControlOutcome(
            element=self.id,
            kind=outcomes.CONTROL_KIND_TAP,
            status=status,
            before=flow.model.given.taps[self.winding],
            after=flow.positions.taps[self.winding],
            regulated_bus=self._bus,
            value=seen / self._rated_v,
            band_min=(data.setpoint_v - data.band_v / 2) / self._rated_v,
            band_max=(data.setpoint_v + data.band_v / 2) / self._rated_v,
        )


class CapacitorSwitch:
    def __init__(self, model: FeederModel, data: api.CapacitorControl) -> None:
        self.data, self.id, self.locked = data, data.capacitor, data.locked
        self.row = model.rows[data.capacitor] - model.branches
        self._bank, ends = model.feeder.capacitors[self.row], model.ends
        bus = model.nodes.row[data.bus]
        own = (ends.element == model.rows[data.element]) & (ends.bus == bus) & (ends.node != EARTH)
        self.ends = np.flatnonzero(own)
        self._nodes = list(dict.fromkeys(ends.node[own].tolist()))
        self._kv = model.nodes.base_kv[bus]
        self._in_delta = all(0 < node <= 3 for node in self._bank.legs.to_nodes)

    def _read(self, phasors: Complexes) -> float:
        sizes, which = np.abs(phasors), min(self.data.conductor, len(phasors))
        return float(sizes[_chosen(sizes, which)] if which else sizes.mean())

    def _direction(self, flow: PhaseFlow, hour: float) -> int:
        data, voltage = self.data, flow.voltage[self._nodes] * 1e3 * self._kv
        closed = flow.positions.steps[self.row] > 0
        if self._in_delta and data.conductor > 0 and len(voltage) > 1:
            voltage = voltage - np.roll(voltage, -1)
        volts, power = self._read(voltage), 1e3 * flow.powers[self.ends].sum()
        if data.signal == api.CAPACITOR_SIGNAL_VOLTAGE:
            return -1 if closed and volts > data.off else int(volts < data.on)
        if closed and 0 < data.override_max_v < volts:
            return -1
        if not closed and volts < data.override_min_v:
            return 1
        if data.signal == api.CAPACITOR_SIGNAL_HOUR:
            return 1 if (hour - data.on) % 24 < (data.off - data.on) % 24 else -1
        if data.signal == api.CAPACITOR_SIGNAL_POWER_FACTOR:
            factor = abs(power.real) / abs(power) if power else 1
            factor = 2 - factor if power.imag < 0 else factor
            worth_it = power.imag > self._bank.steps_kvar[0] / 2
            return -1 if closed and factor > data.off else int(factor < data.on and worth_it)
        signal = power.imag
        if data.signal == api.CAPACITOR_SIGNAL_CURRENT:
            at = flow.model.ends.node[self.ends]
            currents = np.array([flow.currents[self.ends][at == n].sum() for n in self._nodes])
            signal = self._read(currents) * 1e3 / self._kv
        return -1 if closed and signal < data.off else int(signal > data.on)

    def wish(self, flow: PhaseFlow, hour: float) -> Move | None:
        step = self._direction(flow, hour)
        if step and 0 <= flow.positions.steps[self.row] + step <= len(self._bank.steps_kvar):
            return Move(self.data.on_delay_s if step > 0 else self.data.off_delay_s, step)
        return None

    def move(self, positions: Positions, steps: int) -> None:
        positions.steps[self.row] += steps

    def position(self, positions: Positions) -> float:
        return float(positions.steps[self.row])

    def outcome(self, flow: PhaseFlow) -> outcomes.ControlOutcome:
        before, after = (
            sum(self._bank.steps_kvar[: positions.steps[self.row]]) / 1e3
            for positions in (flow.model.given, flow.positions)
        )
        kind, status = outcomes.CONTROL_KIND_SHUNT, outcomes.CONTROL_STATUS_ON_TARGET
        return outcomes.ControlOutcome(
            element=self.id, kind=kind, status=status, before=before, after=after
        )


def regulators_of(model: FeederModel) -> list[Regulator]:
    """Those that are live, locked or not."""
    every = (Regulator(model, data) for data in model.feeder.regulators)
    return [one for one in every if _is_live(model, one.coils.ravel())]


def controls_of(model: FeederModel) -> list[Control]:
    """Those that can act."""
    switches = (CapacitorSwitch(model, data) for data in model.feeder.capacitor_controls)
    found: list[Control] = [*regulators_of(model)]
    found += (o for o in switches if _is_live(model, o.ends) and not model.out[model.rows[o.id]])
    return [control for control in found if not control.locked]


def _is_live(model: FeederModel, ends: Indices) -> bool:
    return bool(np.append(model.live, False)[model.ends.node[ends]].any())


@dataclass(frozen=True, eq=False)
class Settled:
    flow: PhaseFlow
    controls: list[Control]
    hunting: set[str]
    """The controls that went back and forth, and were stopped."""
    iterations: int

    def outcomes(self) -> list[outcomes.ControlOutcome]:
        rows = [control.outcome(self.flow) for control in self.controls]
        for row in rows:
            if row.element in self.hunting:
                row.status = outcomes.CONTROL_STATUS_HUNTING
        return rows


def settle(
    solver: PhaseSolver,
    controls: list[Control] | None = None,
    demand: Complexes | None = None,
    start: PhaseFlow | None = None,
    hour: float = 0,
) -> Settled:
    """Solve, let the controls with the shortest delay act, and again until none wishes to."""
    model = solver.model
    controls = controls_of(model) if controls is None else controls
    flow = solver.solve(
        start.positions if start else model.given, demand, start.voltage if start else None
    )
    iterations, last, reversals = flow.iterations, dict[str, int](), dict[str, int]()
    for _ in range(_MOST_ROUNDS):
        wishes = [(one, wish) for one in controls if (wish := one.wish(flow, hour))]
        hunting = {one.id for one, _ in wishes if reversals.get(one.id, 0) >= _MOST_REVERSALS}
        if not (wishes := [(one, wish) for one, wish in wishes if one.id not in hunting]):
            return Settled(flow, controls, hunting, iterations)
        positions = Positions(flow.positions.taps.copy(), flow.positions.steps.copy())
        soonest, moved = min(wish.delay_s for _, wish in wishes), set()
        for one, wish in wishes:
            if wish.delay_s == soonest and one.id not in moved:
                one.move(positions, wish.steps)
                moved.add(one.id)
                reversals[one.id] = reversals.get(one.id, 0) + (
                    last.get(one.id, 0) * wish.steps < 0
                )
                last[one.id] = wish.steps
        flow = solver.solve(positions, demand, flow.voltage)
        iterations += flow.iterations
    raise NoSolutionError(f"The regulators and capacitors still move after {_MOST_ROUNDS} rounds.")
