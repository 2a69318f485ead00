"""The one method by which tap changers, switched shunts and phase shifters seek their bands.

The devices that are out of band take turns on a linear model of the flow, a step at a time, so
that parallel ones share the work and neighbours do not overshoot together. The flow is then solved
at their new settings. A device that keeps turning round is stopped.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.compiled import kernel
from gridward.loadflow.controls.sensitivities import Sensitivities
from gridward.loadflow.flow import Flow
from gridward.network import Grid, Regulators
from gridward.v1 import powerflow_pb2 as api

_MOST_TURNS, _MOST_STEPLESS_TURNS = 3, 15
_ROUNDS_ON_ONE_MODEL = 3
_MOST_SWEEPS = 200
_SAME = 1e-9


class _History(NamedTuple):
    rounds: int
    direction: Reals
    """Of each device's last move."""
    turns: Indices


class Regulation(ABC):
    """A control over one table of regulators."""

    KIND: ClassVar[api.ControlKind.ValueType]
    TOLERANCE: ClassVar[float] = 1e-5
    """How far outside its band a value may be, in pu."""
    LEAST_EFFECT: ClassVar[float]
    """A device whose value moves by less than this, for each unit of its setting, has none."""
    HELD_EFFECT: ClassVar[float] = 0
    """What stands for a device's effect on a voltage that generators hold."""

    def __init__(self, grid: Grid, devices: Regulators) -> None:
        self.grid, self.devices = grid, devices
        self.stepless = np.diff(devices.first_step) == 0
        self.too_narrow = self._too_narrow()
        self._free = devices.in_service & ~self.too_narrow
        self._most_turns = np.where(self.stepless, _MOST_STEPLESS_TURNS, _MOST_TURNS)
        self._no_history = _History(0, np.zeros(len(devices)), np.zeros(len(devices), np.int64))

    @abstractmethod
    def settings(self, grid: Grid) -> Reals: ...

    @abstractmethod
    def set_to(self, grid: Grid, devices: Indices, settings: Reals) -> Grid: ...

    @abstractmethod
    def values(self, flow: Flow) -> Reals:
        """What each device regulates; NaN if it is out of service or cut off from that."""

    @abstractmethod
    def effect(self, model: Sensitivities, device: int) -> Reals:
        """How much every device's value rises with one device's setting."""

    @abstractmethod
    def name(self, device: int) -> str: ...

    def units(self) -> tuple[float, float]:
        """What turns a setting, and a value, into the user's units."""
        return 1, 1

    def _too_narrow(self) -> Flags:
        """The devices that the data alone shows to be unable to settle."""
        return np.zeros(len(self.devices), np.bool_)

    def act(self, flow: Flow) -> bool:
        if not len(self.devices):
            return False
        if flow.sensitivities is None:
            flow.sensitivities = Sensitivities(flow)
        values = self.values(flow)
        if not (wrong := self._out_of_band(values) & self._free).any():
            return False
        history = flow.memory.get(self, self._no_history)
        able = self._free & (history.turns < self._most_turns) & np.isfinite(values)
        wrong, before = wrong & able, self.settings(flow.grid)
        if not (wrong & ~self._at_limit(flow.sensitivities, wrong, before, values)).any():
            return False
        chosen, model = np.flatnonzero(wrong | (able & self.stepless)), flow.sensitivities
        stale = not np.array_equal(model.flow.bus_types.target, flow.bus_types.target)
        misled = stale and (np.abs(self._own(model, wrong)[wrong]) <= self.HELD_EFFECT).any()
        if misled or (history.rounds + 1) % _ROUNDS_ON_ONE_MODEL == 0:
            flow.sensitivities, stale = Sensitivities(flow), False
        after = self._planned(flow, chosen, before, values, history)
        if stale and np.array_equal(after, before):
            flow.sensitivities = Sensitivities(flow)
            after = self._planned(flow, chosen, before, values, history)
        if not len(moved := np.flatnonzero(after != before)):
            return False
        direction = np.sign(after - before)
        turns = history.turns + (direction * history.direction < 0)
        direction = np.where(direction, direction, history.direction)
        flow.remember(self, _History(history.rounds + 1, direction, turns))
        flow.adopt(self.set_to(flow.grid, moved, after[moved]))
        flow.reactive.hold(flow.reactive.side)  # Generators may now leave their limits again.
        return True

    def outcomes(self, flow: Flow) -> Iterator[api.ControlOutcome]:
        """Of a flow that has settled."""
        devices, values, model = self.devices, self.values(flow), Sensitivities(flow)
        before, after = self.settings(self.grid), self.settings(flow.grid)
        wrong, (setting_unit, unit) = self._out_of_band(values), self.units()
        hunting = flow.memory.get(self, self._no_history).turns >= self._most_turns
        at_end = (after <= devices.lowest + _SAME) | (after >= devices.highest - _SAME)
        own, limited = self._own(model, wrong), self._at_limit(model, wrong, after, values)
        notable = wrong | at_end | self.too_narrow | (np.abs(after - before) > _SAME)
        for k in np.flatnonzero(notable & devices.in_service & np.isfinite(values)).tolist():
            if self.too_narrow[k]:
                status = api.CONTROL_STATUS_BAND_TOO_NARROW
            elif not wrong[k]:
                status = api.CONTROL_STATUS_AT_LIMIT if at_end[k] else api.CONTROL_STATUS_ON_TARGET
            elif abs(own[k]) < self.LEAST_EFFECT:
                status = api.CONTROL_STATUS_NO_EFFECT
            elif limited[k]:
                status = api.CONTROL_STATUS_AT_LIMIT
            elif hunting[k]:
                status = api.CONTROL_STATUS_HUNTING
            else:
                status = api.CONTROL_STATUS_BAND_TOO_NARROW
            low, high = devices.band_min[k] * unit, devices.band_max[k] * unit
            by_voltage = self.KIND != api.CONTROL_KIND_PHASE_SHIFTER
            yield api.ControlOutcome(
                element=self.name(k),
                kind=self.KIND,
                status=status,
                before=before[k] * setting_unit,
                after=after[k] * setting_unit,
                regulated_bus=self.grid.buses.ids[devices.bus[k]] if by_voltage else "",
                value=values[k] * unit,
                band_min=low if np.isfinite(low) else None,
                band_max=high if np.isfinite(high) else None,
            )

    def _at_limit(
        self, model: Sensitivities, asked: Flags, settings: Reals, values: Reals
    ) -> Flags:
        """Of the devices that are `asked` about: whether it would have to leave its range."""
        devices, own = self.devices, self._own(model, asked)
        upward = (values < devices.band_min) == (own > 0)
        ended = np.where(upward, devices.highest - settings, settings - devices.lowest) <= _SAME
        return np.asarray(ended & (np.abs(own) >= self.LEAST_EFFECT))

    def _own(self, model: Sensitivities, asked: Flags) -> Reals:
        """Each device's effect on its own value; NaN for some that are not `asked` about."""
        own = model.kept(self, partial(np.full, len(asked), np.nan))
        for k in np.flatnonzero(asked & np.isnan(own)).tolist():
            own[k] = self._effect(model, k)[k]
        return own

    def _out_of_band(self, values: Reals) -> Flags:
        devices = self.devices
        return np.maximum(devices.band_min - values, values - devices.band_max) > self.TOLERANCE

    def _effect(self, model: Sensitivities, device: int) -> Reals:
        return model.kept((self, device), partial(self.effect, model, device))

    def _planned(
        self, flow: Flow, chosen: Indices, before: Reals, values: Reals, history: _History
    ) -> Reals:
        devices, after = self.devices, before.copy()
        if len(chosen):
            effects = np.array(
                [self._effect(flow.sensitivities, k)[chosen] for k in chosen.tolist()]
            )
            band, span = (devices.band_min, devices.band_max), (devices.lowest, devices.highest)
            ladder, bounds = (
                (devices.steps, devices.first_step),
                (self.TOLERANCE, self.LEAST_EFFECT),
            )
            _plan(
                after,
                values[chosen],
                chosen,
                effects,
                history.turns,
                *band,
                *span,
                *ladder,
                *bounds,
            )
        return after


