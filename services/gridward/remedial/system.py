"""A grid before any outage, in MW: its load, its dispatch and its limits."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridward.arrays import Indices, Reals
from gridward.errors import InvalidInputError, listed
from gridward.loadflow import AcSolver
from gridward.network import Element, Grid
from gridward.remedial.balance import Units, rebalance
from gridward.remedial.flows import DcNetwork
from gridward.remedial.options import Options

TOLERANCE_MW = 1e-5


class System:
    def __init__(self, grid: Grid, options: Options) -> None:
        self.grid, self.options = grid, options
        base, size, shunts = grid.base_mva, len(grid.buses), grid.shunts
        drawn = grid.loads.drawn(np.ones(size)).real * base
        self.load: Reals = np.bincount(grid.loads.bus, np.maximum(drawn, 0), size).astype(float)
        """By bus: what can be shed."""
        self.embedded: Reals = np.bincount(grid.loads.bus, np.maximum(-drawn, 0), size).astype(
            float
        )
        """By bus: loads that are negative."""
        in_shunts = np.bincount(shunts.bus, shunts.admittance.real * shunts.in_service * base, size)
        self.demand: Reals = self.load - self.embedded + in_shunts
        self.network = DcNetwork(grid)
        stored = _units(grid)
        balance = rebalance(stored, self.demand, self.network.island, self.network.island_count)
        self.units = stored._replace(
            output=np.clip(balance.output, stored.lowest, stored.highest) * stored.running
        )
        """At the case's dispatch, brought within limits and balanced without losses."""
        self.balance = balance
        self.flows = self.network.flows(balance.injection)
        self.notes = list(_notes(self, stored))

    @cached_property
    def ac_solver(self) -> AcSolver:
        return AcSolver(self.grid)

    @cached_property
    def _graph(self) -> sparse.csr_array:
        branches, size = self.grid.branches, len(self.load)
        ends = np.stack([branches.from_bus, branches.to_bus])[:, branches.in_service]
        ends, first = np.unique(np.sort(ends, 0), axis=1, return_index=True)
        length = np.where(branches.ideal[branches.in_service][first], 1e-9, 1)
        return sparse.csr_array((length, ends.astype(np.int32)), shape=(size, size))

    def hops_from(self, buses: Sequence[int]) -> Reals:
        """How many branches of the intact grid lie between each bus and the nearest of these."""
        if not len(buses):
            return np.full(len(self.load), np.inf)
        return np.asarray(np.round(dijkstra(self._graph, False, buses, min_only=True)))

    def distance_levels(self, buses: Sequence[int]) -> Indices:
        """By bus: 0 at these buses, 1 at their neighbours, 2 elsewhere."""
        return np.minimum(self.hops_from(buses), 2).astype(np.int64)

    def buses_of(self, outage: Iterable[Element]) -> list[int]:
        branches, found = self.grid.branches, []
        for kind, row, _ in outage:
            found += (
                [branches.from_bus[row], branches.to_bus[row]]
                if kind == "branch"
                else [self.units.bus[row]]
            )
        return found


def _units(grid: Grid) -> Units:
    units, base = grid.generators, grid.base_mva
    if len(crossed := np.flatnonzero(units.in_service & (units.p_min > units.p_max))):
        raise InvalidInputError(units.names[crossed[0]], "its p_min_mw is above its p_max_mw.")
    limits = np.minimum(units.p_min, units.p_max) * base, units.p_max * base
    return Units(
        units.bus.copy(),
        units.power.real * base,
        *limits,
        units.slack.copy(),
        units.in_service.copy(),
    )


def _notes(system: System, stored: Units) -> Iterable[str]:
    grid = system.grid
    if not np.isfinite(system.options.limit[grid.branches.in_service]).any():
        yield "No branch has a rating, so nothing can overload."
    excess = np.maximum(stored.lowest - stored.output, stored.output - stored.highest)
    if len(outside := np.flatnonzero(stored.running & ~stored.slack & (excess > TOLERANCE_MW))):
        names = listed(grid.generators.names[k] for k in outside)
        yield f"These units are dispatched beyond their limits, and start from those: {names}."
