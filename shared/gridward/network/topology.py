"""Which buses are one electrical node, which nodes hang together, and which are energised."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridward.arrays import Flags, Indices
from gridward.compiled import kernel

if TYPE_CHECKING:
    from gridward.network.grid import Grid


@dataclass(frozen=True, eq=False)
class Topology:
    """Buses joined by closed switches share a node. Without such switches, node k is bus k."""

    node: Indices
    """The node of each bus."""
    island: Indices
    """The island of each node."""
    island_count: int

    @property
    def node_count(self) -> int:
        return len(self.island)

    @property
    def bus_island(self) -> Indices:
        return self.island[self.node]


def topology_of(grid: "Grid", node: Indices | None = None) -> Topology:
    """`node` is that of an earlier topology, if no switch has moved since."""
    branches = grid.branches
    ends, closed = (branches.from_bus, branches.to_bus), branches.in_service
    if node is None:
        joined = closed & branches.ideal
        joined.flags.writeable = False  # As `closed` is, so that one compiled version serves.
        node, _ = _groups(np.arange(len(grid.buses)), *ends, joined)
    return Topology(node, *_groups(node, *ends, closed))


@kernel
def energised_islands(island: Indices, count: int, bus: Indices, energises: Flags) -> Flags:
    """An island lives only if a running generator or source in it can keep it alive.

    `island` is by bus, and `energises` is `Generators.energises` of those that run.
    """
    live = np.zeros(count, np.bool_)
    for k in range(len(bus)):
        live[island[bus[k]]] |= energises[k]
    return live


@kernel
def without_stranded_links(
    island: Indices, count: int, bus: Indices, energises: Flags, running: Flags, other_end: Indices
) -> Flags:
    """By generator: `running`, less both converters of each HVDC link that has lost an end.

    An end is lost if its converter is out or its island is dead. A link may be all that keeps
    another island alive, so this repeats until no more stop. `island` is by bus.
    """
    running = running.copy()
    while True:
        live = energised_islands(island, count, bus, energises & running)
        blocked_any = False
        for k in range(len(bus)):
            other = other_end[k]
            if other >= 0 and running[other] and not (running[k] and live[island[bus[k]]]):
                running[k] = False
                running[other] = False
                blocked_any = True
        if not blocked_any:
            return running


def loop_marks(grid: "Grid", topology: Topology) -> Indices:
    """By branch: a mark of the loops that it lies in, and 0 if its outage splits its island.

    Each branch that closes a loop gets a random mark, and each other branch the XOR of the loops
    through it. So a set of branches splits an island just when some of their marks cancel.
    """
    branches = grid.branches
    marks = np.random.default_rng(0).integers(1, 2**62, len(branches))
    ends = topology.node[branches.from_bus], topology.node[branches.to_bus]
    return _loop_marks(*ends, branches.in_service, marks, topology.node_count)


@kernel
def _loop_marks(start: Indices, end: Indices, closed: Flags, marks: Indices, size: int) -> Indices:
    parent, passing = np.arange(size), np.zeros(size, np.int64)
    degree, links = np.zeros(size, np.int64), np.zeros(size, np.int64)  # `links` is XORed too.
    for k in range(len(closed)):
        if closed[k]:
            in_tree = join(parent, start[k], end[k])
            for node in (start[k], end[k]):
                degree[node] += in_tree
                links[node] ^= k * in_tree
                passing[node] ^= marks[k] * (not in_tree)
    for leaf in range(size):
        while degree[leaf] == 1:
            k = links[leaf]
            marks[k], degree[leaf], leaf = passing[leaf], 0, start[k] + end[k] - leaf
            degree[leaf] -= 1
            links[leaf] ^= k
            passing[leaf] ^= marks[k]
    return marks


@kernel
def _groups(
    position: Indices, from_bus: Indices, to_bus: Indices, joined: Flags
) -> tuple[Indices, int]:
    parent = np.arange(position.max() + 1)
    for k in range(len(joined)):
        if joined[k]:
            join(parent, position[from_bus[k]], position[to_bus[k]])
    return numbered(parent)


@kernel
def join(parent: Indices, a: int, b: int) -> bool:
    """Union-find. Returns whether the two were apart."""
    while parent[a] != a:
        parent[a] = parent[parent[a]]
        a = parent[a]
    while parent[b] != b:
        parent[b] = parent[parent[b]]
        b = parent[b]
    parent[max(a, b)] = min(a, b)
    return a != b


@kernel
def numbered(parent: Indices) -> tuple[Indices, int]:
    """Each member's group after `join`, and how many there are."""
    group, count = np.empty(len(parent), np.int64), 0
    for k in range(len(parent)):  # A parent always comes before its children.
        group[k] = count if parent[k] == k else group[parent[k]]
        count += parent[k] == k
    return group, count
