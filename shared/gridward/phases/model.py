"""A feeder as sparse matrices, in per unit of 1 MVA a phase and each bus's voltage to earth."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from gridward.arrays import Complexes, Flags, Indices, Reals, sum_by
from gridward.equipment.ids import ElementId, ElementKind
from gridward.errors import InvalidInputError, did_you_mean, listed
from gridward.network import validate
from gridward.phases.loads import loads_of
from gridward.phases.nodes import EARTH, Nodes
from gridward.phases.primitives import Blocks, blocks_of, inverses
from gridward.phases.sequences import symmetric
from gridward.v1.feeder_pb2 import Feeder
from gridward.v1.network_pb2 import Network

_LEAKAGE = 1e-6  # To earth from a section that nothing else gives a voltage.
_NO_SHUNT = 1e-9


class Positions(NamedTuple):
    """What controls move."""

    taps: Reals
    """By winding, of all transformers in turn."""
    steps: Indices
    """By capacitor bank: how many are closed."""


class Ends(NamedTuple):
    """Where the passive elements meet nodes or the earth."""

    element: Indices
    bus: Indices
    node: Indices
    closed: Flags
    setting: Indices


class Supply(NamedTuple):
    """A source in service."""

    row: int
    nodes: Indices
    emf: Complexes
    admittance: Complexes


def elements_of(feeder: Feeder) -> list[Any]:
    passive = *feeder.lines, *feeder.transformers, *feeder.capacitors
    return [*passive, *feeder.loads, *feeder.generators, *feeder.sources]


class FeederModel:
    """`outages` name elements that are out. A `checked` network is known to be valid."""

    def __init__(
        self, network: Network, outages: Iterable[str] = (), checked: bool = False
    ) -> None:
        if not checked:
            validate(network)
        self.network, self.feeder = network, (feeder := network.feeder)
        self.nodes = nodes = Nodes(network)
        self.elements = elements_of(feeder)
        self.rows = {row.id: k for k, row in enumerate(self.elements)}
        self.branches = len(feeder.lines) + len(feeder.transformers)
        self.first_load = self.branches + len(feeder.capacitors)
        """Among the elements. The generators and then the sources follow the loads."""
        self.out: Flags = np.array([row.out_of_service for row in self.elements], np.bool_)
        for name in outages:
            self.out[self.find(name, "outages")] = True
        counts = [len(row.windings) for row in feeder.transformers]
        self.first_winding: Indices = np.cumsum([0, *counts])
        self.given = Positions(
            np.array([w.tap or 1.0 for row in feeder.transformers for w in row.windings]),
            np.array([bank.closed_steps for bank in feeder.capacitors], np.int64),
        )
        self.loads = loads_of(feeder, nodes, self.out[self.first_load :])
        first_source = len(self.elements) - len(feeder.sources)
        self.supplies = [
            self._supply(k) for k in range(first_source, len(self.elements)) if not self.out[k]
        ]
        self.blocks = list(blocks_of(feeder, nodes, self.out, self.first_winding))
        self._lay_out(self.blocks)
        self._trace(self.blocks)

    def find(self, name: str, place: str) -> list[int]:
        """An element by its id, or all that join two buses by "branch:FROM:TO"."""
        for spelling in (name, name.lower(), name.lower().replace(":", ".", 1)):
            if spelling in self.rows:
                return [self.rows[spelling]]
        named = ElementId.parse(name)
        if named.kind == ElementKind.BRANCH and named.is_well_formed and not named.label:
            bus, to = (self.nodes.find_bus(bus, place) for bus in named.buses)
            return self.between(bus, to, place)
        hint = did_you_mean(name.lower(), self.rows)
        raise InvalidInputError(place, f'"{name}" is not an element of the feeder.{hint}')

    def owners_of(self, legs: Flags) -> tuple[str, ...]:
        """The ids of the loads and generators that have some of these legs."""
        rows = self.first_load + np.unique(self.loads.owner[legs])
        return tuple(self.elements[row].id for row in rows)

    @property
    def cut_off(self) -> Flags:
        """By leg: whether it is a load's, and has no supply."""
        return (self.loads.sign > 0) & ~self.supplied

    def between(self, bus: int, to: int, place: str) -> list[int]:
        if not (found := self._joining.get((bus, to))):
            ids = self.nodes.ids
            near = listed(ids[b] for a, b in self._joining if a == bus) or "nothing"
            cause = f'nothing joins buses "{ids[bus]}" and "{ids[to]}". The first leads to: {near}.'
            raise InvalidInputError(place, cause)
        return found

    @cached_property
    def branch_buses(self) -> list[list[int]]:
        """By line and transformer: the bus of each end or winding."""
        row, feeder = self.nodes.row, self.feeder
        return [[row[o.from_bus], row[o.to_bus]] for o in feeder.lines] + [
            [row[w.legs.bus] for w in o.windings] for o in feeder.transformers
        ]

    @cached_property
    def _joining(self) -> dict[tuple[int, int], list[int]]:
        found: dict[tuple[int, int], list[int]] = {}
        for k, buses in enumerate(self.branch_buses):
            for pair in {(a, b) for a in buses for b in buses if a != b}:
                found.setdefault(pair, []).append(k)
        return found

    def scales(self, positions: Positions) -> Reals:
        """By an end's setting: the factor of its voltage and its current."""
        closed = [
            sum(bank.steps_kvar[:steps]) / (sum(bank.steps_kvar) or 1)
            for bank, steps in zip(self.feeder.capacitors, positions.steps.tolist(), strict=True)
        ]
        return np.concatenate([1 / positions.taps, np.sqrt(closed), [1]])

    def entries(self, positions: Positions) -> Complexes:
        """The admittances between ends, at `entry_ends`."""
        scale = self.scales(positions)[self.ends.setting]
        row, column = self.entry_ends
        return np.asarray(self._scaled * (scale[row] * scale[column]) + self._fixed)

    def between_ends(self, positions: Positions) -> sparse.csr_array:
        """Each end's current into its element, from the ends' voltages."""
        shape = (len(self.ends.node),) * 2
        return sparse.csr_array((self.entries(positions), self.entry_ends[1], self._starts), shape)

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """By end and node."""
        end = np.flatnonzero(self.ends.node != EARTH)
        shape = len(self.ends.node), len(self.nodes)
        return sparse.csr_array((np.ones(len(end)), (end, self.ends.node[end])), shape)

    @cached_property
    def ways(self) -> tuple[Reals, Indices]:
        """By bus: the km to a source, and the bus before it on that way; else negative."""
        lengths = [line.length_km for line in self.feeder.lines]
        lengths += [0.0] * len(self.feeder.transformers)
        size, shortest = len(self.nodes.ids), dict[tuple[int, int], float]()
        live = np.bincount(self.nodes.bus, self.live, size) > 0
        for k in np.flatnonzero(self.conducts).tolist():
            first, *others = self.branch_buses[k]
            for other in others:
                km = min(shortest.get((first, other), np.inf), lengths[k] + 1e-12)
                shortest[first, other] = km
        pairs = np.array(list(shortest), np.int32).reshape(-1, 2).T
        graph = sparse.csr_array((list(shortest.values()), tuple(pairs)), (size, size))
        heads = [self.nodes.bus[supply.nodes[0]] for supply in self.supplies]
        km, before, _ = dijkstra(graph, False, heads, return_predecessors=True, min_only=True)
        return np.where(live & np.isfinite(km), km, -1), before

    @cached_property
    def conducts(self) -> Flags:
        """By line and transformer: whether any conductor is closed at both ends."""
        closed = ~self.out[: self.branches]
        for k, line in enumerate(self.feeder.lines):
            if line.open_from or line.open_to:
                closed[k] &= len({*line.open_from, *line.open_to}) < len(line.from_nodes)
        return closed

    def _supply(self, row: int) -> Supply:
        source, nodes = self.elements[row], self.nodes
        size, kv = len(source.nodes), nodes.base_kv[nodes.row[source.bus]]
        impedance = symmetric([source.r_ohm], size) + 1j * symmetric([source.x_ohm], size)
        emf = np.array(source.kv) / kv * np.exp(1j * np.radians(source.va_deg))
        admittance = inverses(impedance, [source])[0] * kv**2
        return Supply(row, np.array(nodes.at(source.bus, source.nodes)), emf, admittance)

    def _lay_out(self, blocks: list[Blocks]) -> None:
        ends, entries, count = [], [], 0
        for block in blocks:
            units, size = block.node.shape
            own = block.bus, block.node, block.closed, block.setting
            ends.append((block.element.repeat(size), *(column.ravel() for column in own)))
            end = count + np.arange(units * size).reshape(units, size)
            fixed = block.to_earth[:, :, None] * np.eye(size)
            places = end.repeat(size), np.tile(end, size).ravel()
            entries.append((*places, block.admittance.ravel(), fixed.ravel()))
            count += units * size
        self.ends = Ends(*map(np.concatenate, zip(*ends, strict=True)))
        row, column, scaled, unscaled = map(np.concatenate, zip(*entries, strict=True))
        kv = self.nodes.base_kv[self.ends.bus]
        self.entry_ends: tuple[Indices, Indices] = row, column
        self._scaled, self._fixed = scaled * kv[row] * kv[column], unscaled * kv[row] ** 2
        self._starts = np.searchsorted(row, np.arange(count + 1))

    def _trace(self, blocks: list[Blocks]) -> None:
        """Find what is live, what has no earth, and what phase of the source feeds each node."""
        size, loads = len(self.nodes), self.loads
        wired = np.concatenate([block.wired for block in blocks])
        coupled = np.concatenate([block.coupled for block in blocks])
        fed = np.concatenate([np.empty(0, np.int64), *(supply.nodes for supply in self.supplies)])
        self.island: Indices = _groups(size, np.r_[wired, coupled], through_earth=False)[:-1]
        self.live: Flags = np.isin(self.island, self.island[fed])
        fed_bus = np.bincount(self.nodes.bus, self.live, len(self.nodes.ids)) > 0
        usable = np.append(self.live | (fed_bus[self.nodes.bus] & (self.nodes.number > 3)), True)
        self.supplied: Flags = usable[loads.start] & usable[loads.end]
        """By leg of a load or generator. A neutral needs no supply of its own."""
        self.present: Flags = np.isin(
            np.arange(size), np.concatenate([self.ends.node, loads.start, loads.end, fed])
        )
        """Whether any element in service meets it."""

        metal = _groups(size, np.r_[wired, np.c_[fed, np.full(len(fed), EARTH)]], True)
        self.unearthed: Flags = self.live & (metal[:-1] != metal[EARTH])
        at = [self.ends.node[ends] for ends in self.entry_ends]
        inside = metal[at[0]] == metal[at[1]]
        inside &= (at[0] != EARTH) & (at[1] != EARTH) & self.unearthed[at[0]]
        shunt = sum_by(metal[at[0][inside]], self.entries(self.given)[inside], size + 1)
        adrift = ~self.live | (self.unearthed & (abs(shunt[metal[:-1]]) < _NO_SHUNT))
        self.leakage: Complexes = -1j * _LEAKAGE * adrift
        stray = np.where(self.unearthed, abs(shunt[metal[:-1]]), np.inf)
        self.earthing: Reals = np.where(adrift, _LEAKAGE, stray)
        """By node: the admittance that holds its section to earth; infinite if metal does."""

        along = [block.wired for block in blocks if (block.setting < 0).all()]
        strand = _groups(size, np.concatenate([*along, coupled]), through_earth=False)[:-1]
        phase = np.zeros(size + 1, np.int64)
        phase[strand[fed]] = self.nodes.number[fed]
        mixed = np.bincount(strand[fed], minlength=size + 1)[strand] > len(self.supplies)
        own = mixed | (phase[strand] == 0)
        self.source_phase: Indices = np.where(own, self.nodes.number, phase[strand])


def _groups(size: int, pairs: Indices, through_earth: bool) -> Indices:
    """A label for each node, and last for the earth, that joined nodes share."""
    if not through_earth:
        pairs = pairs[(pairs != EARTH).all(axis=1)]
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T % (size + 1))), (size + 1,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)
