"""An N-1 check that shares no code with Gridward: each contingency as new tables for PYPOWER."""

from dataclasses import replace

import numpy as np

from gridward.v1.network_pb2 import Control
from tests.contingency.oracle import BRANCH_ON, PD, PG, PMAX, Case

BS, BUS_TYPE = 5, 1
SWITCH_X_PU = 1e-6
NORMAL, EMERGENCY = (0.95, 1.05), (0.9, 1.1)
MOST_IMBALANCE = 0.1


def _tables(network):
    row = {bus.id: k for k, bus in enumerate(network.buses)}
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 115, 1, 1.1, 0.9], (len(row), 1))
    bus[:, 0] = range(len(row))
    for load in network.loads:
        bus[row[load.bus], PD : PD + 2] += load.p_mw, load.q_mvar
    for shunt in network.shunts:
        bus[row[shunt.bus], BS] += shunt.q_mvar
    gen = []
    for one in network.generators:
        runs = one.p_mw > 0 or one.p_min_mw == 0
        if runs:
            bus[row[one.bus], BUS_TYPE] = 3 if one.control == Control.CONTROL_SLACK else 2
        limits = one.q_max_mvar, one.q_min_mvar, one.vm_setpoint_pu
        gen.append([row[one.bus], one.p_mw, 0, *limits, 100, runs, one.p_max_mw, one.p_min_mw])
    branches = [(one, one.r_pu, one.x_pu, one.out_of_service) for one in network.lines]
    branches += [(one, 0, SWITCH_X_PU, one.open) for one in network.switches]
    branch = [
        [row[one.from_bus], row[one.to_bus], r, x, 0, one.rating_mva, 0, 0, 0, 0, not is_open]
        for one, r, x, is_open in branches
    ]
    links = [(row[one.from_bus], row[one.to_bus], one.p_mw) for one in network.hvdc_links]
    tables = bus, np.array(gen, float), np.array(branch, float)
    return Case(100, *tables, np.zeros(len(bus))), links


def _with_links(case, links, sign=1):
    bus = case.bus.copy()
    for start, end, p_mw in links:
        bus[[start, end], PD] += sign * p_mw, -sign * p_mw
    return replace(case, bus=bus)


def _holds(case, band):
    if case is None or (case.bus[~case.live, PD] > 1e-9).any():
        return False
    vm = case.vm[case.live]
    within_band = band[0] - 1e-6 <= vm.min() and vm.max() <= band[1] + 1e-6
    within_output = (case.gen[:, PG] <= 1.02 * case.gen[:, PMAX]).all()
    return within_band and within_output and case.loading_pct().max() <= 100.001


def _islands_keep_their_balance(base, opened):
    """What the tie carried, against the load or the generation of the smaller live part."""
    split = base.without([opened])
    parts = np.unique(split.islands[split.live])
    if len(parts) < 2:
        return True
    inside = min((split.islands == part for part in parts), key=np.sum)
    load = base.bus[inside, PD].sum()
    generation = base.gen[inside[base.at], PG].sum()
    return abs(load - generation) <= MOST_IMBALANCE * max(load, generation)


def failing_contingencies(network):
    """Their kinds and rows; "base" if the base case itself breaks a limit."""
    case, links = _tables(network)
    base = _with_links(case, links).solved(q_limits=True)
    if not _holds(base, NORMAL):
        return {"base"}

    def holds(changed, **outage):
        return _holds(changed.after(True, **outage)[0], EMERGENCY)

    passes = {}
    for k in np.flatnonzero(base.branch[:, BRANCH_ON]):
        live = base.without([k]).live
        blocked = [link for link in links if not live[list(link[:2])].all()]
        changed = _with_links(base, blocked, sign=-1)
        if blocked:  # The slack alone takes up the change in losses.
            passes["branch", k] = _holds(changed.without([k]).solved(True), EMERGENCY)
        else:
            passes["branch", k] = holds(base, branches=[k])
        passes["branch", k] &= _islands_keep_their_balance(base, k)
    for k in np.flatnonzero(base.regulating):
        passes["generator", k] = holds(base, generators=[k])
    for k, link in enumerate(links):
        passes["link", k] = holds(_with_links(base, [link], sign=-1))
    for k in np.flatnonzero(base.bus[:, BS]):
        bus = base.bus.copy()
        bus[k, BS] = 0
        passes["shunt", k] = holds(replace(base, bus=bus))
    return {contingency for contingency, passed in passes.items() if not passed}
