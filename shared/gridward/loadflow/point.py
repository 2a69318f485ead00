"""A solved state of a grid, with the flows that follow from it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gridward.arrays import Complexes, Flags, Indices, Reals, sum_by
from gridward.network import Grid, Topology
from gridward.v1.network_pb2 import Network


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """In per unit and radians, with one row for each row of the grid's tables."""

    grid: Grid
    topology: Topology
    vm: Reals
    """0 at a dead bus."""
    va: Reals
    generation: Complexes
    load: Complexes
    flow_from: Complexes
    flow_to: Complexes
    q_limit: Indices
    """By generator: 1 if held at its upper reactive limit, -1 at its lower one, else 0."""
    iterations: int
    notes: tuple[str, ...]

    @property
    def voltage(self) -> Complexes:
        return np.asarray(self.vm * np.exp(1j * self.va))

    @property
    def energised(self) -> Flags:
        return self.vm > 0

    @property
    def loading(self) -> Reals:
        """The larger end's apparent power over the normal rating; 0 without a rating."""
        return np.maximum(abs(self.flow_from), abs(self.flow_to)) / self.grid.branches.rating


def branch_flows(grid: Grid, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """The power into each branch at its two ends, less what passes through ideal branches."""
    y_ff, y_ft, y_tf, y_tt = grid.branches.two_port()
    v_from, v_to = voltage[grid.branches.from_bus], voltage[grid.branches.to_bus]
    return v_from * (y_ff * v_from + y_ft * v_to).conj(), v_to * (
        y_tf * v_from + y_tt * v_to
    ).conj()


def bus_injections(grid: Grid, vm: Reals, generation: Complexes, load: Complexes) -> Complexes:
    """The power that each bus's generators, loads and shunts put into its branches."""
    shunts, size = grid.shunts, len(grid.buses)
    drawn = vm[shunts.bus] ** 2 * shunts.admittance.conj() * shunts.in_service
    bus = np.concatenate([grid.generators.bus, grid.loads.bus, shunts.bus])
    return sum_by(bus, np.concatenate([generation, -load, -drawn]), size)


def with_switch_flows(
    grid: Grid, topology: Topology, injection: Complexes, flow_from: Complexes, flow_to: Complexes
) -> tuple[Complexes, Complexes]:
    """Add what closed switches carry to balance each bus. In a loop they act as equal resistors."""
    branches, size = grid.branches, len(grid.buses)
    closed = np.flatnonzero(branches.in_service & branches.ideal)
    if not len(closed):
        return flow_from, flow_to
    ends = np.append(branches.from_bus, branches.to_bus)
    surplus = injection - sum_by(ends, np.append(flow_from, flow_to), size)
    incidence = branch_incidence(branches.from_bus[closed], branches.to_bus[closed], size)
    earthed = np.zeros(size)
    earthed[np.unique(topology.node, return_index=True)[1]] = 1
    laplacian = (incidence.T @ incidence + sparse.diags_array(earthed)).tocsc()
    through = np.zeros(len(branches), np.complex128)
    through[closed] = incidence @ np.atleast_1d(spsolve(laplacian.astype(complex), surplus))
    return flow_from + through, flow_to - through


def branch_incidence(from_end: Indices, to_end: Indices, size: int) -> sparse.csr_array:
    """One row a branch: 1 at its from end and -1 at its to end."""
    count = len(from_end)
    places = np.tile(np.arange(count), 2), np.append(from_end, to_end)
    return sparse.csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, size))


def network_at(point: OperatingPoint) -> Network:
    """A copy of the grid's network that stores this state, so a power flow of it stays there.

    A unit that is held at a reactive limit gets the voltage that it really keeps as its setpoint.
    """
    grid, network = point.grid, Network()
    network.CopyFrom(grid.network)
    for bus, vm, va in zip(network.buses, point.vm, np.degrees(point.va), strict=False):
        if vm > 0:
            bus.vm_pu, bus.va_deg = vm, va
    units = grid.generators
    for k, unit in enumerate(network.generators):
        if units.in_service[k] and point.vm[units.bus[k]] > 0:
            power = point.generation[k] * grid.base_mva
            unit.p_mw, unit.q_mvar = power.real, power.imag
            if point.q_limit[k]:
                unit.regulated_bus, unit.vm_setpoint_pu = "", point.vm[units.bus[k]]
    return network
