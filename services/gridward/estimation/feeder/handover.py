"""A feeder whose power flow gives its estimated state."""

import numpy as np

from gridward.arrays import Reals
from gridward.estimation.feeder.space import StateSpace
from gridward.phases.nodes import EARTH
from gridward.phases.saving import network_at
from gridward.v1.feeder_pb2 import Legs
from gridward.v1.network_pb2 import Network


def estimated_network(space: StateSpace, state: Reals) -> Network:
    """Each live leg becomes one load of constant power, which stands for all that are on it."""
    flow, model = space.flow_at(state), space.model
    network, nodes = network_at(model, flow.positions), model.nodes
    feeder, x = network.feeder, state.view(np.complex128).ravel()
    for supply, emf in zip(model.supplies, space.emfs(), strict=True):
        source = feeder.sources[supply.row - len(model.elements)]
        source.kv[:] = abs(emf @ x) * nodes.base_kv[nodes.row[source.bus]]
        source.va_deg[:] = np.angle(emf @ x, deg=True)
    live, loads = np.append(model.live, False), model.loads
    replaced = set(loads.owner[live[loads.start] | live[loads.end]].tolist())
    for k, row in enumerate([*feeder.loads, *feeder.generators]):
        row.out_of_service |= k in replaced
    across, taken = space.leg_voltage @ x, {row.id for row in model.elements}
    kva = 1e3 * across * (space.leg_current @ x).conj()
    for pair, k in space.leg_of.items():
        start, end = (0 if node == EARTH else int(nodes.number[node]) for node in pair)
        bus = nodes.bus[pair[0]]
        name = f"estimated.{nodes.ids[bus]}.{start}.{end}"
        while name in taken:
            name += "+"
        kv = max(abs(across[k]), 1e-3) * nodes.base_kv[bus]
        legs = Legs(bus=nodes.ids[bus], from_nodes=[start], to_nodes=[end], kv=kv)
        table, sign = (feeder.loads, 1) if kva[k].real >= 0 else (feeder.generators, -1)
        table.add(
            id=name, legs=legs, p_kw=sign * kva[k].real, q_kvar=sign * kva[k].imag, vm_min_pu=0.7
        )
    return network
