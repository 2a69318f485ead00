"""Find one switch or capacitor bank whose other position explains a cluster of bad measurements."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridward.errors import GridwardError
from gridward.estimation import status_rule
from gridward.estimation.feeder.estimator import FeederEstimate, FeederEstimator, starting_flow
from gridward.estimation.measurements import Measurements
from gridward.phases.flow import PhaseFlow
from gridward.phases.model import FeederModel, elements_of
from gridward.phases.saving import network_at
from gridward.progress import Progress

_WORK = (
    100_000  # Nodes times trials: all of a small feeder's switches, the nearest of a large one's.
)
_FEWEST_TRIALS, _FINALISTS = 8, 3


class Switched(NamedTuple):
    element: int
    closed: bool
    estimator: FeederEstimator
    estimate: FeederEstimate
    explains: list[int]
    """Rows of the measurements."""
    alternatives: list[int]


def unexplained(found: FeederEstimate, excused: Collection[int] = ()) -> list[int]:
    rows = [*(bad.row for bad in found.bad_data.bad), *found.measured_but_deenergised.tolist()]
    return [row for row in rows if row not in excused]


def _cost(found: FeederEstimate, excused: Collection[int] = ()) -> float:
    excess = found.bad_data.clean.chi_square - found.degrees_of_freedom
    return status_rule.cost(len(unexplained(found, excused)), excess, found.limit)


def wrong_switch(
    estimator: FeederEstimator,
    measurements: Measurements,
    found: FeederEstimate | None,
    excused: Collection[int],
    progress: Progress,
) -> Switched | None:
    """`found` is None if no state fits the feeder as it is. `excused` measurements have their
    cause."""
    odd = unexplained(found, excused) if found else []
    if found and not status_rule.may_accuse(len(odd), found.fits, _cost(found, excused)):
        return None
    flow, trials = estimator.metering.space.flow, []
    near = [estimator.sites[measurements.terminal[row]].bus for row in odd]
    candidates = _candidates(flow.model, near)
    for done, element in enumerate(candidates):
        progress(done / len(candidates), f"Trying {flow.model.elements[element].id}")
        try:
            model, closed = _toggled(flow, element)
            other = FeederEstimator(
                starting_flow(model), estimator.sites, measurements, estimator.options
            )
        except GridwardError:
            continue
        if (fit := other.wls.solve(measurements, np.ones(len(other.wls.used)))).converged:
            silenced = other.wls.measured_but_deenergised(measurements, other.limit)
            misfit = fit.chi_square + np.sum(
                (measurements.value / measurements.sigma)[silenced] ** 2
            )
            trials.append((misfit, element, closed, other))
    finalists = []
    for _, element, closed, other in sorted(trials, key=lambda trial: trial[0])[:_FINALISTS]:
        try:
            estimate = other.estimate(measurements)
        except GridwardError:
            continue
        finalists.append(
            (_cost(estimate, excused), Switched(element, closed, other, estimate, [], []))
        )
    if not finalists:
        return None
    (least, best), *others = sorted(finalists, key=lambda one: one[0])
    before = _cost(found, excused) if found else status_rule.COST_OF_NO_FIT
    if not status_rule.is_clearly_better(least, before):
        return None
    left = set(unexplained(best.estimate))
    return best._replace(
        explains=[row for row in odd if row not in left],
        alternatives=[
            other.element for cost, other in others if status_rule.is_about_as_good(cost, least)
        ],
    )


def _candidates(model: FeederModel, near: list[int]) -> list[int]:
    """Switches, open lines and banks, nearest first to these buses."""
    feeder, size = model.feeder, len(model.nodes.ids)
    lines = (k for k, line in enumerate(feeder.lines) if line.switch or not model.conducts[k])
    buses = {k: model.branch_buses[k] for k in lines}
    for k, bank in enumerate(feeder.capacitors, model.branches):
        buses[k] = [model.nodes.row[bank.legs.bus]]
    pairs = np.array([own[:2] for own in model.branch_buses], np.int32).reshape(-1, 2)
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (size, size))
    hops = dijkstra(graph, False, near or [0], unweighted=True, min_only=True)
    live = np.bincount(model.nodes.bus, model.live, size) > 0
    reached = sorted((k for k in buses if live[buses[k]].any()), key=lambda k: hops[buses[k]].min())
    return reached[: max(_FEWEST_TRIALS, _WORK // len(model.nodes))]


def _toggled(flow: PhaseFlow, element: int) -> tuple[FeederModel, bool]:
    """With every other bank as it is, and whether this element is then closed."""
    model, network = flow.model, network_at(flow.model, flow.positions)
    row = elements_of(network.feeder)[element]
    for control in network.feeder.capacitor_controls:
        control.locked = True
    if element < model.branches:
        closed = bool(row.out_of_service or row.open_from or row.open_to)
        row.out_of_service, row.open_from[:], row.open_to[:] = not closed, [], []
    else:
        closed = bool(row.out_of_service or not row.closed_steps)
        row.out_of_service, row.closed_steps = False, len(row.steps_kvar) * closed
    return FeederModel(network, checked=True), closed
