"""Where Newton's method begins."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Flags, Reals
from gridward.loadflow.dc import solve_dc, stored_angles
from gridward.loadflow.equations import Unknowns
from gridward.loadflow.flow import Flow

_LARGE_SHIFT = np.radians(10)


def starts_of(flow: Flow, given: Complexes | None) -> Iterator[Unknowns]:
    """The given bus voltages or the stored ones, and then the angles of a DC flow."""
    grid, topology, types = flow.grid, flow.topology, flow.free_types
    size = topology.node_count
    voltage = np.ones(size, np.complex128)
    voltage[topology.node] = grid.buses.voltage if given is None else np.where(given == 0, 1, given)
    voltage[~types.live] = 1
    va = np.where(types.reference, stored_angles(grid, topology, types), np.angle(voltage))
    yield Unknowns(np.abs(voltage), _turned(flow, va), np.zeros(size))
    dc = np.zeros(size)
    dc[topology.node] = solve_dc(grid).va
    yield Unknowns(np.ones(size), dc, np.zeros(size))


def _turned(flow: Flow, va: Reals) -> Reals:
    """With the transformers' shifts added, where the angles do not have them already."""
    branches, node = flow.grid.branches, flow.topology.node
    rows = np.flatnonzero((branches.tap.imag != 0) | (branches.tap.real < 0))
    shift = np.angle(branches.tap[rows])
    across = np.exp(1j * (va[node[branches.from_bus[rows]]] - va[node[branches.to_bus[rows]]]))
    left = np.abs(np.angle(across * np.exp(-1j * shift)))
    missing = branches.in_service[rows] & (left > np.abs(np.angle(across)) + _LARGE_SHIFT)
    if not missing.any():
        return va
    turn = np.ones(len(branches), np.complex128)
    turn[rows[missing]] = np.exp(1j * shift[missing])
    free = flow.free_types.live & ~flow.free_types.reference
    return np.asarray(va + np.angle(_unloaded(flow, turn, free)))


def _unloaded(flow: Flow, turn: Complexes, free: Flags) -> Complexes:
    """The voltages with no load. Unlike a DC flow, this knows that 150 + 150 degrees is -60."""
    from scipy.sparse.linalg import spsolve

    y = np.abs(flow.two_port[:, 1]) * flow.grid.branches.in_service
    matrix = sparse.csr_array(flow.series_matrix(y.astype(complex), turn))
    voltage = np.ones(len(free), np.complex128)
    if free.any():
        voltage[free] = spsolve(matrix[free][:, free].tocsc(), -(matrix @ ~free)[free])
    return voltage
