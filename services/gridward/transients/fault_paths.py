"""Which phases each type of fault joins, to each other and to the earth."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Reals
from gridward.errors import InvalidInputError
from gridward.phases.nodes import PHASES, phases_in
from gridward.v1 import transients_pb2 as api

TO_EARTH = (api.FAULT_TYPE_PHASE_TO_EARTH, api.FAULT_TYPE_TWO_PHASE_TO_EARTH)


class FaultPaths(NamedTuple):
    weights: Reals
    """Each path's voltage from the three phases'. A row of zeros is no path."""
    impeded: Flags
    """Whether the fault's impedance lies in it."""

    @property
    def involved(self) -> Flags:
        """By phase."""
        return np.asarray(self.weights.any(axis=0))

    def named(self, text: str, place: str) -> tuple[int, ...]:
        """The phases that a user asks for, if any."""
        named, count = phases_in(text, place), self.involved.sum()
        if text and len(named or PHASES) != count:
            raise InvalidInputError(place, f"a fault of this type is on {count}.")
        return named

    def phases_among(self, has: list[int], named: tuple[int, ...]) -> list[int]:
        """Those that are faulted at a bus; none if it lacks those that the fault needs."""
        wanted = list(named or np.compress(self.involved, PHASES).tolist())
        if set(wanted) <= set(has):
            return wanted
        return has[: len(wanted)] if not named and len(has) >= len(wanted) else []


_PATHS = {
    api.FAULT_TYPE_PHASE_TO_EARTH: ([[1, 0, 0], [0, 0, 0], [0, 0, 0]], [1, 1, 1]),
    api.FAULT_TYPE_TWO_PHASE: ([[0, 0, 0], [0, 1, -1], [0, 0, 0]], [1, 1, 1]),
    api.FAULT_TYPE_TWO_PHASE_TO_EARTH: ([[0, 0, 0], [0, 1, 0], [0, -1, 1]], [1, 1, 0]),
    api.FAULT_TYPE_THREE_PHASE: ([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [1, 1, 1]),
}


def paths_of(kind: api.FaultType.ValueType, r_ohm: float, place: str = "") -> FaultPaths:
    if kind not in _PATHS:
        raise InvalidInputError(f"{place}type", "say which phases are faulted.")
    if r_ohm < 0:
        raise InvalidInputError(f"{place}r_ohm", "it cannot be negative.")
    return FaultPaths(np.array(_PATHS[kind][0], float), np.array(_PATHS[kind][1], bool))
