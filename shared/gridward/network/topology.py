"""Which buses are one electrical node, and which nodes hang together."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridward.arrays import Flags, Indices
from gridward.network.grid import Grid


@dataclass(frozen=True, eq=False)
class Topology:
    """Buses joined by closed switches share a node. Without such switches, node k is bus k."""

    node: Indices
    """The node of each bus."""
    island: Indices
    """The island of each node."""

    @property
    def node_count(self) -> int:
        return len(self.island)

    @property
    def island_count(self) -> int:
        return int(self.island.max()) + 1

    @property
    def bus_island(self) -> Indices:
        return self.island[self.node]


def topology_of(grid: Grid) -> Topology:
    branches = grid.branches

    def groups(size: int, position: Indices, joined: Flags) -> Indices:
        ends = position[branches.from_bus[joined]], position[branches.to_bus[joined]]
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
        return np.asarray(connected_components(graph, directed=False)[1], np.int64)

    size = len(grid.buses)
    node = groups(size, np.arange(size), branches.in_service & branches.ideal)
    return Topology(node, groups(int(node.max()) + 1, node, branches.in_service))
