"""What the meters at a feeder's sites read, as terms of its state."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from gridward.arrays import Flags, Indices
from gridward.estimation.feeder.sites import Site, Sites, What
from gridward.estimation.feeder.space import Pair, StateSpace, pair_of, picking
from gridward.estimation.feeder.terms import Form, Terms, terms
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind
from gridward.phases.controls import regulators_of
from gridward.phases.flow import PhaseFlow
from gridward.phases.nodes import EARTH

Mixture = Sequence[tuple[int, float]]
"""A phasor, as rows of the table of phasors with their factors."""


class Metering:
    """The state space that some meters need: a leg where an injection is read, and free taps."""

    def __init__(
        self,
        flow: PhaseFlow,
        sites: Sites,
        meters: Measurements,
        zero_injections: bool = True,
        banks: Sequence[int] = (),
    ) -> None:
        self.sites, self.model = sites, flow.model
        read = [sites[number] for number in np.unique(meters.terminal).tolist()]
        tapped = {site.elements[0] for site in read if site.what == What.TAP}
        free = (o for o in regulators_of(self.model) if not o.locked or o.element in tapped)
        regulators = list({one.winding: one for one in free}.values())
        self._tap_of = {one.element: k for k, one in enumerate(regulators)}
        self.further = list(dict.fromkeys(self._further_legs(read, zero_injections)))
        """Legs where the feeder has no load."""
        self.space = space = StateSpace(flow, regulators, self.further, banks)
        parts = [space.voltage, space.injection, space.current, space.leg_current, *space.taps()]
        self._table = sparse.vstack(parts, "csr")
        firsts = np.cumsum([part.shape[0] for part in parts]).tolist()
        self._injection, self._end, self._leg, self._above, self._below, _ = firsts

    def is_live(self, terminal: Indices) -> Flags:
        numbers, inverse = np.unique(terminal, return_inverse=True)
        live = [self._is_live(self.sites[number]) for number in numbers.tolist()]
        return np.array(live, np.bool_)[inverse]

    def _is_live(self, site: Site) -> bool:
        if site.what == What.TAP:
            return site.elements[0] in self._tap_of
        live = self._live
        if site.what == What.FLOW:
            return any(live[node] for node in self._ends_at(site))
        return (all if site.phases else any)(live[node] for node in self._nodes(site))

    @cached_property
    def _live(self) -> list[bool]:
        return list(self.model.live.tolist())

    def _nodes(self, site: Site) -> list[int]:
        nodes = self.model.nodes
        if site.phases:
            return [nodes.index[site.bus, phase] for phase in site.phases]
        return list(range(*np.searchsorted(nodes.bus, [site.bus, site.bus + 1])))

    @cached_property
    def _ends(self) -> dict[Pair, list[Pair]]:
        """By element and bus: the closed ends there, each with its node."""
        ends, found = self.model.ends, defaultdict[Pair, list[Pair]](list)
        conducts = np.append(self.model.conducts, False)[ends.element.clip(0, self.model.branches)]
        chosen = np.flatnonzero(ends.closed & conducts & (ends.node != EARTH))
        columns = (column[chosen].tolist() for column in (ends.element, ends.bus, ends.node))
        for end, element, bus, node in zip(chosen.tolist(), *columns, strict=True):
            found[element, bus].append((end, node))
        return found

    def _ends_at(self, site: Site) -> dict[int, list[int]]:
        """By node."""
        found, wanted = defaultdict[int, list[int]](list), site.phases and self._nodes(site)
        for element in site.elements:
            for end, node in self._ends.get((element, site.bus), ()):
                if not wanted or node in wanted:
                    found[node].append(end)
        return found

    def _further_legs(self, read: list[Site], zero_injections: bool) -> Iterator[Pair]:
        model, loads, number = self.model, self.model.loads, self.model.nodes.number
        fed = {node for supply in model.supplies for node in supply.nodes.tolist()}
        given = set(map(pair_of, loads.start.tolist(), loads.end.tolist()))
        taken = fed | {node for pair in given for node in pair}
        wanted = [] if zero_injections else np.flatnonzero(model.live).tolist()
        for site in read:
            if site.what == What.INJECTION and self._is_live(site):
                nodes = self._nodes(site)
                if len(site.phases) == 2:
                    yield from {pair_of(*nodes)} - given
                elif taken.isdisjoint(nodes):
                    wanted += nodes
        for node in wanted:
            if node not in taken and model.live[node] and number[node] <= 3:
                following = model.nodes.of_phase[model.nodes.bus[node], number[node] % 3]
                yield pair_of(node, int(following) if model.unearthed[node] else EARTH)

    def can_read(self, site: Site) -> bool:
        """A load between two phases needs its leg."""
        return (
            site.what != What.INJECTION or len(site.phases) < 2 or self.leg_read(site) is not None
        )

    def leg_read(self, site: Site) -> int | None:
        """The leg whose power a meter there reads, unless others share its node."""
        if site.what != What.INJECTION or not site.phases:
            return None
        nodes = self._nodes(site)
        if len(nodes) == 1 and self._legs_on[nodes[0]] > 1:
            return None
        return self.space.leg_of.get(pair_of(*[*nodes, EARTH][:2]))

    @cached_property
    def _legs_on(self) -> list[int]:
        ends = self.space.legs.ravel()
        return list(np.bincount(ends[ends != EARTH], None, len(self.model.nodes)).tolist())

    def terms(self, kind: Indices, terminal: Indices) -> Terms:
        """For live sites."""
        quantity, forms, weights = list[int](), list[int](), list[float]()
        entries: tuple[list[tuple[int, int, float]], ...] = [], []
        pairs: dict[int, list[tuple[Mixture, Mixture]]] = {}
        for k, (form, number) in enumerate(zip(kind.tolist(), terminal.tolist(), strict=True)):
            site = self.sites[number]
            if number not in pairs:
                pairs[number] = self._phasors(site)
            is_tap, is_power = site.what == What.TAP, form <= Kind.Q
            for a, b in pairs[number]:
                if not is_power:
                    a, b = b or a, ()
                for side, mixture in zip(entries, (a, b), strict=True):
                    side += [(len(forms), row, factor) for row, factor in mixture]
                quantity.append(k)
                forms.append(Form.QUOTIENT if is_tap else form)
                weights.append(1 if is_power else 1 / len(pairs[number]))
        shape = len(forms), self._table.shape[0]
        tables = (np.array(side, float).reshape(-1, 3).T for side in entries)
        first, second = (
            picking(rows.astype(int), columns.astype(int), factors, shape) @ self._table
            for rows, columns, factors in tables
        )
        whose, how = np.array(quantity, np.int64), np.array(forms, np.int64)
        return terms(how, first, second, np.array(weights, float), whose, len(kind))

    def _phasors(self, site: Site) -> list[tuple[Mixture, Mixture]]:
        """For each phase that the site covers: its voltage, and its current if that is read."""
        if site.what == What.TAP:
            k = self._tap_of[site.elements[0]]
            return [([(self._above + k, 1)], [(self._below + k, 1)])]
        if site.what == What.FLOW:
            return [
                ([(node, 1)], [(self._end + end, 1) for end in ends])
                for node, ends in self._ends_at(site).items()
            ]
        nodes = self._nodes(site)
        if site.what == What.INJECTION:
            if len(site.phases) < 2:
                return [([(node, 1)], [(self._injection + node, 1)]) for node in nodes]
            pair = pair_of(*nodes)
            current = self._leg + self.space.leg_of[pair], -1 if pair[0] == nodes[0] else 1
            return [([(nodes[0], 1), (nodes[1], -1)], [current])]
        nodes = [node for node in nodes if self.model.nodes.number[node] <= 3 and self._live[node]]
        if len(site.phases) == 2 or len(nodes) == 3:
            lines = zip(nodes, nodes[1:] + nodes[:1] * (len(nodes) == 3), strict=False)
            return [([(one, 3**-0.5), (other, -(3**-0.5))], ()) for one, other in lines]
        return [([(node, 1)], ()) for node in nodes]
