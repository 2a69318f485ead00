"""Find meters whose bad measurements would be good ones on other phases of their place."""

from collections import defaultdict
from itertools import permutations

import numpy as np

from gridward.arrays import Reals
from gridward.errors import NoSolutionError
from gridward.estimation.feeder.estimator import FeederEstimate, FeederEstimator
from gridward.estimation.feeder.sites import Site
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind
from gridward.estimation.wls import wrapped

_MOST_METERS = 12
_A_MOVE = 6  # In chi-square.

Relabelled = dict[int, tuple[int, ...]]
"""By row of the measurements: the phases that it fits."""


def wrong_phases(
    estimator: FeederEstimator, found: FeederEstimate
) -> tuple[FeederEstimate, Relabelled]:
    """And the estimate without those measurements. A meter is what is read by phase at a place."""
    measurements, sites, relabelled = found.measurements, estimator.sites, Relabelled()
    if not found.bad_data.bad:
        return found, relabelled
    meters, tried = defaultdict[Site, list[int]](list), set[Site]()
    for row in estimator.wls.used.tolist():
        if (site := sites[measurements.terminal[row]]).phases:
            meters[site._replace(phases=())].append(row)
    while len(tried) < _MOST_METERS:
        bad = found.bad_data.bad
        suspects = [*(one.row for one in bad), *(row for one in bad for row in one.group[:3])]
        places = (sites[measurements.terminal[row]]._replace(phases=()) for row in suspects)
        if (place := next((p for p in places if p in meters and p not in tried), None)) is None:
            break
        tried.add(place)
        try:
            if moved := _relabel(estimator, measurements, place, meters[place], list(relabelled)):
                better = estimator.estimate(measurements, known_bad=[*relabelled, *moved])
                if len(better.bad_data.bad) - len(moved) < len(bad):
                    found, relabelled = better, relabelled | moved
        except NoSolutionError:
            continue
    return found, relabelled


def _relabel(
    estimator: FeederEstimator,
    measurements: Measurements,
    place: Site,
    rows: list[int],
    known: list[int],
) -> Relabelled:
    """Hold each order of the phases against what all the other meters imply."""
    sites, metering, limit = estimator.sites, estimator.metering, estimator.limit
    if len(phases := sites.phases_at(place)) < 2:
        return {}
    others = estimator.estimate(measurements, known_bad=[*rows, *known]).bad_data.clean
    stated = [sites[measurements.terminal[row]].phases for row in rows]
    kind, misfits = measurements.kind[rows], []
    for order in permutations(phases):
        onto = dict(zip(phases, order, strict=True))
        moved = [place._replace(phases=tuple(onto[phase] for phase in own)) for own in stated]
        terminal = np.array([sites.number(site) for site in moved])
        if metering.is_live(terminal).all() and all(map(metering.can_read, moved)):
            probes = metering.space.probes(metering.terms(kind, terminal))
            error = measurements.value[rows] - probes.linearise(others.state)[0]
            error = np.where(kind == Kind.ANGLE, wrapped(error), error)
            misfits.append(
                (abs(error) / np.hypot(measurements.sigma[rows], others.sigmas(probes)), moved)
            )
    as_stated = misfits[0][0]

    def cost(misfit: Reals, moved: list[Site]) -> float:
        """Where two phases read alike, the order that moves fewer is the likelier."""
        changed = {own for own, site in zip(stated, moved, strict=True) if site.phases != own}
        return float(misfit @ misfit) + _A_MOVE * len(changed)

    best, moved = min(misfits, key=lambda one: cost(*one))
    if best.max() > limit or as_stated @ as_stated - best @ best < limit**2:
        return {}
    pairs = zip(rows, stated, moved, strict=True)
    return {row: site.phases for row, own, site in pairs if site.phases != own}
