"""How near each bus is to a contingency, which orders the load that is shed."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridward.arrays import Indices, Reals
from gridward.network import Element, Grid


class Distances:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @cached_property
    def _graph(self) -> sparse.csr_array:
        branches, size = self._grid.branches, len(self._grid.buses)
        ends = np.stack([branches.from_bus, branches.to_bus])[:, branches.in_service]
        ends, first = np.unique(np.sort(ends, 0), axis=1, return_index=True)
        length = np.where(branches.ideal[branches.in_service][first], 1e-9, 1)
        one_way = sparse.csr_array((length, ends.astype(np.int32)), shape=(size, size))
        return one_way + one_way.T

    def hops_from(self, buses: Sequence[int], most: float = np.inf) -> Reals:
        """How many branches of the intact grid lie between each bus and the nearest of these."""
        if not len(buses):
            return np.full(len(self._grid.buses), np.inf)
        return np.asarray(np.round(dijkstra(self._graph, True, buses, limit=most, min_only=True)))

    def levels(self, outage: Iterable[Element]) -> Indices:
        """By bus: 0 at the outage's own buses, 1 at their neighbours, 2 elsewhere."""
        branches, buses = self._grid.branches, []
        for element in outage:
            if element.kind == "branch":
                buses += [branches.from_bus[element.position], branches.to_bus[element.position]]
            else:
                buses.append(self._grid.table_of(element).bus[element.position])
        return np.minimum(self.hops_from(buses, 1.5), 2).astype(np.int64)
