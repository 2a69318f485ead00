"""The baseline that the linear program is compared with.

Shed at the failed generator's bus, or the failed branch's receiving bus, and then ring by ring
outward, until the generators can carry the rest with no overload. Generators follow the load as
they would unaided.
"""

import numpy as np

from gridward.arrays import Flags, Reals
from gridward.remedial.remedy import Remedy
from gridward.security.backends.dc import TOLERANCE_MW
from gridward.security.backends.dc.balance import rebalance

_STEPS_A_RING = 4
_HALVINGS = 30


def rule_of_thumb_mw(remedy: Remedy) -> float | None:
    """None if no amount of such shedding helps. It has the same generators running as the
    remedy."""
    system, network = remedy.system, remedy.network
    generators = remedy.generators._replace(output=system.generators.output)
    hops = system.distances.hops_from(_origins(remedy))
    ring = np.unique(hops, return_inverse=True)[1]
    branch_island = network.island[network.from_bus]

    def shed(reach: Reals) -> Reals:
        """By bus, when each island's shedding reaches so many rings out."""
        part = np.clip(reach[network.island] - ring, 0, 1)
        return system.load * np.where(remedy.live, part, 1)

    def relieved(reach: Reals) -> Flags:
        demand = system.demand - remedy.dropped - shed(reach)
        balance = rebalance(generators, demand, network.island, network.island_count)
        over = np.abs(network.flows(balance.injection)) > remedy.limit + TOLERANCE_MW / 10
        overloaded = np.bincount(branch_island[over], minlength=network.island_count) > 0
        return ~balance.live | (~overloaded & (np.abs(balance.beyond) < TOLERANCE_MW / 10))

    enough = np.full(network.island_count, np.nan)
    for step in range((ring.max() + 1) * _STEPS_A_RING + 1):
        reach = np.full(network.island_count, step / _STEPS_A_RING)
        enough = np.where(np.isnan(enough) & relieved(reach), reach, enough)
        if not np.isnan(enough).any():
            break
    else:
        return None
    short = np.maximum(enough - 1 / _STEPS_A_RING, 0)
    for _ in range(_HALVINGS * enough.any()):
        middle = (short + enough) / 2
        works = relieved(middle)
        short, enough = np.where(works, short, middle), np.where(works, middle, enough)
    return float(shed(enough).sum())


def _origins(remedy: Remedy) -> list[int]:
    """With nothing out, the receiving buses of the overloaded branches."""
    system, network = remedy.system, remedy.network
    branches = [row for kind, row, _ in remedy.outage if kind == "branch"]
    generators = [system.generators.bus[row] for kind, row, _ in remedy.outage if kind != "branch"]
    if not remedy.outage:
        branches = np.flatnonzero(np.abs(system.flows) > remedy.limit).tolist()
    receiving = np.where(system.flows >= 0, network.to_bus, network.from_bus)
    return [*generators, *receiving[branches]]
