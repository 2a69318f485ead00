"""A feeder's state, and the phasors that are linear in it.

The state holds every node's voltage, and two kinds of further column.

A *leg* is a path by which a load, a generator or a source can draw current. Where a bus's legs form
a tree, the currents that the network brings to its nodes give theirs. Each leg that closes a loop,
such as the third of a delta, has its own column. Where nodes have no leg to earth, those currents
add up to zero, which for a node with no leg at all is the usual zero injection.

A regulator's coil has two columns: the voltage `w` and the current `j` that an ideal transformer
adds, if the tap is not where the model has it. So no admittance depends on the state, which
matters as a regulator's is huge.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Indices, Reals
from gridward.estimation.feeder.terms import Form, PhaseProbes, Terms, joined, terms
from gridward.phases.controls import Regulator
from gridward.phases.flow import PhaseFlow
from gridward.phases.model import Positions
from gridward.phases.nodes import EARTH
from gridward.phases.results import source_currents
from gridward.sparse.fronts import fronts_of

Pair = tuple[int, int]


def picking(
    rows: Iterable[int], columns: Iterable[int], values: object, shape: Pair
) -> sparse.csr_array:
    """A sparse matrix, without the entries in the earth's row or column."""
    row, column = np.fromiter(rows, np.int64), np.fromiter(columns, np.int64)
    value, kept = np.zeros(len(row)) + np.asarray(values), (row != EARTH) & (column != EARTH)
    return sparse.csr_array((value[kept], (row[kept], column[kept])), shape)


def pair_of(start: int, end: int) -> Pair:
    """The one way round in which a leg is listed."""
    return (start, end) if end == EARTH or 0 <= start < end else (end, start)


