"""The nodal admittance matrix."""

import numpy as np
from scipy import sparse

from gridward.network import Grid, Topology
from gridward.sparse import Assembly


def admittance_pattern(grid: Grid, topology: Topology) -> Assembly:
    """Room for the whole diagonal and for every branch, so that an outage changes only values."""
    f, t = topology.node[grid.branches.from_bus], topology.node[grid.branches.to_bus]
    diagonal = np.append(topology.node[grid.shunts.bus], np.arange(topology.node_count))
    rows, columns = np.concatenate([f, f, t, t, diagonal]), np.concatenate([f, t, f, t, diagonal])
    return Assembly(rows, columns, topology.node_count)


def admittance_matrix(
    grid: Grid, topology: Topology, pattern: Assembly | None = None
) -> sparse.csc_array:
    """Y over the topology's nodes, with branches and shunts but no loads."""
    shunts = grid.shunts.admittance * grid.shunts.in_service
    values = np.concatenate([*grid.branches.two_port(), shunts, np.zeros(topology.node_count)])
    return (pattern or admittance_pattern(grid, topology)).matrix(values)
