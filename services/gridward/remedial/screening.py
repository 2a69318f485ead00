"""Try each outage of a list on the DC flow, and pick out those that break a limit."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from gridward.contingency import Contingency
from gridward.errors import InvalidInputError
from gridward.progress import Progress
from gridward.remedial.outage_flows import dc_effects, intact_of
from gridward.remedial.system import TOLERANCE_MW, System

_BATCH = 500


class Effect(NamedTuple):
    contingency: Contingency
    overloads: int
    worst_branch: int
    worst_loading: float
    unsupplied_mw: float
    surplus_mw: float
    splits: bool = False

    @property
    def matters(self) -> bool:
        return bool(self.overloads or self.unsupplied_mw or self.surplus_mw)


def screen(
    system: System, waiting: Iterator[Contingency], count: int, progress: Progress
) -> Iterator[Effect]:
    """What is already wrong in the intact grid counts only where an outage makes it worse."""
    intact, standing, done = intact_of(system), intact_effect(system), 0
    while batch := list(islice(waiting, _BATCH)):
        rows = np.full((len(batch), max(len(one.elements) for one in batch)), -1)
        for n, (name, outage, changes) in enumerate(batch):
            if changes or any(kind in ("load", "shunt") for kind, _, _ in outage):
                raise InvalidInputError(
                    name, "only the AC flow takes changes of load, shunts or output. Add --ac."
                )
            rows[n, : len(outage)] = [
                k + len(intact.flows) * (kind != "branch") for kind, k, _ in outage
            ]
        effects = dc_effects(system, intact, rows)
        effects.unsupplied[effects.unsupplied < standing.unsupplied_mw + TOLERANCE_MW] = 0
        effects.surplus[effects.surplus < standing.surplus_mw + TOLERANCE_MW] = 0
        progress(done / count, f"Contingency {done + 1:,} of {count:,}")
        for effect in map(Effect, batch, *(column.tolist() for column in effects)):
            done += 1
            if effect.matters:
                progress(done / count, f"Contingency {done:,} of {count:,}")
                yield effect


def intact_effect(system: System) -> Effect:
    balance, island, limit = system.balance, system.network.island, system.options.limit
    short = system.load[~balance.live[island]].sum() + np.maximum(balance.beyond, 0).sum()
    surplus = np.maximum(-balance.beyond, 0).sum()
    loading = np.where(np.abs(system.flows) > limit + TOLERANCE_MW, np.abs(system.flows) / limit, 0)
    worst = (int(loading.argmax()), float(loading.max())) if loading.any() else (0, 0.0)
    unbalanced = short * (short > TOLERANCE_MW), surplus * (surplus > TOLERANCE_MW)
    return Effect(Contingency(""), int(np.count_nonzero(loading)), *worst, *unbalanced)
