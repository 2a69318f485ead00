"""The power-flow equations in polar form, and their sparse Jacobian.

Each live node has a P equation and an unknown angle, unless it is a reference, and a Q equation
and an unknown magnitude, unless it holds its own voltage alone. Where nodes hold a voltage from
afar or together, the unknown at the held node is their total reactive output instead.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridward.arrays import Complexes, Indices, Reals, copied
from gridward.compiled import kernel
from gridward.loadflow.bus_types import BusTypes
from gridward.recent import Recent
from gridward.sparse import Assembly, SparseLU
from gridward.sparse.lu import ranks_for

_WORKING_MEMORY = ("l_value", "u_value", "inverse_pivot", "work")
_ORDER_BY_NODES = 20_000  # With more, it pays to order the nodes and not their unknowns.


class Demand(NamedTuple):
    """What each node draws: `power + current |V| + impedance |V|^2`, less its fixed generation."""

    power: Complexes
    current: Complexes
    impedance: Complexes


@dataclass
class Unknowns:
    """By node."""

    vm: Reals
    va: Reals
    group_q: Reals
    """The reactive output of the nodes that hold this node's voltage from afar or together."""

    def copy(self) -> "Unknowns":
        return Unknowns(self.vm.copy(), self.va.copy(), self.group_q.copy())

    def hold_setpoints(self, types: BusTypes) -> None:
        holders = types.target >= 0
        self.vm[types.target[holders]] = types.setpoint[holders]


class Equations:
    """The structure for one pattern of Y and one set of bus types, whatever their values."""

    def __init__(self, admittance: sparse.csc_array, types: BusTypes) -> None:
        size, target = len(types.live), types.target
        holders = np.flatnonzero(target >= 0)
        holder_count = np.bincount(target[holders], minlength=size)
        alone = (target == np.arange(size)) & (holder_count == 1)
        self.p_nodes = np.flatnonzero(types.live & ~types.reference)
        self.q_nodes = np.flatnonzero(types.live & ~alone)
        self.size = len(self.p_nodes) + len(self.q_nodes)
        self.p_row, self.q_row = np.full((2, size), -1)
        """Each node's equations, which are also the columns of its unknowns; -1 for none."""
        self.p_row[self.p_nodes] = np.arange(len(self.p_nodes))
        self.q_row[self.q_nodes] = np.arange(len(self.p_nodes), self.size)
        self.vm_nodes = np.flatnonzero(types.live & (holder_count == 0))
        self._group_nodes = np.flatnonzero((holder_count > 0) & ~alone)
        self._members = holders[~alone[holders]]
        self._member_target = target[self._members]
        weight = types.share[self._members]
        total = np.bincount(self._member_target, weight, minlength=size)
        self._member_share = weight / total[self._member_target]

        i, j = admittance.indices, np.repeat(np.arange(size), np.diff(admittance.indptr))
        vm_column = np.where(holder_count == 0, self.q_row, -1)
        rows = np.stack([self.p_row[i], self.q_row[i]] * 2, axis=1)
        columns = np.stack([self.p_row[j]] * 2 + [vm_column[j]] * 2, axis=1)
        used = (rows >= 0) & (columns >= 0)
        assembly = Assembly(
            np.append(rows[used], self.q_row[self._members]),
            np.append(columns[used], self.q_row[self._member_target]),
            self.size,
        )
        varying = np.count_nonzero(used)
        self._jacobian = assembly.matrix(np.append(np.zeros(varying), -self._member_share))
        self._slots = np.full(used.shape, -1, np.int32)
        self._slots[used] = assembly.slot[:varying]
        self._lu: SparseLU | None = None
        self._rank: Indices | None = None
        if size > _ORDER_BY_NODES and not len(self._members):
            by_node = ranks_for(admittance)[np.append(self.p_nodes, self.q_nodes)]
            self._rank = np.empty(self.size, np.int64)
            self._rank[np.argsort(by_node, kind="stable")] = np.arange(self.size)
        self._key: bytes | None = None
        self.unloaded_signs = Recent[bytes, int](most=1, most_weight=1)
        """For `orientation_of`, by the branches' impedances."""

    def fresh(self) -> "Equations":
        """The same structure and ordering, with working memory of its own."""
        lu = self._lu
        if lu is not None:
            values = {name: getattr(lu.factors, name).copy() for name in _WORKING_MEMORY}
            lu = copied(lu, factors=lu.factors._replace(**values))
        return copied(self, _jacobian=self._jacobian.copy(), _lu=lu, _key=None)

    def evaluate(
        self, admittance: sparse.csc_array, demand: Demand, state: Unknowns
    ) -> tuple[Reals, Complexes]:
        """The mismatch of each equation, and the power that each node's generators must still give.

        It also refreshes `jacobian`.
        """
        voltage, needed = np.empty((2, len(state.vm)), np.complex128)
        columns = admittance.indptr, admittance.indices, admittance.data
        jacobian = self._slots, self._jacobian.data
        _evaluate(*columns, demand, state.vm, state.va, voltage, needed, *jacobian)
        mismatch = self.by_equation(needed)
        given = self._member_share * state.group_q[self._member_target]
        mismatch[self.q_row[self._members]] -= given
        return mismatch, needed

    def by_equation(self, power: Complexes) -> Reals:
        """A complex power by node, as a vector over the equations."""
        return np.concatenate([power.real[self.p_nodes], power.imag[self.q_nodes]])

    @property
    def jacobian(self) -> sparse.csc_array:
        """At the state that was last evaluated."""
        return self._jacobian

    def factorise(self) -> SparseLU:
        """The factors of `jacobian`. Raises `SingularError`."""
        if self._lu is None:
            self._lu = SparseLU(self._jacobian, rank=self._rank)
            factors = self._lu.factors
            if self._key and np.array_equal(factors.row_order, factors.column_order):
                _ORDERED.put(self._key, self.fresh(), len(factors.l_row))
        else:
            self._lu.update(self._jacobian.data)
        return self._lu

    def det_sign(self) -> int:
        """The sign of the last factors' determinant, as if no voltage were held from afar."""
        factors = (self._lu or self.factorise()).factors
        moved = np.flatnonzero(factors.row_order != factors.column_order)
        goes_to = dict(
            zip(
                factors.row_order[moved].tolist(), factors.column_order[moved].tolist(), strict=True
            )
        )
        swaps = len(goes_to)
        while goes_to:
            swaps, (_, at) = swaps - 1, goes_to.popitem()
            while at in goes_to:
                at = goes_to.pop(at)
        turns = swaps + np.count_nonzero(factors.inverse_pivot < 0) + len(self._group_nodes)
        return -1 if turns % 2 else 1

    def advance(self, state: Unknowns, step: Reals) -> None:
        """Add a step over the unknowns to a state."""
        state.va[self.p_nodes] += step[: len(self.p_nodes)]
        state.vm[self.vm_nodes] += step[self.q_row[self.vm_nodes]]
        state.group_q[self._group_nodes] += step[self.q_row[self._group_nodes]]

    def by_node(self, step: Reals) -> Unknowns:
        """How far a step over the unknowns moves each node."""
        moved = Unknowns(*np.zeros((3, len(self.p_row))))
        self.advance(moved, step)
        return moved


