"""What each node holds fixed in a power flow."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.errors import listed
from gridward.network import Grid, Topology


@dataclass(frozen=True, eq=False)
class Roles:
    """One row a node, except `balancing`."""

    live: Flags
    """Whether its island has a unit that can hold a voltage. Other nodes are dead."""
    reference: Flags
    """Whether it holds its angle."""
    balancing: Indices
    """The generator that takes up the imbalance at each reference node."""
    target: Indices
    """The node whose voltage its units hold, or -1."""
    setpoint: Reals
    """The voltage that they hold there."""
    share: Reals
    """Its weight among the nodes with the same target."""
    notes: tuple[str, ...]


def roles_of(grid: Grid, topology: Topology) -> Roles:
    """Where the units of one node disagree about its voltage, the last one counts."""
    units, island, size = grid.generators, topology.island, topology.node_count
    holding = np.flatnonzero(units.in_service & units.holds_voltage)
    at = topology.node[units.bus[holding]]
    aim = topology.node[units.regulated_bus[holding]]
    target, setpoint, share = np.full(size, -1), np.ones(size), np.ones(size)
    target[at] = np.where(island[aim] == island[at], aim, at)
    setpoint[at], share[at] = units.vm_setpoint[holding], units.q_share[holding]

    slack = holding[units.slack[holding]]
    slack = slack[np.unique(topology.node[units.bus[slack]], return_index=True)[1]]
    adrift = holding[~np.isin(island[at], topology.bus_island[units.bus[slack]])]
    adrift = adrift[np.lexsort((-units.power.real[adrift], -units.p_max[adrift]))]
    promoted = adrift[np.unique(topology.bus_island[units.bus[adrift]], return_index=True)[1]]
    balancing = np.append(slack, promoted)
    reference = np.zeros(size, np.bool_)
    reference[topology.node[units.bus[balancing]]] = True
    live = np.isin(island, island[reference])

    notes = []
    if len(promoted):
        names = listed(units.names[k] for k in promoted)
        notes.append(f"An island with no slack is balanced by its largest unit: {names}.")
    cut_off = np.flatnonzero((grid.buses.in_service & ~live[topology.node])[: grid.shown_buses])
    if len(cut_off):
        names = listed(grid.buses.ids[k] for k in cut_off)
        notes.append(f"No unit or source supplies these buses, so they are dead: {names}.")
    elif not live.any():
        notes.append("Every bus is out of service.")
    return Roles(live, reference, balancing, target, setpoint, share, tuple(notes))