@kernel
def _plan(
    settings: Reals,
    values: Reals,
    chosen: Indices,
    effects: Reals,
    turns: Indices,
    band_min: Reals,
    band_max: Reals,
    lowest: Reals,
    highest: Reals,
    steps: Reals,
    first_step: Indices,
    tolerance: float,
    least_effect: float,
) -> None:
    """`values` and `effects` are by chosen device. A step is taken if it leaves the value nearer to
    the band. A device that has turned round before takes one step only."""
    start = settings.copy()
    for _ in range(_MOST_SWEEPS):
        moving = False
        for n, k in enumerate(chosen):
            own, now, stepped = effects[n, n], settings[k], first_step[k] < first_step[k + 1]
            gap = min(max(values[n], band_min[k]), band_max[k]) - values[n]
            if abs(own) < least_effect or abs(gap) <= (tolerance if stepped else tolerance / 20):
                continue
            new = min(max(now + gap / own, min(lowest[k], now)), max(highest[k], now))
            if stepped:
                new = now
                for j in range(first_step[k], first_step[k + 1]):
                    if (steps[j] - now) * np.sign(gap * own) > _SAME and (
                        new == now or gap * own < 0
                    ):
                        new = steps[j]
                reached = values[n] + own * (new - now)
                left = max(band_min[k] - reached, reached - band_max[k])
                if left >= abs(gap) or (turns[k] > 0 and now != start[k]):
                    continue
            if abs(new - now) > _SAME * 1e-3:
                settings[k], moving = new, True
                for m in range(len(values)):
                    values[m] += effects[n, m] * (new - now)
        if not moving:
            break