class StateSpace:
    """Linear about a power flow's taps.

    `further` are legs beside those of the feeder's loads. Each leg of the capacitors `banks` gets a
    column, for a current beside that of its closed steps.
    """

    def __init__(
        self,
        flow: PhaseFlow,
        regulators: Sequence[Regulator],
        further: Iterable[Pair],
        banks: Sequence[int] = (),
    ) -> None:
        self.flow, self.model, self.regulators = flow, flow.model, regulators
        model, size = flow.model, len(flow.voltage)
        drawn = self._list_legs(further)
        tree, chords, sums = _forest(self.legs, size)
        coils = np.concatenate([np.empty((0, 2), np.int64), *(one.coils for one in regulators)])
        self._owner = np.arange(len(regulators)).repeat([len(one.coils) for one in regulators])
        count, ends, legs = len(coils), len(model.ends.node), len(self.legs)
        self.banks = banks
        plates = np.flatnonzero(np.isin(model.ends.element - model.branches, banks)).reshape(-1, 2)
        self._bank = np.searchsorted(banks, model.ends.element[plates[:, 0]] - model.branches)
        columns = size + 2 * count + len(chords) + len(plates)

        def own(first: int, many: int) -> sparse.csr_array:
            return sparse.eye_array(many, columns, k=first, format="csr", dtype=np.complex128)

        def between(pairs: Indices, many: int) -> sparse.csr_array:
            row = np.arange(len(pairs)).repeat(2)
            return picking(row, pairs.ravel(), np.tile([1, -1], len(pairs)), (len(pairs), many))

        voltage, w, j = own(0, size), own(size, count), own(size + count, count)
        end_voltage, by_coil = model.incidence @ voltage, between(coils, ends)
        boosted = end_voltage + picking(coils[:, 0], range(count), 1, (ends, count)) @ w
        inner = model.between_ends(flow.positions) @ boosted
        added, by_plates = own(columns - len(plates), len(plates)), between(plates, ends)
        current = inner + by_coil.T @ j + by_plates.T @ added
        injection = model.incidence.T @ current + sparse.diags_array(model.leakage) @ voltage
        by_leg = between(self.legs, size)
        looped = picking(chords, range(len(chords)), 1, (legs, len(chords)))
        looped = looped @ own(size + 2 * count, len(chords))
        excess = injection + by_leg.T @ looped
        leg_current = looped + tree @ excess

        bus = model.nodes.bus
        reach = picking(bus, range(size), 1, (len(model.nodes.ids), size)) @ (
            abs(excess) + voltage.real
        )
        reach += picking(model.ends.bus, range(ends), 1, (reach.shape[0], ends)) @ (
            abs(current) + abs(boosted)
        )
        self.fronts, rank = fronts_of(reach.tocsr())

        def ranked(matrix: sparse.csr_array) -> sparse.csr_array:
            matrix = matrix.tocsr()
            return sparse.csr_array(
                (matrix.data, rank[matrix.indices], matrix.indptr), matrix.shape
            )

        self.voltage, self.injection = ranked(voltage), ranked(injection)
        """By node: to earth, and into the network."""
        self.end_voltage, self.current = ranked(end_voltage), ranked(current)
        self.leg_voltage, self.leg_current = ranked(by_leg @ voltage), ranked(leg_current)
        self._balances = ranked(sums @ excess)
        self._added, self._bank_voltage = ranked(added), ranked(by_plates @ end_voltage)
        self.earthing: Reals = model.earthing[sums.indices[sums.indptr[:-1]]]
        """Of the nodes in each sum of currents that is zero."""
        self._w, self._j = ranked(w), ranked(j)
        self._coil_voltage, self._inner = ranked(by_coil @ end_voltage), ranked(inner[coils[:, 0]])
        start = np.zeros(columns, np.complex128)
        start[rank[: columns - len(plates)]] = np.concatenate(
            [flow.voltage, np.zeros(2 * count), drawn[chords]]
        )
        self.start: Reals = start.view(np.float64).reshape(-1, 2)
        """The power flow's state."""

    def _list_legs(self, further: Iterable[Pair]) -> Complexes:
        """Those of loads first, and then those of sources. Returns what the power flow draws."""
        flow, loads, drawn = self.flow, self.model.loads, defaultdict[Pair, complex](complex)
        live = np.append(self.model.live, False)
        on = live[loads.start] | live[loads.end]
        parts = loads.start[on].tolist(), loads.end[on].tolist(), flow.load_currents[on].tolist()
        for start, end, current in zip(*parts, strict=True):
            pair = pair_of(start, end)
            drawn[pair] += current if pair[0] == start else -current
        for pair in further:
            drawn[pair] += 0
        self.leg_of = {pair: k for k, pair in enumerate(drawn)}
        fed = [(node, EARTH) for supply in self.model.supplies for node in supply.nodes.tolist()]
        self.legs: Indices = np.array([*drawn, *fed], np.int64)
        return np.concatenate([list(drawn.values()), *(-one for one in source_currents(flow))])

    def probes(self, *parts: Terms) -> PhaseProbes:
        return PhaseProbes(self.fronts, joined(parts))

    def emfs(self) -> list[sparse.csr_array]:
        """By source: the voltages behind its impedance."""
        found, first = [], len(self.leg_of)
        for supply in self.model.supplies:
            impedance, own = np.linalg.inv(supply.admittance), slice(first, first + len(supply.emf))
            found.append(
                self.leg_voltage[own] - sparse.csr_array(impedance) @ self.leg_current[own]
            )
            first = own.stop
        return found

    def taps(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """By regulator: two phasors whose quotient is its steps from neutral."""
        above, below = self._coil_taps()
        first = np.searchsorted(self._owner, np.arange(len(self.regulators)))
        return above[first], below[first]

    def _coil_taps(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        taps = np.array([self.flow.positions.taps[one.winding] for one in self.regulators])
        steps = np.array([one.step for one in self.regulators])[self._owner]
        seen = self._coil_voltage + self._w
        above = self._coil_voltage.multiply(taps[self._owner, None]) - seen
        return above.multiply(1 / steps[:, None]).tocsr(), seen

    def added_kvar(self) -> Terms:
        """By free bank: what it gives at its rated voltage, beyond the steps that are closed."""
        rows, nodes = (self.model.feeder.capacitors[k].legs for k in self.banks), self.model.nodes
        rated = np.array([legs.kv / nodes.base_kv[nodes.row[legs.bus]] for legs in rows])
        phasors = self._added, 1j * self._bank_voltage
        return terms(Form.QUOTIENT, *phasors, 1e3 * rated[self._bank] ** 2, self._bank, len(rated))

    def constraints(self) -> Terms:
        """What is zero in every state. The sums of currents come last."""
        w, voltage, count = self._w, self._coil_voltage, len(self._owner)
        passed = sparse.vstack([w, voltage], "csr"), sparse.vstack([self._inner, self._j], "csr")
        sign, coil = np.repeat([1.0, -1.0], count), np.tile(np.arange(count), 2)
        return joined(
            [
                terms(Form.Q, w, voltage),  # An ideal transformer shifts no phase,
                terms(Form.P, *passed, sign, coil, count),  # and passes on all power.
                terms(Form.Q, *passed, sign, coil, count),
                _alike(*self._coil_taps(), self._owner),
                terms(Form.P, self._bank_voltage, self._added),
                _alike(self._added, 1j * self._bank_voltage, self._bank),
                *(terms(form, self._balances) for form in (Form.REAL, Form.IMAGINARY)),
            ]
        )

    def flow_at(self, state: Reals) -> PhaseFlow:
        """A leg's current is shared among its loads by their sizes, beyond what the flow gave."""
        model, loads, x = self.model, self.model.loads, state.view(np.complex128).ravel()
        taps, (above, below) = self.flow.positions.taps.copy(), self.taps()
        for one, steps in zip(self.regulators, (above @ x / (below @ x)).real, strict=True):
            taps[one.winding] = 1 + steps * one.step
        pairs = list(map(pair_of, loads.start.tolist(), loads.end.tolist()))
        leg = np.array([self.leg_of.get(pair, len(self.legs)) for pair in pairs], np.int64)
        sign = np.where(loads.start == [pair[0] for pair in pairs], 1, -1)
        change = np.append(self.leg_current @ (x - self.start.view(np.complex128).ravel()), 0)
        size = abs(loads.power) + 1e-12
        shared = sign * change[leg] * size / np.bincount(leg, size)[leg]
        positions = Positions(taps, self.flow.positions.steps)
        drawn = self.flow.load_currents + shared
        return PhaseFlow(model, positions, self.voltage @ x, self.current @ x, drawn)


def _alike(above: sparse.csr_array, below: sparse.csr_array, owner: Indices) -> Terms:
    """The differences between the quotients that have one owner, whose phases move together."""
    first = np.flatnonzero(np.diff(owner) == 0)
    both, count = np.append(first, first + 1), len(first)
    sign, pair = np.repeat([1.0, -1.0], count), np.tile(np.arange(count), 2)
    return terms(Form.QUOTIENT, above[both], below[both], sign, pair, count)


def _forest(legs: Indices, size: int) -> tuple[sparse.csr_array, list[int], sparse.csr_array]:
    """The tree legs' currents from the nodes', the other legs, and the sums that are 0."""
    pairs, touching = legs.tolist(), defaultdict[int, list[int]](list)
    for k, (start, end) in enumerate(pairs):
        touching[start].append(k)
        touching[end].append(k)
    root, way = np.arange(size), dict[int, list[tuple[int, int]]]()
    for first in sorted(touching):  # The earth comes first.
        waiting = [first] * (first not in way)
        way.setdefault(first, [])
        for node in waiting:
            for k in touching[node]:
                start, end = pairs[k]
                if (other := start + end - node) not in way:
                    way[other], root[other] = [*way[node], (k, -1 if other == start else 1)], first
                    waiting.append(other)
    leg, beyond, sign = zip(
        *((k, at, s) for at, steps in way.items() for k, s in steps), strict=True
    )
    chords = sorted(set(range(len(pairs))) - set(leg))
    free = np.flatnonzero(root != EARTH)
    groups, group = np.unique(root[free], return_inverse=True)
    sums = picking(group, free, 1, (len(groups), size))
    return picking(leg, beyond, sign, (len(pairs), size)), chords, sums
