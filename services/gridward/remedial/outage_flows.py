"""DC flows after each of many outages, from the intact grid's factors alone.

Opening a branch is the same as keeping it, with a transfer across it that equals its own flow. An
outage that splits the grid is first rebalanced island by island; the branches that would rejoin the
islands then carry nothing, and need no such transfer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridward.arrays import Flags, Indices, Reals
from gridward.compiled import kernel
from gridward.contingency.limits import WORSENING
from gridward.network.topology import join, numbered
from gridward.remedial.balance import DcGenerators, rebalance
from gridward.remedial.system import TOLERANCE_MW, System
from gridward.sparse import Factors, solve

_MAY_SPLIT = 1e-5


class Intact(NamedTuple):
    from_bus: Indices
    to_bus: Indices
    closed: Flags
    from_row: NDArray[np.uint32]
    """The ends' rows in B'. References share a spare row after the others."""
    to_row: NDArray[np.uint32]
    free: Indices
    susceptance: Reals
    flows: Reals
    injection: Reals
    load: Reals
    demand: Reals
    limit: Reals
    trigger: Reals
    islands: int


class Effects(NamedTuple):
    """One row an outage."""

    overloads: Indices
    worst_branch: Indices
    worst_loading: Reals
    unsupplied: Reals
    """This and `surplus` are 0 for a contingency that leaves the balance as it was."""
    surplus: Reals
    splits: Flags


def triggers(flows: Reals, limit: Reals | float) -> Reals:
    """The flow above which an outage counts as overloading each branch."""
    over = np.abs(flows) > limit + TOLERANCE_MW
    return np.where(over, np.abs(flows) + WORSENING * limit, limit + TOLERANCE_MW)


def intact_of(system: System) -> Intact:
    network, limit = system.network, system.options.limit
    free = network.model.free
    row = np.full(len(system.load), len(free), np.uint32)
    row[free] = np.arange(len(free))
    ends = network.from_bus.copy(), network.to_bus.copy(), system.grid.branches.in_service.copy()
    return Intact(
        *ends,
        from_row=row[network.from_bus],
        to_row=row[network.to_bus],
        free=free,
        susceptance=network.model.susceptance,
        flows=system.flows,
        injection=system.balance.injection,
        load=system.load,
        demand=system.demand,
        limit=limit,
        trigger=triggers(system.flows, limit),
        islands=network.island_count,
    )


def dc_effects(system: System, intact: Intact, outages: Indices) -> Effects:
    """Each row of `outages` holds branch rows, generator rows plus the number of branches, and
    -1s."""
    counts, amounts = np.zeros((2, len(outages)), np.int64), np.zeros((3, len(outages)))
    effects = Effects(
        counts[0], counts[1], amounts[0], amounts[1], amounts[2], np.zeros(len(outages), np.bool_)
    )
    _screen(intact, system.network.model.factors.factors, system.generators, outages, effects)
    return effects


@kernel
def _screen(
    intact: Intact, factors: Factors, generators: DcGenerators, outages: Indices, effects: Effects
) -> None:
    size, width = len(intact.flows), outages.shape[1]
    # Row a: the flows that a unit transfer across branch `known[a]` causes.
    response, known = np.empty((width, size)), np.full(width, -1)
    angle, flows = np.empty(len(intact.free) + 1), np.empty(size)
    for n, outage in enumerate(outages):
        opened = [k for k in outage if 0 <= k < size and intact.closed[k]]
        for a, branch in enumerate(opened):
            if known[a] != branch:
                known[a] = branch
                angle[:] = 0
                angle[intact.from_row[branch]] += 1
                angle[intact.to_row[branch]] -= 1
                _carry(intact, factors, angle, response[a])
        for k in range(size):
            flows[k] = intact.flows[k]
        needed = np.ones(len(opened), np.bool_)
        if outage.max() >= size or _open(flows, response, opened, needed) < _MAY_SPLIT:
            island, count = _islands(intact, opened, needed)
            running = generators.running.copy()
            for k in outage:
                if k >= size:
                    running[k - size] = False
            left = DcGenerators(
                generators.bus,
                generators.output,
                generators.lowest,
                generators.highest,
                generators.slack,
                generators.energises,
                running,
            )
            balance = rebalance(left, intact.demand, island, count)
            for row, bus in enumerate(intact.free):
                angle[row] = balance.injection[bus] - intact.injection[bus]
            _carry(intact, factors, angle, flows)
            for k in range(size):
                flows[k] += intact.flows[k]
            _open(flows, response, opened, needed)
            for k in range(size):
                flows[k] *= balance.live[island[intact.from_bus[k]]]
            for bus, load in enumerate(intact.load):
                effects.unsupplied[n] += load * (not balance.live[island[bus]])
            for beyond in balance.beyond:
                effects.unsupplied[n] += max(beyond, 0)
                effects.surplus[n] += max(-beyond, 0)
            effects.splits[n] = count > intact.islands
        for branch in opened:
            flows[branch] = 0
        for k in range(size):
            if abs(flows[k]) > intact.trigger[k]:
                effects.overloads[n] += 1
                if abs(flows[k]) > effects.worst_loading[n] * intact.limit[k]:
                    effects.worst_branch[n] = k
                    effects.worst_loading[n] = abs(flows[k]) / intact.limit[k]


@kernel
def _carry(intact: Intact, factors: Factors, injection: Reals, flows: Reals) -> None:
    """The flows of injections that are given by row of B'. The angles take their place."""
    solve(factors, injection)
    injection[-1] = 0
    from_row, to_row, susceptance = intact.from_row, intact.to_row, intact.susceptance
    for k in range(len(flows)):
        flows[k] = susceptance[k] * (injection[from_row[k]] - injection[to_row[k]])


@kernel
def _open(flows: Reals, response: Reals, opened: list[int], needed: Flags) -> float:
    """Add the transfers z that solve `(I - response) z = flows` on the needed branches.

    Returns the least pivot, which is 0 if opening them splits the grid.
    """
    rows = [a for a in range(len(opened)) if needed[a]]
    size, least = len(rows), 1.0
    system = np.empty((size, size + 1))
    for i, a in enumerate(rows):
        for j, b in enumerate(rows):
            system[i, j] = (i == j) - response[b, opened[a]]
        system[i, size] = flows[opened[a]]
    for i in range(size):
        least = min(least, abs(system[i, i]))
        for other in range(size):
            ratio = system[other, i] / system[i, i] if other != i and least > 0 else 0.0
            for j in range(size + 1):
                system[other, j] -= ratio * system[i, j]
    for i, a in enumerate(rows):
        transfer = system[i, size] / system[i, i]
        for k in range(len(flows)):
            flows[k] += transfer * response[a, k]
    return least


@kernel
def _islands(intact: Intact, opened: list[int], needed: Flags) -> tuple[Indices, int]:
    """Each bus's island, and their number. Clears `needed` for branches that would rejoin them."""
    parent, closed = np.arange(len(intact.load)), intact.closed.copy()
    for branch in opened:
        closed[branch] = False
    for k in range(len(closed)):
        if closed[k]:
            join(parent, intact.from_bus[k], intact.to_bus[k])
    island, count = numbered(parent)
    for a, branch in enumerate(opened):
        needed[a] = not join(parent, intact.from_bus[branch], intact.to_bus[branch])
    return island, count
