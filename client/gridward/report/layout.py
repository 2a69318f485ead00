"""Places for the buses of a diagram: their coordinates, or else from their connections.

There, distances on the page are fitted to distances in branches (stress majorisation). A large
network uses only each bus's near neighbours and a few far pivots, so the cost grows linearly.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, shortest_path

from gridward.arrays import Complexes, Indices, Reals
from gridward.v1.network_pb2 import Bus

_ALL_PAIRS_UP_TO = 250
_PIVOTS = 40
_ROUNDS = 150
_PAIR_VISITS = 3e7


def places_of(buses: Sequence[Bus], from_bus: Indices, to_bus: Indices) -> tuple[Reals, bool]:
    """An x and a y for each bus, from 0 to 1,000; and whether they are the case's coordinates.

    A bus that has none, in a case where most have, takes those of the nearest that does.
    """
    known = np.array([b.HasField("x_coordinate") and b.HasField("y_coordinate") for b in buses])
    places = np.array([(bus.x_coordinate, bus.y_coordinate) for bus in buses]).reshape(-1, 2)
    if given := bool(known.sum() > len(buses) / 2 and np.ptp(places[known], axis=0).any()):
        graph = _connected(len(buses), from_bus, to_bus)
        nearest = dijkstra(graph, True, np.flatnonzero(known), True, True, min_only=True)[2]
        places = places[nearest]
        if (np.abs(places) <= [180, 90]).all():  # Degrees of longitude shrink toward the poles.
            places[:, 0] *= np.cos(np.radians(places[:, 1].mean()))
    else:
        places = bus_places(len(buses), from_bus, to_bus)
    places -= places.min(axis=0, initial=np.inf)
    return 1000 * places / (places.max(initial=0) or 1), given


def bus_places(size: int, from_bus: Indices, to_bus: Indices) -> Reals:
    """An x and a y for each bus, about one branch apart for neighbours, and wider than high."""
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)]).astype(float)
    graph = _connected(size, from_bus, to_bus)
    pivots, hops = _pivots(graph, size if size <= _ALL_PAIRS_UP_TO else _PIVOTS)
    places = _classical_scaling(hops)

    # Each pair pulls or pushes its first bus toward its distance. A pivot stands for its region.
    bus, other, distance = (
        np.tile(np.arange(size), len(pivots)),
        np.repeat(pivots, size),
        hops.ravel(),
    )
    weight = np.where(distance > 2, np.sqrt(size / len(pivots)), len(pivots) == size)
    if len(pivots) < size:
        near = (graph + graph @ graph).tocoo()
        adjacent = np.asarray(graph[near.row, near.col]).ravel() > 0
        bus, other = np.append(bus, near.row), np.append(other, near.col)
        distance, weight = (
            np.append(distance, 2.0 - adjacent),
            np.append(weight, near.row != near.col),
        )
    weight = np.where(distance > 0, weight, 0) / np.maximum(distance, 1) ** 2
    total = np.bincount(bus, weight, size)
    for _ in range(min(_ROUNDS, int(_PAIR_VISITS / len(bus)))):
        apart = places[bus] - places[other]
        wanted = weight * (places[other] + distance * apart / np.maximum(np.abs(apart), 1e-9))
        moved = np.bincount(bus, wanted.real, size) + 1j * np.bincount(bus, wanted.imag, size)
        places = 0.2 * places + 0.8 * moved / total
    places -= places.mean()
    places *= np.exp(-0.5j * np.angle((places**2).sum()))
    return np.column_stack([places.real * (1 if places[0].real < 0 else -1), places.imag])


def _connected(size: int, from_bus: Indices, to_bus: Indices) -> sparse.csr_array:
    """Islands are strung together, only so that they lie near each other."""

    def graph(starts: Indices, ends: Indices) -> sparse.csr_array:
        pairs = np.append(starts, ends).astype(np.int32), np.append(ends, starts).astype(np.int32)
        return sparse.csr_array((np.ones(len(pairs[0])), pairs), shape=(size, size))

    firsts = np.unique(connected_components(graph(from_bus, to_bus))[1], return_index=True)[1]
    return graph(np.append(from_bus, firsts[:-1]), np.append(to_bus, firsts[1:]))


def _pivots(graph: sparse.csr_array, count: int) -> tuple[Indices, Reals]:
    """Buses far from each other, and every bus's distance from each."""
    pivots, rows, nearest = [0], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        rows.append(shortest_path(graph, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    return np.array(pivots[:-1]), np.array(rows)


def _classical_scaling(hops: Reals) -> Complexes:
    """A first guess, as complex numbers, shaken a little so that no two buses coincide."""
    centred = hops**2 - (hops**2).mean(0)
    centred -= centred.mean(1, keepdims=True)
    _, strength, axes = np.linalg.svd(centred, full_matrices=False)
    places = axes[0] * np.sqrt(strength[0]) + 1j * axes[1] * np.sqrt(strength[1])
    places *= hops.max() / max(np.ptp(places.real), 1e-9)
    return np.asarray(places + np.random.default_rng(0).normal(0, 0.2, (len(places), 2)) @ [1, 1j])
