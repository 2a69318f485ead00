"""What follows a contingency before any operator acts: islands live or die, and governors share."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.contingency.event import Contingency
from gridward.loadflow import OperatingPoint
from gridward.loadflow.controls import Governors
from gridward.loadflow.flow import Flow
from gridward.network import Grid, Topology
from gridward.network.topology import energised_islands, loop_marks

_ROUNDING = 1e-7
_NO_LOADS = np.empty(0, np.int64)


class Aftermath(NamedTuple):
    """In pu."""

    flow: Flow
    """Not yet solved. It starts from the base case's solution."""
    splits: bool = False
    cut_off: Indices = _NO_LOADS
    """The loads that only the failed equipment fed."""
    blacked_out: Indices = _NO_LOADS
    """The loads of areas that lost all their generation, or could not hold their frequency."""
    shortfall: float = 0
    """What the generators cannot make up. Meanwhile the slack gives it."""
    surplus: float = 0
    """What the generators cannot come down by. Meanwhile they run below their minimum."""


class BaseCase:
    """A solved flow whose grid has the solved outputs as its schedule."""

    def __init__(
        self, flow: Flow, point: OperatingPoint, governors: Governors, imbalance_limit: float
    ) -> None:
        self.flow, self.point, self.governors, self.grid = flow, point, governors, flow.grid
        self._imbalance_limit, self.island = imbalance_limit, flow.topology.bus_island
        self._marks = loop_marks(self.grid, flow.topology).tolist()
        self._is_switch = self.grid.branches.ideal.tolist()
        least = np.maximum(self.grid.generators.p_min, _ROUNDING)
        self.least_load = np.where(governors.boundless, -np.inf, least)
        """By generator: what an island must draw to keep it running."""
        self.drawn, self.given = point.load.real.copy(), point.generation.real.copy()

    def after(self, contingency: Contingency) -> Aftermath:
        grid, flow = contingency.applied(self.grid), self.flow.copy()
        opened = [row for kind, row, _ in contingency.elements if kind == "branch"]
        topology = flow.topology if self._stays_whole(opened) else flow.topology_with(grid)
        splits = topology.island_count > flow.topology.island_count
        if not splits and grid.generators is self.grid.generators and grid.loads is self.grid.loads:
            flow.adopt(grid, topology)
            return Aftermath(flow)
        islands = _Islands(self, grid, topology, opened)
        lost, collapsed = islands.trip(self._imbalance_limit)
        generators, fixed = (
            grid.generators,
            [k for c in contingency.changes if c.generation for k in c.rows],
        )
        sharing = islands.running.copy()
        sharing[fixed] = False
        power, left = self.governors.share(
            generators.power, sharing, islands.of_generator, islands.wanted
        )
        if surplus := -sum(amount for amount in left.tolist() if amount < -_ROUNDING):
            power, _ = self.governors.share(
                power, sharing, islands.of_generator, left, to_zero=True
            )
        flow.adopt(
            grid.having(generators=generators.having(power=power, in_service=islands.running)),
            topology,
        )
        shortfall = sum(amount for amount in left.tolist() if amount > _ROUNDING)
        return Aftermath(flow, splits, lost[~collapsed], lost[collapsed], shortfall, surplus)

    def _stays_whole(self, opened: list[int]) -> bool:
        """Whether nodes and islands plainly stay as they are, which saves searching for them."""
        marks = {self._marks[row] for row in opened if not self._is_switch[row]} - {0}
        return len(marks) == len(opened) <= 2


class _Islands:
    """The islands after a contingency, with the load and generation that each has lost."""

    def __init__(self, base: BaseCase, grid: Grid, topology: Topology, opened: list[int]) -> None:
        self._base, self._grid, self._count, self._opened = (
            base,
            grid,
            topology.island_count,
            opened,
        )
        self._of_bus = island = topology.bus_island
        self.of_generator, self._of_load = island[grid.generators.bus], island[grid.loads.bus]
        self._parent = np.empty(self._count, np.int64)
        self._parent[island] = base.island
        same_loads = grid.loads is base.grid.loads
        self._drawn = base.drawn if same_loads else grid.loads.drawn(base.point.vm).real
        self._load = self._total(self._of_load, self._drawn)
        was_load = self._load if same_loads else self._total(self._of_load, base.drawn)
        self._was_net = self._total(self.of_generator, base.given) - was_load
        self.running: Flags = grid.generators.in_service.copy()

    def trip(self, imbalance_limit: float) -> tuple[Indices, Flags]:
        """Trip what cannot go on. Returns the loads that are lost, and which are in a blackout."""
        live = self._live()
        collapsed = np.bincount(self._parent, live)[self._parent] == 0
        if (stranded := live & self._stranded()).any():
            self.running &= ~stranded[self.of_generator]
            live &= ~stranded
        self.wanted = self._wanted(live)
        if np.isfinite(imbalance_limit):
            tied = self._total(self.of_generator, self.running & self._base.governors.boundless) > 0
            gross = self._total(self._of_load, np.maximum(self._drawn, 0))
            beyond = live & ~tied & (np.abs(self.wanted) > imbalance_limit * gross + _ROUNDING)
            self.running &= ~beyond[self.of_generator]
            collapsed, live = collapsed | beyond, live & ~beyond
            self.wanted = self._wanted(live)
        lost = np.flatnonzero(~live[self._of_load] & (self._drawn > 0))
        return lost, collapsed[self._of_load[lost]]

    def _total(self, island: Indices, values: Reals | Flags) -> Reals:
        return np.bincount(island, values, self._count)  # type: ignore[return-value]

    def _live(self) -> Flags:
        generators = self._grid.generators
        return energised_islands(
            self._of_bus, self._count, generators.bus, generators.energises & self.running
        )

    def _stranded(self) -> Flags:
        """Whether it was split off with no load, or too little for any one of its generators."""
        enough = self._base.least_load <= self._load[self.of_generator]
        able = self._grid.generators.energises & self.running & enough
        split = np.bincount(self._parent)[self._parent] > 1
        return np.asarray(split & (self._total(self.of_generator, able) == 0))

    def _wanted(self, live: Flags) -> Reals:
        """What each island's generators must gain. The change in the losses is left to its slack.

        Of the islands that were one, that with most load makes up for what died. Each other one
        makes up for what it lost itself, and for what came in over the opened branches.
        """
        given = self._total(self.of_generator, self._grid.generators.power.real * self.running)
        lost = self._was_net - (given - self._load) * live
        wanted, branches, point = lost.copy(), self._grid.branches, self._base.point
        for k in self._opened:
            start, end = self._of_bus[branches.from_bus[k]], self._of_bus[branches.to_bus[k]]
            if start != end:
                wanted[start] -= point.flow_from[k].real
                wanted[end] -= point.flow_to[k].real
        wanted *= live
        main = {self._parent[k]: k for k in np.argsort(self._load).tolist() if live[k]}
        rest = np.bincount(self._parent, lost - wanted)
        wanted[list(main.values())] += rest[list(main)]
        return np.asarray(wanted)
