"""What is taken as known of a feeder beside its measurements. Each is centred on its power flow.

Loads, taps and the sources' levels get sigmas so wide that they move no estimate which measurements
determine, yet leave none without a solution. What then depends on their width is not observable.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridward.arrays import Flags, Indices, Reals
from gridward.estimation.feeder.metering import Metering
from gridward.estimation.feeder.sites import Site, What
from gridward.estimation.feeder.space import StateSpace, picking
from gridward.estimation.feeder.terms import Form, Terms, joined, terms
from gridward.estimation.model import Kind
from gridward.phases.nodes import EARTH

_LOAD = 100  # Times the load's own size, or the mean load's if that is larger.
_SPLIT = 0.2  # Of a leg's load, where only the total of its bus is read.
_TAP_STEPS = 50
_BANK = 10  # Times its size.
_LEVEL = 2.0  # pu or radians
_SOURCE_UNBALANCE = 0.02  # pu or radians; the limit of EN 50160 on a supply's unbalance


class Priors(NamedTuple):
    terms: Terms
    sigma: Reals
    """0 for what holds exactly. The regulators' taps come first."""
    loose: Flags
    """Which stand in for a missing measurement."""
    legs: Indices
    """Those whose P, and then whose Q, follow the taps."""
    levels: dict[int, int]
    """By row: the bus of the source whose level it gives."""
    split: Indices
    """The buses whose total is shared among their phases about as in the case."""


def priors_of(metering: Metering, kind: Indices, terminal: Indices) -> Priors:
    """For these measurements, which are all live."""
    space, sites = metering.space, metering.sites
    read: dict[int, set[int | None]] = {Kind.P: set(), Kind.Q: set()}
    with_angle = set()
    for form, number in zip(kind.tolist(), terminal.tolist(), strict=True):
        if form <= Kind.Q:
            read[form].add(metering.leg_read(sites[number]))
        elif form == Kind.ANGLE:
            site = sites[number]
            with_angle.add(space.model.island[space.model.nodes.index[site.bus, site.phases[0]]])
    unread = set(range(len(space.leg_of))) - (read[Kind.P] & read[Kind.Q])
    legs, x = np.array(sorted(unread), np.int64), space.start.view(np.complex128).ravel()
    size = abs((space.leg_voltage @ x) * (space.leg_current @ x))[: len(space.leg_of)]
    spread = _LOAD * np.maximum(size[legs], size.sum() / max(len(size), 1) or 0.01)
    powers = space.leg_voltage[legs], space.leg_current[legs]
    rows: list[tuple[Terms, Reals | float, bool]] = [
        (terms(Form.QUOTIENT, *space.taps()), _TAP_STEPS, False),
        *((terms(form, *powers), spread, True) for form in (Form.P, Form.Q)),
    ]
    split = _split_legs(metering, kind, terminal)
    rows += (
        (_shares(space, form, split, size), _SPLIT * size[split] + 1e-9, False)
        for form in (Form.P, Form.Q)
    )
    levels, referred = {}, set[int]()
    for supply, emf in zip(space.model.supplies, space.emfs(), strict=True):
        islands = set(space.model.island[supply.nodes].tolist())
        along = (sparse.diags_array(abs(supply.emf) / supply.emf) @ emf).tocsr()
        levels[sum(part.size for part, _, _ in rows)] = int(space.model.nodes.bus[supply.nodes[0]])
        is_read, is_referred = not with_angle.isdisjoint(islands), not referred.isdisjoint(islands)
        rows += [
            (_mean(Form.MAGNITUDE, along), _LEVEL, True),
            (_apart(Form.MAGNITUDE, along), _SOURCE_UNBALANCE, False),
            (_mean(Form.ANGLE, along), _LEVEL * (is_read or is_referred), is_referred),
            (_apart(Form.ANGLE, along), _SOURCE_UNBALANCE * is_read, False),
        ]
        referred |= islands
    sizes = [sum(space.model.feeder.capacitors[k].steps_kvar) + 1 for k in space.banks]
    rows.append((space.added_kvar(), _BANK * np.array(sizes), False))
    rows.append((space.constraints(), 0, False))
    return Priors(
        joined([part for part, _, _ in rows]),
        np.concatenate([np.zeros(part.size) + sigma for part, sigma, _ in rows]),
        np.concatenate([np.full(part.size, loose) for part, _, loose in rows]),
        legs,
        levels,
        np.unique(space.model.nodes.bus[space.legs[split, 0]]),
    )


def _split_legs(metering: Metering, kind: Indices, terminal: Indices) -> Indices:
    """Those of buses with several, and with a measurement of the total power but of no phase's."""
    sites, space = metering.sites, metering.space
    powers = (sites[number] for number in np.unique(terminal[kind <= Kind.Q]).tolist())
    read = [site for site in powers if site.what == What.INJECTION]
    totals = {site.bus for site in read} - {site.bus for site in read if site.phases}
    bus = space.model.nodes.bus[space.legs[:, 0]]
    own, fed = bus[: len(space.leg_of)], bus[len(space.leg_of) :]
    return np.flatnonzero(np.isin(own, list(totals - set(fed))) & (np.bincount(bus)[own] > 1))


def _shares(space: StateSpace, form: Form, legs: Indices, size: Reals) -> Terms:
    """Each leg's power, less its share of that of its bus."""
    bus = space.model.nodes.bus[space.legs[legs, 0]]
    at = picking(range(len(legs)), bus, 1, (len(legs), len(space.model.nodes.ids)))
    one, other = (at @ at.T).nonzero()
    weight = (one == other) - (size[legs] / (np.bincount(bus, size[legs])[bus] + 1e-12))[one]
    powers = space.leg_voltage[legs[other]], space.leg_current[legs[other]]
    return terms(form, *powers, weight, one.astype(np.int64), len(legs))


def _mean(form: Form, phasors: sparse.csr_array) -> Terms:
    count = phasors.shape[0]
    return terms(form, phasors, None, 1 / count, np.zeros(count, np.int64), 1)


def _apart(form: Form, phasors: sparse.csr_array) -> Terms:
    """Independent differences between the phases, which treat all of them alike (Helmert's)."""
    count = phasors.shape[0]
    row, phase = np.tril_indices(count - 1, 1, count)
    weight = np.where(phase <= row, 1, -phase) / np.sqrt((row + 1) * (row + 2))
    return terms(form, phasors[phase], None, weight, row, count - 1)


def measurement_for(metering: Metering, priors: Priors, row: int) -> tuple[int, Site] | None:
    """The kind and the site of a meter that would replace a loose prior."""
    space, nodes = metering.space, metering.model.nodes
    if row in priors.levels:
        return Kind.MAGNITUDE, Site(
            What.VOLTAGE, bus := priors.levels[row], (nodes.phases_of(bus)[0],)
        )
    if row - len(space.regulators) >= 2 * len(priors.legs):  # The angle of a second source.
        return Kind.P, Site(What.INJECTION, priors.levels[max(k for k in priors.levels if k < row)])
    kind, k = divmod(row - len(space.regulators), len(priors.legs))
    ends = [node for node in space.legs[priors.legs[k]].tolist() if node != EARTH]
    phases = tuple(int(nodes.number[node]) for node in ends if nodes.number[node] <= 3)
    return (kind, Site(What.INJECTION, int(nodes.bus[ends[0]]), phases)) if phases else None
