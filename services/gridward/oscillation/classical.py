"""Classical screening: constant voltages behind X'd, impedance loads, and no damping."""

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, sum_by
from gridward.devices import LinearModel
from gridward.errors import NoSolutionError
from gridward.loadflow import admittance_matrix
from gridward.oscillation.pencil import Eigenpair
from gridward.request_limits import require_at_most
from gridward.sparse import SingularError, SparseLU

_MOST_MACHINES = 5000
_IDEAL_REACTANCE = 1e-8


def classical_modes(model: LinearModel) -> list[Eigenpair]:
    """`d2(delta)/dt2 = A1 delta`, whose eigenvalues are the squares of the modes'."""
    machines, count = model.machines, len(model.machines.names)
    require_at_most("method", "machines for classical screening", count, _MOST_MACHINES)
    emf, reduced = _internal_nodes(model)
    # Ei Ej (Bij cos dij - Gij sin dij), which is how Pi falls as rotor j moves ahead.
    stiffness = -(emf[:, None] * (reduced * emf).conj()).imag
    np.fill_diagonal(stiffness, 0)
    np.fill_diagonal(stiffness, -stiffness.sum(1))
    omega0 = 2 * np.pi * model.frequency_hz
    squares, right = np.linalg.eig(
        omega0 * stiffness[:count, :count] / (2 * machines.inertia_s[:, None])
    )
    pairs = []
    for square, shape, adjoint in zip(squares, right.T, np.linalg.inv(right), strict=True):
        value = complex(np.sqrt(square + 0j))
        if abs(value) > 1e-3:  # The rest is the common angle.
            value = -value if value.imag < 0 else value
            vectors = np.zeros((2, len(model.differential)), complex)
            vectors[:, machines.angle] = shape, adjoint / 2
            vectors[:, machines.speed] = shape * value / omega0, adjoint * omega0 / (2 * value)
            pairs.append(Eigenpair(value, vectors[0], vectors[1]))
    return pairs


def _internal_nodes(model: LinearModel) -> tuple[Complexes, Complexes]:
    """The EMFs of the machines and then the infinite buses, and the network reduced to them."""
    point, grid, node = model.point, model.point.grid, model.point.topology.node
    rows, size = np.append(model.machines.rows, model.infinite_buses), point.topology.node_count
    reactance = np.append(
        model.machines.transient_reactance, [_reactance(model, k) for k in model.infinite_buses]
    )
    link, bus = 1 / (1j * np.maximum(reactance, _IDEAL_REACTANCE)), grid.generators.bus[rows]
    emf = point.voltage[bus] + (point.generation[rows] / point.voltage[bus]).conj() / link

    # All else that draws or gives power becomes an impedance. A dead node is earthed.
    others = point.generation.copy()
    others[rows] = 0
    at = np.append(grid.loads.bus, grid.generators.bus)
    drawn = np.append(point.load, -others).conj() / np.where(point.energised, point.vm, 1)[at] ** 2
    shunts = sum_by(node[np.append(at, bus)], np.append(drawn, link), size)
    shunts[node[~point.energised]] += 1
    network = admittance_matrix(grid, point.topology) + sparse.diags_array(shunts)
    feeds = np.zeros((size, len(rows)), complex)
    feeds[node[bus], np.arange(len(rows))] = link
    try:
        return emf, np.diag(link) - link[:, None] * SparseLU(network.tocsc()).solve(feeds)[
            node[bus]
        ]
    except SingularError:
        raise NoSolutionError("The network cannot be reduced to its machines.") from None


def _reactance(model: LinearModel, row: int) -> float:
    """Of an infinite bus: a machine without inertia has one, and a source has none."""
    network = model.point.grid.network
    if row >= len(network.generators) or not (generator := network.generators[row]).dynamics:
        return 0
    own = [given.parameters["xdp"] for given in generator.dynamics if "xdp" in given.parameters]
    return (
        ((own[0] if own else generator.x_source_pu) + generator.x_step_up_pu)
        * network.base_mva
        / (generator.base_mva or network.base_mva)
    )
