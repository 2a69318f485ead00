"""Each passive element's own admittance matrix, between its ends.

An *end* is where a conductor, or one side of a coil or of a capacitor, meets a node or the earth.
Elements of one size are worked out together.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.errors import InvalidInputError
from gridward.phases.nodes import EARTH, Nodes
from gridward.phases.sequences import symmetric
from gridward.v1.feeder_pb2 import Feeder, PhaseLine, PhaseTransformer


class Paths(NamedTuple):
    """Coupled ways for current through each of some units. A power flow takes their admittances,
    and waveforms take them as resistors, inductors and capacitors."""

    weights: Reals
    """By unit (or once for all), path and end: a path's voltage is this sum of the ends'."""
    admittance: Complexes
    """By unit, path and path."""
    in_series: bool
    """Whether resistance and reactance are in series, and not side by side."""


class Blocks(NamedTuple):
    """Units of one size. Arrays are by unit, then by end; admittances are in siemens."""

    element: Indices
    """The row among the lines, transformers and capacitors, joined."""
    bus: Indices
    node: Indices
    closed: Flags
    setting: Indices
    """The row of `Positions` that scales each end's voltage and current; -1 for none."""
    paths: Sequence[Paths]
    to_earth: Complexes
    """By end, and not scaled."""
    wired: Indices
    """Pairs of nodes that metal joins."""
    coupled: Indices
    """Pairs of nodes that power passes between, from a first winding to another."""

    @property
    def admittance(self) -> Complexes:
        """By unit, end and end."""
        parts = (one.weights.swapaxes(1, 2) @ one.admittance @ one.weights for one in self.paths)
        matrices = np.asarray(sum(parts), np.complex128)
        for k in np.flatnonzero(~self.closed.all(axis=1)):
            matrices[k] = _with_open_ends(matrices[k], self.closed[k])
        return matrices


def inverses(matrices: Complexes, rows: Sequence[Any]) -> Complexes:
    singular = np.linalg.matrix_rank(matrices) < matrices.shape[1]
    for k in np.flatnonzero(singular).tolist():
        cause = "its impedance is zero, or its matrix has no inverse. Give it a small impedance."
        raise InvalidInputError(rows[k].id, cause)
    return np.asarray(np.linalg.inv(matrices), np.complex128)


def blocks_of(feeder: Feeder, nodes: Nodes, out: Flags, first_winding: Indices) -> Iterator[Blocks]:
    """The capacitors come last."""
    lines: dict[int, dict[int, Any]] = defaultdict(dict)
    transformers: dict[int, dict[int, Any]] = defaultdict(dict)
    for k, line in enumerate(feeder.lines):
        if not out[k]:
            lines[len(line.from_nodes)][k] = line
    for k, transformer in enumerate(feeder.transformers, len(feeder.lines)):
        if not out[k]:
            transformers[len(transformer.windings)][k] = transformer
    for size, alike in lines.items():
        yield _lines(alike, size, nodes)
    for size, alike in transformers.items():
        yield _transformers(alike, size, nodes, first_winding, len(feeder.lines))
    yield _capacitors(feeder, nodes, out, int(first_winding[-1]))


def _lines(alike: dict[int, PhaseLine], size: int, nodes: Nodes) -> Blocks:
    rows = list(alike.values())
    r, x, b = (symmetric([getattr(o, f) for o in rows], size) for f in ("r_ohm", "x_ohm", "b_us"))
    near, far = np.eye(2 * size).reshape(2, 1, size, -1)
    paths = [Paths(near - far, inverses(r + 1j * x, rows), in_series=True)]
    paths += (Paths(end, 0.5e-6j * b.astype(np.complex128), in_series=False) for end in (near, far))
    node = np.array(
        [nodes.at(o.from_bus, o.from_nodes) + nodes.at(o.to_bus, o.to_nodes) for o in rows]
    )
    bus = np.array([(nodes.row[o.from_bus], nodes.row[o.to_bus]) for o in rows]).repeat(size, 1)
    closed = np.ones(node.shape, np.bool_)
    for k, line in enumerate(rows):
        if line.open_from or line.open_to:
            closed[k, [c - 1 for c in line.open_from] + [size + c - 1 for c in line.open_to]] = 0
    through = closed[:, :size] & closed[:, size:]
    wired = np.c_[node[:, :size][through], node[:, size:][through]]
    fixed, none = np.full(node.shape, -1), np.zeros(node.shape, np.complex128)
    return Blocks(np.array(list(alike)), bus, node, closed, fixed, paths, none, wired, wired[:0])


