"""The load that is lost in a state: a set of failed components, at a level of load."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gridward.arrays import Reals
from gridward.equipment.ids import joined
from gridward.network.topology import energised_islands
from gridward.remedial.program import Program, UnrelievableError
from gridward.remedial.reliability.components import Components
from gridward.remedial.remedy import unrelievable
from gridward.remedial.shedding import Shedding
from gridward.remedial.system import System
from gridward.security.backends.dc import TOLERANCE_MW
from gridward.security.backends.dc.network import DcNetwork

State = tuple[int, ...]
"""The components that are out, in rising order, which puts branches before generators."""

_KEPT_DISPATCHES, _KEPT_OBJECTIVES = 256, 256


class Losses:
    """Its answers depend only on what it was asked before, so one that is fresh repeats exactly.

    A loss is a vector in MW over zones: the system, the three classes, then the buses with load.
    """

    def __init__(self, system: System, components: Components) -> None:
        self.system, self.elements = system, components.elements
        self.shedding = Shedding(system)
        self.load_buses, self._zone = np.unique(self.shedding.bus, return_inverse=True)
        self.none = np.zeros(4 + len(self.load_buses))
        generators = system.generators
        self.generator_capacity = np.maximum(generators.highest, 0) * generators.running
        self._branch_count = sum(element.kind == "branch" for element in self.elements)
        self._topology: _Topology | None = None
        self._levels: dict[int, NDArray[np.int8]] = {}
        self._objectives = lru_cache(_KEPT_OBJECTIVES)(self._objectives_at)
        self.supply_buses = np.union1d(generators.bus, np.flatnonzero(system.embedded))

    def in_working_order(self, states: Iterable[State]) -> list[State]:
        """By topology, and the weakest first, as their dispatches will suit the stronger ones."""

        def order(state: State) -> tuple[State, float, State]:
            branches, generators = self._parts(state)
            return branches, -sum(self.generator_capacity[k] for k in generators), state

        return sorted(states, key=order)

    def at(self, state: State, level: float) -> Reals:
        branches, generators = self._parts(state)
        if self._topology is None or self._topology.branches != branches:
            self._topology = _Topology(self, branches)
        try:
            return self._topology.loss(generators, level, state)
        except UnrelievableError as error:
            raise unrelievable(self.system, error, f" with {self.name(state)} out") from None

    def name(self, state: State) -> str:
        return joined(self.elements[k].name for k in state) or "nothing"

    def by_zone(self, shed: Reals) -> Reals:
        by_class = np.bincount(self.shedding.load_class, shed, 3)
        return np.concatenate([[shed.sum()], by_class, np.bincount(self._zone, shed)])

    def objectives(self, state: State) -> list[Reals]:
        """Over a topology's variables. Many states have the same distances."""
        levels = np.full(len(self.system.load), 2, np.int8)
        for k in state:
            if k not in self._levels:
                self._levels[k] = self.system.distances.levels([self.elements[k]]).astype(np.int8)
            levels = np.minimum(levels, self._levels[k])
        return self._objectives(levels.tobytes())

    def _objectives_at(self, levels: bytes) -> list[Reals]:
        by_load = self.shedding.objectives(np.frombuffer(levels, np.int8).astype(np.int64))
        return list(np.hstack([np.zeros((len(by_load), len(self.supply_buses))), by_load]))

    def _parts(self, state: State) -> tuple[State, list[int]]:
        cut = bisect_left(state, self._branch_count)
        return state[:cut], [self.elements[k].position for k in state[cut:]]


class _Topology:
    """One set of branches out. Its variables are each bus's generation, then the load shed."""

    def __init__(self, losses: Losses, branches: State) -> None:
        system, self.branches, self._losses = losses.system, branches, losses
        grid = system.grid.switched([losses.elements[k] for k in branches], in_service=False)
        self._network = DcNetwork(grid) if branches else system.network
        self._buses = losses.supply_buses
        self._column = np.searchsorted(self._buses, system.generators.bus)
        bus = np.append(self._buses, losses.shedding.bus)
        limit = system.limit_mw(after_outage=True)
        self._program = Program(self._network, limit, bus, np.ones(len(bus)))
        self._embedded, self._island = (
            system.embedded[self._buses],
            self._network.island[self._buses],
        )
        self._known: dict[bytes, Reals] = {}
        self._dispatches = np.full((_KEPT_DISPATCHES, len(self._buses)), np.inf)
        """Recent dispatches that carried the whole peak load."""
        self._found = 0

    def loss(self, failed_generators: Sequence[int], level: float, state: State) -> Reals:
        """States that differ only in which of a bus's like generators are out are one case."""
        available = self._losses.generator_capacity.copy()
        available[failed_generators] = 0
        generators, network = self._losses.system.generators, self._network
        energising = generators.energises & generators.running
        energising[failed_generators] = False
        live = energised_islands(network.island, network.island_count, generators.bus, energising)
        capacity = np.bincount(self._column, available, len(self._buses)) + self._embedded
        capacity *= live[self._island]
        key = capacity.tobytes() + level.hex().encode()
        if key not in self._known:
            carried = level == 1 and (self._dispatches[: self._found] <= capacity).all(1).any()
            self._known[key] = self._losses.none if carried else self._solve(capacity, level, state)
        return self._known[key]

    def _solve(self, capacity: Reals, level: float, state: State) -> Reals:
        losses, first = self._losses, len(capacity)
        upper = np.append(capacity, level * losses.shedding.available)
        injection, costs = -level * losses.system.load, losses.objectives(state)
        amounts = self._program.solve(injection, np.zeros(len(upper)), upper, costs).amounts
        shed = np.where(amounts[first:] > TOLERANCE_MW, amounts[first:], 0)
        if shed.any():
            return losses.by_zone(shed)
        if level == 1:
            self._dispatches[self._found % _KEPT_DISPATCHES] = np.minimum(amounts[:first], capacity)
            self._found += 1
        return losses.none
