"""The islands after a contingency: which of them live, and what their generators must make up.

An island's imbalance is what it no longer gets, with the change in losses left to its slack:

    imbalance = (generation - load) before - (generation - load) after + import over what opened
"""

from typing import NamedTuple, Self

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.loadflow import OperatingPoint
from gridward.loadflow.controls import Governors
from gridward.network import Grid, Topology
from gridward.network.topology import energised_islands, without_stranded_links
from gridward.v1.security_pb2 import Island

POWER_ROUNDING = 1e-7
"""Of a power, in pu."""


class Before(NamedTuple):
    """What is needed of the base case, in pu."""

    grid: Grid
    point: OperatingPoint
    island: Indices
    """By bus, before anything opens."""
    load: Reals
    generation: Reals
    boundless: Flags
    """By generator: whether it stands for a larger grid."""
    is_source: Flags
    """By generator: whether it is a source, and in service."""
    least_load: Reals
    """By generator: what an island must draw to keep it running."""

    @classmethod
    def of(cls, grid: Grid, point: OperatingPoint, governors: Governors) -> Self:
        least = np.maximum(grid.generators.p_min, POWER_ROUNDING)
        return cls(
            grid,
            point,
            island=point.topology.bus_island,
            load=point.load.real.copy(),
            generation=point.generation.real.copy(),
            boundless=governors.boundless,
            is_source=grid.is_source & governors.boundless & grid.generators.in_service,
            least_load=np.where(governors.boundless, -np.inf, least),
        )