def _with_open_ends(matrix: Complexes, closed: Flags) -> Complexes:
    """No current enters an open end, so its voltage follows from the others'."""
    floating = np.linalg.pinv(matrix[np.ix_(~closed, ~closed)], rcond=1e-13)
    reduced = matrix - matrix[:, ~closed] @ floating @ matrix[~closed]
    return np.asarray(reduced * np.outer(closed, closed))


def _transformers(
    alike: dict[int, PhaseTransformer], size: int, nodes: Nodes, first_winding: Indices, first: int
) -> Blocks:
    rows, element = list(alike.values()), np.array(list(alike))
    units = np.array([len(row.windings[0].legs.from_nodes) for row in rows])
    mva = np.array([row.rating_kva for row in rows]) / 1e3 / units
    r, kv = np.array([[(w.r_pct, w.legs.kv) for w in o.windings] for o in rows]).transpose(2, 0, 1)

    # The short-circuit impedances of all pairs give the loop matrix, seen from the first winding.
    pair, (i, j) = np.zeros((len(rows), size, size), np.complex128), np.triu_indices(size, 1)
    x = np.array([row.x_pct[:] for row in rows])
    pair[:, i, j] = pair[:, j, i] = (r[:, i] + r[:, j] + 1j * x) / 100
    loops = (pair[:, :1, 1:] + pair[:, 1:, :1] - pair[:, 1:, 1:]) / 2
    from_first = np.c_[-np.ones(size - 1), np.eye(size - 1)]
    coils = np.kron(np.eye(size), [1, -1]) / kv[:, :, None]
    core = np.array([complex(o.no_load_loss_pct, -o.magnetising_pct) / 100 for o in rows])
    owner = np.arange(len(rows)).repeat(units)
    paths = [
        Paths(
            (from_first @ coils)[owner], (inverses(loops, rows) * mva[:, None, None])[owner], True
        ),
        Paths(coils[owner, 1:2], (core * mva)[owner, None, None], in_series=False),
    ]
    ppm = np.array([row.earthing_ppm for row in rows])
    to_earth = (-0.5e-6j * (ppm * mva)[:, None] / kv**2).repeat(2, 1)
    to_earth[:, 1::2] *= (
        1 + np.array([[w.open_neutral for w in o.windings] for o in rows]) / units[:, None]
    )

    ends: list[tuple[int, ...]] = []
    for row in rows:
        legs = [winding.legs for winding in row.windings]
        sides = (nodes.at(o.bus, side) for o in legs for side in (o.from_nodes, o.to_nodes))
        ends += zip(*sides, strict=True)
    node = np.array(ends)
    bus = np.array([[nodes.row[w.legs.bus] for w in row.windings] for row in rows]).repeat(2, 1)
    setting = np.add.outer(first_winding[element - first], np.arange(size).repeat(2))
    hot = np.where(node[:, ::2] == EARTH, node[:, 1::2], node[:, ::2])
    return Blocks(
        *(element[owner], bus[owner], node, np.ones(node.shape, np.bool_), setting[owner]),
        *(paths, to_earth[owner], node.reshape(-1, 2)),
        np.c_[hot[:, :1].repeat(size - 1), hot[:, 1:].ravel()],
    )


def _capacitors(feeder: Feeder, nodes: Nodes, out: Flags, first_setting: int) -> Blocks:
    """Each leg with all its steps closed."""
    first, rows, siemens = len(feeder.lines) + len(feeder.transformers), [], []
    for k, bank in enumerate(feeder.capacitors):
        legs = bank.legs
        sides = nodes.at(legs.bus, legs.from_nodes), nodes.at(legs.bus, legs.to_nodes)
        for ends in () if out[first + k] else zip(*sides, strict=True):
            rows.append((first + k, nodes.row[legs.bus], first_setting + k, *ends))
            siemens.append(1e-3j * sum(bank.steps_kvar) / len(legs.from_nodes) / legs.kv**2)
    table = np.array(rows, np.int64).reshape(-1, 5)
    node, admittance = table[:, 3:], np.array(siemens, np.complex128).reshape(-1, 1, 1)
    paths = [Paths(np.array([[[1.0, -1.0]]]), admittance, in_series=False)]
    return Blocks(
        *(table[:, 0], table[:, [1, 1]], node, np.ones(node.shape, np.bool_), table[:, [2, 2]]),
        *(paths, np.zeros(node.shape, np.complex128), node[:0], node[:0]),
    )
