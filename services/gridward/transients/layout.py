"""Where a network's buses and breakers lie in its circuit, be it a balanced grid or a feeder."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.network import Element
from gridward.phases.circuit import Circuit


class Poles(NamedTuple):
    """Of a breaker or a fault."""

    bus: int
    ports: range
    used: Sequence[int] = (0, 1, 2)
    """Those of the three ports that are connected."""


class Layout(ABC):
    """Arrays are by bus."""

    circuit: Circuit
    notes: list[str]
    bus_ids: Sequence[str]
    nominal_kv: Reals
    base_mva: float
    frequency_hz: float
    terminal: Indices
    phases: Flags
    """And by phase: whether the bus has it."""
    unearthed: Flags
    """Whether its voltages are judged between phases, having no fixed place against the earth."""
    breakers: dict[Element, list[Poles]]
    """Those at each end of each element that is switched."""
    travel_s: dict[str, float]
    """Of the lines that could carry waves."""

    def base_ohm(self, bus: int) -> float:
        return float(self.nominal_kv[bus] ** 2 / self.base_mva)

    def base_ka(self, bus: Any) -> Reals:
        return np.asarray(self.base_mva / (np.sqrt(3) * self.nominal_kv[bus]))

    @abstractmethod
    def find_bus(self, name: str, place: str) -> int: ...

    @abstractmethod
    def find_switched(self, text: str, place: str) -> Element: ...

    @abstractmethod
    def buses_in_service(self) -> list[int]: ...

    @property
    @abstractmethod
    def fastest_ringing_hz(self) -> float:
        """With every breaker closed."""
