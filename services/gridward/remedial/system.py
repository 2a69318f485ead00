"""A grid before any outage, in MW: its load, its dispatch and its limits."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from gridward.arrays import Reals
from gridward.errors import InvalidInputError, listed
from gridward.loadflow import AcSolver
from gridward.network import Grid
from gridward.remedial.balance import DcGenerators, rebalance
from gridward.remedial.distances import Distances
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
        self.network, self.distances = DcNetwork(grid), Distances(grid)
        stored = _generators(grid)
        balance = rebalance(stored, self.demand, self.network.island, self.network.island_count)
        self.generators = stored._replace(
            output=np.clip(balance.output, stored.lowest, stored.highest) * stored.running
        )
        """At the case's dispatch, brought within limits and balanced without losses."""
        self.balance = balance
        self.flows = self.network.flows(balance.injection)
        self.notes = list(_notes(self, stored))

    @cached_property
    def ac_solver(self) -> AcSolver:
        return AcSolver(self.grid)


def _generators(grid: Grid) -> DcGenerators:
    generators, base = grid.generators, grid.base_mva
    if len(
        crossed := np.flatnonzero(generators.in_service & (generators.p_min > generators.p_max))
    ):
        raise InvalidInputError(generators.names[crossed[0]], "its p_min_mw is above its p_max_mw.")
    limits = np.minimum(generators.p_min, generators.p_max) * base, generators.p_max * base
    return DcGenerators(
        generators.bus.copy(),
        generators.power.real * base,
        *limits,
        generators.slack.copy(),
        generators.energises.copy(),
        generators.in_service.copy(),
    )


def _notes(system: System, stored: DcGenerators) -> Iterable[str]:
    grid = system.grid
    yield from system.options.limits.notes()
    excess = np.maximum(stored.lowest - stored.output, stored.output - stored.highest)
    if len(outside := np.flatnonzero(stored.running & ~stored.slack & (excess > TOLERANCE_MW))):
        names = listed(grid.generators.names[k] for k in outside)
        yield f"These generators are dispatched beyond their limits, and start from those: {names}."