class Islands:
    """`grid` and `topology` are those after the contingency, and `opened` its branches' rows."""

    def __init__(self, before: Before, grid: Grid, topology: Topology, opened: list[int]) -> None:
        self._before = before
        self._grid = grid
        self._opened = opened
        self._count = topology.island_count
        self._of_bus = topology.bus_island
        self._of_load = self._of_bus[grid.loads.bus]
        self.of_generator = self._of_bus[grid.generators.bus]
        self._parent = np.empty(self._count, np.int64)
        """By island: the one that it was a part of."""
        self._parent[self._of_bus] = before.island
        self._was_split: Flags = np.bincount(self._parent)[self._parent] > 1
        self.splits = bool(self._was_split.any())

        self.running: Flags = grid.generators.in_service.copy()
        self._live = self._energised()
        self._by_load = self._loads_now()
        self._load = self._total(self._of_load, self._by_load)
        self._net_before = self._total(self.of_generator, before.generation)
        self._net_before -= self._total(self._of_load, before.load)
        self.imbalance: Reals
        """By island: what its generators must gain. `trip` sets it."""

    def trip(self, imbalance_limit: float) -> tuple[Indices, Flags]:
        """Trip what cannot go on. Returns the loads that are lost, and which are in a blackout."""
        blacked_out = np.bincount(self._parent, self._live)[self._parent] == 0
        while (stranded := self._live & self._stranded()).any():
            self._shut_down(stranded)
        self.imbalance = self._imbalance()
        while np.isfinite(imbalance_limit):
            gross_load = self._total(self._of_load, np.maximum(self._by_load, 0))
            too_far = np.abs(self.imbalance) > imbalance_limit * gross_load + POWER_ROUNDING
            if not (collapsing := self._live & ~self._tied() & too_far).any():
                break
            blacked_out |= collapsing
            self._shut_down(collapsing)
            self.imbalance = self._imbalance()
        lost = np.flatnonzero(~self._live[self._of_load] & (self._by_load > 0))
        return lost, blacked_out[self._of_load[lost]]

    def split_off(self) -> tuple[Island, ...]:
        """The live parts that must now hold their own frequency, and did not before.

        A part with a source leans on that. Where there was no source, the part that keeps most of
        the buses and most of the generation is still the grid.
        """
        before = self._before
        has_live_sibling = np.bincount(self._parent, self._live)[self._parent] > 1
        had_source = self._total(self.of_generator, before.is_source) > 0
        parent_had_source = np.bincount(self._parent, had_source)[self._parent] > 0
        if not (apart := self._live & (has_live_sibling | parent_had_source)).any():
            return ()
        if not (apart := apart & ~self._tied()).any():
            return ()
        buses = self._grid.buses
        bus_count = self._total(self._of_bus, ~buses.star_point)
        generation = self._total(self.of_generator, np.maximum(before.generation, 0))
        has_tied_sibling = np.bincount(self._parent, self._tied())[self._parent] > 0
        is_main = self._has_most(bus_count) & self._has_most(generation)
        is_main &= ~parent_had_source & ~has_tied_sibling
        by_bus = np.bincount(self._grid.loads.bus, self._by_load, len(buses)) - buses.star_point
        demand = self._demand()
        return tuple(
            Island(
                bus=buses.ids[np.where(self._of_bus == k, by_bus, -np.inf).argmax()],
                bus_count=int(bus_count[k]),
                load_mw=demand[k] * self._grid.base_mva,
                imbalance_mw=self.imbalance[k] * self._grid.base_mva,
            )
            for k in np.flatnonzero(apart & ~is_main).tolist()
        )

    def _has_most(self, by_island: Reals) -> Flags:
        """Whether it has more than half of what the island that it was a part of has."""
        return np.asarray(by_island > np.bincount(self._parent, by_island)[self._parent] / 2)

    def _loads_now(self) -> Reals:
        """By load, at the base case's voltages. One that a closing has revived is at 1 pu."""
        before = self._before
        revived = self._live[self._of_bus] & ~before.point.energised
        if self._grid.loads is before.grid.loads and not revived.any():
            return before.load
        return self._grid.loads.drawn(np.where(revived, 1, before.point.vm)).real

    def _total(self, island: Indices, values: Reals | Flags) -> Reals:
        return np.asarray(np.bincount(island, values, self._count), float)

    def _energised(self) -> Flags:
        generators = self._grid.generators
        energising = generators.energises & self.running
        return energised_islands(self._of_bus, self._count, generators.bus, energising)

    def _tied(self) -> Flags:
        return self._total(self.of_generator, self.running & self._before.boundless) > 0

    def _demand(self) -> Reals:
        """By island: its load, and what its HVDC links send away."""
        generators = self._grid.generators
        if not self._grid.converters.hvdc_links:
            return self._load
        sent = np.maximum(-generators.power.real, 0) * (self.running & (generators.other_end >= 0))
        return self._load + self._total(self.of_generator, sent)

    def _stranded(self) -> Flags:
        """Whether it was split off with no load, or too little for any one of its generators."""
        has_enough = self._before.least_load <= self._demand()[self.of_generator]
        able = self._grid.generators.energises & self.running & has_enough
        return np.asarray(self._was_split & (self._total(self.of_generator, able) == 0))

    def _shut_down(self, islands: Flags) -> None:
        """Their generators stop, and so does each HVDC link that has an end in one of them."""
        generators = self._grid.generators
        self.running = self.running & ~islands[self.of_generator]
        if self._grid.converters.hvdc_links:
            self.running = without_stranded_links(
                self._of_bus,
                self._count,
                generators.bus,
                generators.energises,
                self.running,
                generators.other_end,
            )
        self._live = self._energised()

    def _imbalance(self) -> Reals:
        """Of the islands that were one, that with most load makes up for those that died."""
        generation = self._total(self.of_generator, self._grid.generators.power.real * self.running)
        lost = self._net_before - (generation - self._load) * self._live
        imbalance = lost.copy()
        branches = self._grid.branches
        point = self._before.point
        for k in self._opened:
            from_island = self._of_bus[branches.from_bus[k]]
            to_island = self._of_bus[branches.to_bus[k]]
            if from_island != to_island:
                imbalance[from_island] -= point.flow_from[k].real
                imbalance[to_island] -= point.flow_to[k].real
        imbalance *= self._live
        by_rising_load = np.argsort(self._load).tolist()
        largest = {self._parent[k]: k for k in by_rising_load if self._live[k]}
        of_the_dead = np.bincount(self._parent, lost - imbalance)
        imbalance[list(largest.values())] += of_the_dead[list(largest)]
        return np.asarray(imbalance)
