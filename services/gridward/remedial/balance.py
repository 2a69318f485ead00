"""How generators pick up an imbalance in the DC model, before any operator acts."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.compiled import kernel
from gridward.network.topology import energised_islands

_BOUNDLESS_MW = 1e9


class DcGenerators(NamedTuple):
    """Generators and sources, in MW."""

    bus: Indices
    output: Reals
    lowest: Reals
    highest: Reals
    slack: Flags
    energises: Flags
    running: Flags


class Balance(NamedTuple):
    output: Reals
    injection: Reals
    live: Flags
    """By island."""
    beyond: Reals
    """By island: how far its generators must go above their limits, or below if negative."""


@kernel
def rebalance(generators: DcGenerators, demand: Reals, island: Indices, count: int) -> Balance:
    """Slack generators move as far as they can, then all generators in proportion to their room.

    What is still left is shared equally, beyond the generators' limits.
    """
    live = energised_islands(
        island, count, generators.bus, generators.energises & generators.running
    )
    unmet = np.zeros(count)
    output, injection = np.zeros(len(generators.bus)), np.zeros(len(demand))
    for bus in range(len(demand)):
        if live[island[bus]]:
            injection[bus] = -demand[bus]
            unmet[island[bus]] += demand[bus]
    moving = [
        k for k, bus in enumerate(generators.bus) if generators.running[k] and live[island[bus]]
    ]
    for k in moving:
        output[k] = min(max(generators.output[k], generators.lowest[k]), generators.highest[k])
        unmet[island[generators.bus[k]]] -= output[k]

    room, beyond = np.zeros(len(output)), np.zeros(count)
    for turn in range(3):
        total, wanted = np.zeros(count), unmet.copy()
        for k in moving:
            at = island[generators.bus[k]]
            gap = (
                generators.highest[k] - output[k]
                if wanted[at] > 0
                else output[k] - generators.lowest[k]
            )
            room[k] = (
                1 if turn == 2 else min(gap, _BOUNDLESS_MW) * (turn == 1 or generators.slack[k])
            )
            total[at] += room[k]
        for k in moving:
            at = island[generators.bus[k]]
            if room[k] > 0:
                part = abs(wanted[at]) / total[at]
                step = np.sign(wanted[at]) * room[k] * (part if turn == 2 else min(part, 1))
                output[k] += step
                unmet[at] -= step
        beyond = wanted
    for k in moving:
        injection[generators.bus[k]] += output[k]
    return Balance(output, injection, live, beyond)
