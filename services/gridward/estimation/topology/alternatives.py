"""What else the measurements could mean: the other states, and the meters that may be good.

Dropping a good meter can hide an overload. So each other account of a dropped measurement is handed
over as a state. Where there is none to hand over, the measurement is called doubtful.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Indices
from gridward.errors import listed
from gridward.estimation import status_rule
from gridward.estimation.estimator import Estimate
from gridward.estimation.handover import solved_state
from gridward.estimation.measurements import name_of
from gridward.estimation.state import EstimatedState
from gridward.estimation.topology.neighbourhood import Neighbourhood
from gridward.estimation.topology.unconfirmed import explained_by_a_shunt, mark_unconfirmed
from gridward.estimation.topology.wrong_status import (
    Account,
    CheckedEstimate,
    StatusSearch,
    Trial,
    max_refits,
    search_statuses,
)
from gridward.progress import Progress
from gridward.v1.estimation_pb2 import (
    AlternativeState,
    EstimateRequest,
    EstimateResult,
    Measurement,
)

MAX_ALTERNATIVES = 6  # A study judges each in full.
_MATERIAL_FLOW = 0.01  # Of a branch's rating, or of the grid's largest flow where it has none.
_MATERIAL_VM_PU = 0.002


class _Alternative(NamedTuple):
    label: AlternativeState
    """Without its state."""
    state: EstimatedState | None
    """None if it was not worked out."""
    rows: Indices
    """The measurements that it accounts for otherwise than the estimate does."""


def add_topology(
    result: EstimateResult,
    checked: CheckedEstimate,
    messages: Sequence[Measurement],
    request: EstimateRequest,
    progress: Progress,
) -> None:
    """Fill in `wrong_switch`, `alternatives` and `doubtful_measurements`."""
    account = checked.account
    if not checked.correction and not len(account.unexplained):
        return

    mark_unconfirmed(result, checked.estimate)

    def names(rows: Indices) -> list[str]:
        return [name_of(messages[row]) for row in rows.tolist()]

    if correction := checked.correction:
        result.wrong_switch.element = correction.element
        result.wrong_switch.likely_closed = correction.closed
        result.wrong_switch.explains.extend(names(_explained(checked, correction)))
        result.wrong_switch.alternatives.extend(trial.element for trial in checked.ties)

    search = _search_of_what_is_left(checked, request, progress)
    rivals = [trial for trial in search.trials if _is_rival(trial, checked)]
    for rival in rivals:
        explained = listed(names(rival.explains(account)))
        result.notes.append(f"The meters may be right: {rival.status_text} explains {explained}.")

    doubtful = [*_unexplained_groups(checked, rivals), *search.unsearched]
    doubtful.append(explained_by_a_shunt(checked.estimate))
    if checked.correction and checked.search:
        doubtful += checked.search.unsearched
    if request.include_state:
        alternatives = list(_other_statuses(checked, rivals))
        if not request.options.keep_bad:
            alternatives += _other_suspects(checked.estimate, messages)
        for label, state, rows in alternatives:
            if state and state.coverage.complete and len(result.alternatives) < MAX_ALTERNATIVES:
                label.state.CopyFrom(solved_state(state))
                result.alternatives.append(label)
            else:
                doubtful.append(rows)
    result.doubtful_measurements.extend(names(np.unique(np.concatenate(doubtful))))


def _explained(checked: CheckedEstimate, trial: Trial) -> Indices:
    """Of the measurements that do not fit the case's own statuses."""
    return trial.explains(checked.as_given) if checked.as_given else trial.cluster[:0]


def _search_of_what_is_left(
    checked: CheckedEstimate, request: EstimateRequest, progress: Progress
) -> StatusSearch:
    if checked.search and not checked.correction:
        return checked.search
    if not len(checked.account.unexplained):
        return StatusSearch([], [])
    return search_statuses(checked.account, request.options, progress)


