"""Where measurements lie in a network: which are neighbours, and which branches are near them."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from gridward.arrays import Flags, Indices, Reals
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind, Model
from gridward.estimation.observability import carrying


def reads_non_zero(measurements: Measurements, limit: float) -> Flags:
    """By measurement: whether it shows that its terminal is live. An angle never does."""
    is_large = abs(measurements.value) > limit * measurements.sigma
    return np.asarray(is_large & (measurements.kind != Kind.ANGLE))


def measured_but_deenergised(model: Model, measurements: Measurements, limit: float) -> Indices:
    """The rows that read non-zero on a branch that is open, or on a bus that is dead."""
    is_dead = ~carrying(model)[measurements.terminal]
    return np.flatnonzero(is_dead & reads_non_zero(measurements, limit))


class Neighbourhood:
    """A graph of nodes, in which a branch is one hop whether it is open or closed.

    Buses that closed switches join are one node. A metering point is a terminal of the model, so P
    and Q of one branch end are one point.
    """

    def __init__(self, model: Model, measurements: Measurements) -> None:
        self._model = model
        self._terminal = measurements.terminal
        node = model.topology.node
        self._from_node = node[model.bus[model.from_ends]]
        self._to_node = node[model.bus[model.to_ends]]
        self._near_node = node[model.bus]
        """By terminal."""
        at_buses = self._near_node[: 2 * model.size]
        self._far_node = np.concatenate([at_buses, self._to_node, self._from_node])
        """By terminal: the other end of its branch, or else its own node."""

    @cached_property
    def _graph(self) -> sparse.csr_array:
        starts = np.append(self._from_node, self._to_node)
        ends = np.append(self._to_node, self._from_node)
        size = self._model.topology.node_count
        return sparse.csr_array((np.ones(len(starts)), (starts, ends)), (size, size))

    def clusters(self, rows: Indices) -> list[Indices]:
        """These measurements in groups of neighbours, the largest group first.

        Two are neighbours if they touch one node, or if one branch joins their meters' nodes.
        """
        if len(rows) < 2:
            return [rows] if len(rows) else []
        terminal = self._terminal[rows]
        stands_at = self._incidence(self._near_node[terminal])
        touches = stands_at + self._incidence(self._far_node[terminal])
        linked = touches @ touches.T + stands_at @ self._graph @ stands_at.T
        count, cluster = connected_components(linked, directed=False)
        return sorted((rows[cluster == k] for k in range(count)), key=len, reverse=True)

    def point_count(self, rows: Indices) -> int:
        return len(np.unique(self._terminal[rows]))

    def branch_hops(self, rows: Indices, max_hops: int) -> Reals:
        """By branch: the hops from these measurements to its nearer end; infinite beyond the max.

        Half a hop is added unless both ends are as near, which puts a parallel circuit first.
        """
        terminal = self._terminal[rows]
        nodes = np.union1d(self._near_node[terminal], self._far_node[terminal])
        hops = dijkstra(self._graph, indices=nodes, unweighted=True, limit=max_hops, min_only=True)
        at_from = hops[self._from_node]
        at_to = hops[self._to_node]
        return np.asarray(np.minimum(at_from, at_to) + 0.5 * (at_from != at_to))

    def _incidence(self, nodes: Indices) -> sparse.csr_array:
        shape = len(nodes), self._model.topology.node_count
        return sparse.csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)), shape)
