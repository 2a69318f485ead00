"""Loads and generators, leg by leg, and how their power follows their voltage."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.compiled import kernel
from gridward.phases.nodes import Nodes
from gridward.v1.feeder_pb2 import Feeder


class Loads(NamedTuple):
    """By leg, in per unit. A generator is a load with a sign of -1."""

    owner: Indices
    """The row among the loads and generators, joined."""
    start: Indices
    end: Indices
    sign: Reals
    power: Complexes
    """At the rated voltage, before an inverter's limits."""
    rated: Reals
    limits: Reals
    """The active power below which it stops, and its greatest."""
    band: Reals
    """The low, least and greatest voltage."""
    law: Reals
    """For P and then Q: the shares of impedance and of current, and the exponent of the rest."""

    def demand(self, p_factor: Reals | float = 1.0, q_factor: Reals | float = 1.0) -> Complexes:
        """What each leg draws at its rated voltage."""
        p, q = self.power.real * p_factor, self.power.imag * q_factor
        held = np.where(abs(p) < self.limits[:, 0], 0, np.minimum(p, self.limits[:, 1]))
        share = np.divide(held, p, out=np.ones(len(p)), where=p != 0)
        return np.asarray(self.sign * share * (p + 1j * q))

    def across(self, voltage: Complexes) -> Complexes:
        earthed = np.append(voltage, 0)
        return np.asarray(earthed[self.start] - earthed[self.end])


def loads_of(feeder: Feeder, nodes: Nodes, out: Flags) -> Loads:
    ends, values = [], []
    for k, load in enumerate([*feeder.loads, *feeder.generators]):
        if out[k]:
            continue
        legs = load.legs
        share = 1e-3 / len(legs.from_nodes)
        row = (
            *(1 if k < len(feeder.loads) else -1, load.p_kw * share, load.q_kvar * share),
            legs.kv / nodes.base_kv[nodes.row[legs.bus]],
            *(load.p_cut_out_kw * share, load.p_max_kw * share or np.inf),
            *(load.vm_low_pu, load.vm_min_pu, load.vm_max_pu or np.inf),
            *(load.p_impedance_share, load.p_current_share, load.p_exponent),
            *(load.q_impedance_share, load.q_current_share, load.q_exponent),
        )
        sides = nodes.at(legs.bus, legs.from_nodes), nodes.at(legs.bus, legs.to_nodes)
        for start, end in zip(*sides, strict=True):
            ends.append((k, start, end))
            values.append(row)
    owner, starts, stops = np.array(ends, np.int64).reshape(-1, 3).T.copy()
    table = np.array(values, np.float64).reshape(-1, 15)
    sign, p, q, rated = table[:, :4].T.copy()
    limits, band, law = (table[:, a:b].copy() for a, b in ((4, 6), (6, 9), (9, 15)))
    return Loads(owner, starts, stops, sign, p + 1j * q, rated, limits, band, law)


@kernel
def admittances(loads: Loads, demand: Complexes, across: Complexes) -> Complexes:
    """Each leg's current over its voltage, by the law that `PhaseLoad` states."""
    found, band, law = np.empty(len(demand), np.complex128), loads.band, loads.law
    for k in range(len(demand)):
        v = np.sqrt(across[k].real ** 2 + across[k].imag ** 2) / loads.rated[k]
        low, least, greatest = band[k, 0], band[k, 1], band[k, 2]
        if v <= low:  # Each is an admittance, over that at the rated voltage.
            current = rest_p = rest_q = 1.0
        elif v <= least:
            way = (v - low) / (least - low)
            current = (low + (1 - low) * way) / v
            rest_p = rest_q = (low + (1 / least - low) * way) / v
        elif v > greatest:
            current = 1 / greatest
            rest_p = rest_q = current * current
        else:
            current = 1 / v
            rest_p = v ** (law[k, 2] - 2) if law[k, 2] else current * current
            rest_q = v ** (law[k, 5] - 2) if law[k, 5] else current * current
        p = law[k, 0] + law[k, 1] * current + (1 - law[k, 0] - law[k, 1]) * rest_p
        q = law[k, 3] + law[k, 4] * current + (1 - law[k, 3] - law[k, 4]) * rest_q
        found[k] = complex(demand[k].real * p, -demand[k].imag * q) / loads.rated[k] ** 2
    return found