def _is_rival(trial: Trial, checked: CheckedEstimate) -> bool:
    """Whether a status that was not believed could still stand in for some bad meters."""
    if checked.correction and trial.branch == checked.correction.branch:
        return False
    account = checked.account
    blames_fewer = len(trial.unexplained) < len(account.unexplained)
    return blames_fewer and status_rule.is_about_as_good(trial.cost, account.cost)


def _unexplained_groups(checked: CheckedEstimate, rivals: Sequence[Trial]) -> Iterator[Indices]:
    """Neighbouring meters seldom fail together. More likely the network's data is wrong."""
    estimate = checked.estimate
    unexplained = checked.account.unexplained
    neighbourhood = Neighbourhood(estimate.model, estimate.measurements)
    correction = checked.correction
    if correction:  # It explains only a part of its group if some of that is still bad.
        yield np.intersect1d(correction.cluster, unexplained)
    for cluster in neighbourhood.clusters(unexplained):
        if neighbourhood.point_count(cluster) < 2:
            continue
        if correction or not any(_explains_all(rival, cluster) for rival in rivals):
            yield cluster


def _explains_all(account: Account, cluster: Indices) -> bool:
    return not np.isin(cluster, account.unexplained).any()


def _other_statuses(checked: CheckedEstimate, rivals: Sequence[Trial]) -> Iterator[_Alternative]:
    """A status always matters, as it decides what a contingency does."""
    if correction := checked.correction:
        explained = _explained(checked, correction)
        if checked.as_given:
            label = AlternativeState(element=correction.element, closed=not correction.closed)
            yield _Alternative(label, checked.as_given.estimate.state, explained)
        for tie in checked.ties:
            label = AlternativeState(element=tie.element, closed=tie.closed)
            yield _Alternative(label, tie.estimate.state, np.union1d(explained, tie.cluster))
    for rival in rivals:
        label = AlternativeState(element=rival.element, closed=rival.closed)
        yield _Alternative(label, rival.estimate.state, rival.explains(checked.account))


def _other_suspects(estimate: Estimate, messages: Sequence[Measurement]) -> Iterator[_Alternative]:
    """Keep a dropped measurement, and drop one of its suspect group in its place."""
    wls = estimate.wls
    clean = estimate.bad_data.clean
    dropped = {bad.row for bad in estimate.bad}
    swaps = [
        (bad.row, suspect)
        for bad in estimate.bad
        for suspect in bad.group.tolist()
        if suspect not in dropped
    ]
    states = [estimate.state]
    for done, (kept, suspect) in enumerate(swaps):
        label = AlternativeState(
            bad_measurement=name_of(messages[suspect]), kept_measurement=name_of(messages[kept])
        )
        if done >= max_refits(estimate.model):
            yield _Alternative(label, None, np.array([kept]))
            continue
        weight = clean.weight.copy()
        weight[np.searchsorted(wls.used, kept)] = 1
        weight[np.searchsorted(wls.used, suspect)] = 0
        fit = wls.solve(estimate.measurements, weight, clean.state)
        rise = status_rule.cost(0, fit.chi_square - clean.chi_square, estimate.limit)
        if not fit.converged:
            yield _Alternative(label, None, np.array([kept]))
            continue
        if not status_rule.is_about_as_good(rise, 0):
            continue
        state = EstimatedState(estimate.model, estimate.coverage, fit)
        if all(_differ_materially(state, known) for known in states):
            states.append(state)
            yield _Alternative(label, state, np.array([kept]))


def _differ_materially(one: EstimatedState, other: EstimatedState) -> bool:
    """Of two states of one topology."""
    ends = one.model.from_ends
    rating = one.model.grid.branches.rating[: len(ends)]
    scale = np.where(np.isfinite(rating), rating, abs(other.power[ends]).max(initial=0))
    flows_differ = abs(one.power[ends] - other.power[ends]) > _MATERIAL_FLOW * scale
    voltages_differ = abs(one.vm - other.vm) > _MATERIAL_VM_PU
    return bool(flows_differ.any() or voltages_differ.any())