_ORDERED = Recent[bytes, Equations](most=8, most_weight=4_000_000)
"""Weighed by their factors' entries. Only orderings that pivot on the diagonal are kept: those
follow from the pattern alone."""


def equations_for(admittance: sparse.csc_array, types: BusTypes, types_key: bytes) -> Equations:
    """With the ordering of an earlier request on the same topology, if that is still kept."""
    key = b"".join([admittance.indptr.tobytes(), admittance.indices.tobytes(), types_key])
    if (kept := _ORDERED.get(key)) is not None:
        return kept.fresh()
    return copied(Equations(admittance, types), _key=key)


@kernel
def _evaluate(
    start: Indices,
    row: Indices,
    admittance: Complexes,
    demand: Demand,
    vm: Reals,
    va: Reals,
    voltage: Complexes,
    needed: Complexes,
    slots: NDArray[np.int32],
    jacobian: Reals,
) -> None:
    """With `s_ij = V_i conj(Y_ij V_j)`, node i sends `S_i = sum of s_ij` into the network.

    dS_i/dva_j = -j s_ij and dS_i/dvm_j = s_ij / vm_j; for j = i add j S_i and S_i / vm_i.
    """
    for i in range(len(vm)):
        voltage[i] = complex(vm[i] * np.cos(va[i]), vm[i] * np.sin(va[i]))
        needed[i] = 0
    for j in range(len(vm)):
        for p in range(start[j], start[j + 1]):
            needed[row[p]] += admittance[p] * voltage[j]
    for j in range(len(vm)):
        sent, per_vm = voltage[j] * needed[j].conjugate(), 1 / vm[j]
        current, impedance = demand.current[j], demand.impedance[j] * vm[j]
        needed[j] = sent + demand.power[j] + (current + impedance) * vm[j]
        for p in range(start[j], start[j + 1]):
            part = voltage[row[p]] * (admittance[p] * voltage[j]).conjugate()
            by_va, by_vm = -1j * part, part * per_vm
            if row[p] == j:
                by_va += 1j * sent
                by_vm += sent * per_vm + current + 2 * impedance
            for k, value in enumerate((by_va.real, by_va.imag, by_vm.real, by_vm.imag)):
                if slots[p, k] >= 0:
                    jacobian[slots[p, k]] = value
