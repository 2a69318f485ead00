"""Try each outage of a list, and pick out those that break a limit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice

import numpy as np

from gridward import limits
from gridward.errors import NoSolutionError
from gridward.network import Element, topology_of
from gridward.progress import Progress
from gridward.remedial.ac_check import VM_TOLERANCE, AcState, ac_state, dispatched
from gridward.remedial.balance import rebalance
from gridward.remedial.outage_flows import WORSENING, dc_effects, intact_of, triggers
from gridward.remedial.system import TOLERANCE_MW, System

Outage = tuple[Element, ...]

MOST_OUTAGES = 20_000_000
_BATCH = 500


@dataclass(frozen=True)
class Violation:
    outage: Outage
    overloads: int = 0
    worst_branch: int = 0
    worst_loading: float = 0
    unsupplied_mw: float = 0
    surplus_mw: float = 0
    splits: bool = False
    worst_bus: int | None = None
    worst_vm: float = 0
    diverges: bool = False

    def __bool__(self) -> bool:
        unbalanced = self.unsupplied_mw or self.surplus_mw
        return bool(self.overloads or unbalanced or self.diverges or self.worst_bus is not None)


@dataclass(frozen=True)
class OutageList:
    """Outages, then every pair of them, without holding the pairs."""

    singles: Sequence[Outage]
    pairs: bool

    def __post_init__(self) -> None:
        limits.require_at_most("outages", "outages", len(self), MOST_OUTAGES)

    def __len__(self) -> int:
        count = len(self.singles)
        return count + self.pairs * count * (count - 1) // 2

    def among(self, wanted: range) -> Iterator[Outage]:
        every = chain(zip(self.singles), combinations(self.singles, 2) if self.pairs else ())
        for parts in islice(every, wanted.start, wanted.stop):
            yield tuple(dict.fromkeys(chain(*parts)))


def screen(
    system: System, outages: OutageList, wanted: range, ac: bool, progress: Progress
) -> Iterator[Violation]:
    """What is already wrong in the intact grid counts only where an outage makes it worse."""
    intact, waiting = intact_of(system), outages.among(wanted)
    standing = intact_violation(system, ac=False)
    reference = ac_state(system, system.grid) if ac else None
    done = 0
    while batch := list(islice(waiting, _BATCH)):
        rows = np.full((len(batch), max(map(len, batch))), -1)
        for n, outage in enumerate(batch):
            rows[n, : len(outage)] = [
                k + len(intact.flows) * (kind != "branch") for kind, k, _ in outage
            ]
        effects = dc_effects(system, intact, rows)
        effects.unsupplied[effects.unsupplied < standing.unsupplied_mw + TOLERANCE_MW] = 0
        effects.surplus[effects.surplus < standing.surplus_mw + TOLERANCE_MW] = 0
        progress(done / len(wanted), f"Screening outage {done + 1:,} of {len(wanted):,}")
        for outage, *effect in zip(batch, *(column.tolist() for column in effects), strict=True):
            violation = Violation(outage, *effect)
            if reference is not None:
                violation = _by_ac(system, violation, reference)
            done += 1
            if violation or ac:
                progress(done / len(wanted), f"Screening outage {done:,} of {len(wanted):,}")
            if violation:
                yield violation


def intact_violation(system: System, ac: bool) -> Violation:
    balance, island = system.balance, system.network.island
    short = system.load[~balance.live[island]].sum() + np.maximum(balance.beyond, 0).sum()
    surplus = np.maximum(-balance.beyond, 0).sum()
    unbalanced = Violation(
        (), 0, 0, 0, short * (short > TOLERANCE_MW), surplus * (surplus > TOLERANCE_MW)
    )
    clear = AcState(np.zeros(len(system.flows)), *np.zeros((2, system.grid.shown_buses)))
    if ac:
        return _compared(unbalanced, ac_state(system, system.grid), clear)
    return _compared(
        unbalanced, clear._replace(loading=abs(system.flows) / system.options.limit), clear
    )


def _by_ac(system: System, found: Violation, reference: AcState) -> Violation:
    grid = system.grid.switched(found.outage, in_service=False)
    if found.splits or grid.generators is not system.grid.generators:
        topology = topology_of(grid)
        units = system.units._replace(running=grid.generators.in_service.copy())
        balance = rebalance(units, system.demand, topology.bus_island, topology.island_count)
        running = units.running & balance.live[topology.bus_island[units.bus]]
        grid = dispatched(system, grid, balance.output, running)
    kept = Violation(found.outage, 0, 0, 0, found.unsupplied_mw, found.surplus_mw, found.splits)
    with suppress(NoSolutionError):
        return _compared(kept, ac_state(system, grid), reference)
    return replace(kept, diverges=True)


def _compared(found: Violation, state: AcState, reference: AcState) -> Violation:
    loading = np.where(state.loading > triggers(reference.loading, 1), state.loading, 0)
    if loading.any():
        found = replace(
            found,
            overloads=int(np.count_nonzero(loading)),
            worst_branch=int(loading.argmax()),
            worst_loading=float(loading.max()),
        )
    allowed = np.where(reference.outside > 0, reference.outside + WORSENING, VM_TOLERANCE)
    outside = np.where(state.outside > allowed, state.outside, 0)
    if outside.any():
        found = replace(
            found, worst_bus=int(outside.argmax()), worst_vm=float(state.vm[outside.argmax()])
        )
    return found
