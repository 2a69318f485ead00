"""On-load tap changers, as one discrete controller."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gridward.devices import System
from gridward.dynamics.circuit import Circuit
from gridward.dynamics.events import Action
from gridward.errors import InvalidInputError


class TapChangers:
    """A timer starts when the error leaves the dead band and its hysteresis, and is reset inside
    the dead band. Each time that it runs out, the tap moves one step."""

    period_s = 0.1

    def __init__(self, system: System) -> None:
        grid, members = system.point.grid, system.tap_changers
        self._rows = np.array([row for row, _ in members])
        self._set = {
            name: np.array([given.parameters[name] for _, given in members])
            for name in members[0][1].parameters
        }
        from_bus, to_bus = grid.branches.from_bus[self._rows], grid.branches.to_bus[self._rows]
        self._bus = to_bus.copy()
        for k, (row, given) in enumerate(members):
            place = f"{grid.branches.names[row]} TAPCHANGER"
            if named := given.references.get("regulated_bus"):
                self._bus[k] = grid.bus(named, place)
            if self._bus[k] not in (from_bus[k], to_bus[k]):
                raise InvalidInputError(place, "regulated_bus must be one of its two ends.")
            if self._set["ratio_min"][k] > self._set["ratio_max"][k]:
                raise InvalidInputError(place, "ratio_min is above ratio_max.")
        self._exponent = np.where(self._bus == from_bus, 1.0, -1.0)
        self._ratio = np.abs(grid.branches.tap[self._rows]) ** self._exponent
        self._started = np.full(len(members), np.inf)
        self._side = np.zeros(len(members))

    def sample(self, time_s: float, circuit: Circuit) -> Iterator[Action]:
        settings, branches = self._set, circuit.grid.branches
        error = settings["vref"] - np.abs(circuit.voltage[self._bus])
        error *= circuit.live[self._bus] & branches.in_service[self._rows]
        side = np.sign(error)
        self._started[(np.abs(error) <= settings["dead_band"]) | (side != self._side)] = np.inf
        outside = np.abs(error) > settings["dead_band"] + settings["hysteresis"]
        self._started[outside], self._side = np.minimum(self._started[outside], time_s), side
        for k in np.flatnonzero(time_s - self._started > settings["delay"] - 1e-9):
            self._started[k] = time_s
            ratio = self._ratio[k] + side[k] * settings["step"][k]
            end = settings["ratio_max" if side[k] > 0 else "ratio_min"][k]
            if side[k] * (ratio - end) < 1e-9:
                self._ratio[k], row = ratio, int(self._rows[k])
                move = partial(Circuit.set_tap, branch=row, size=ratio ** self._exponent[k])
                yield Action(time_s, f"{branches.names[row]} taps to {ratio:.4g}", move, False)
