"""The DC model's remedies as messages."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Flags
from gridward.errors import listed
from gridward.messages import add_rows
from gridward.remedial.ac_check import ac_check
from gridward.remedial.remedy import Remedy
from gridward.remedial.rule_of_thumb import rule_of_thumb_mw
from gridward.security.backends.dc import TOLERANCE_MW
from gridward.v1 import remedial_pb2 as api


def remedy_result(remedy: Remedy) -> api.RemedyResult:
    system, ids = remedy.system, remedy.grid.buses.ids
    in_service = remedy.grid.buses.in_service
    result = api.RemedyResult(
        outages=system.grid.equipment_names(remedy.outage),
        curtailed_mw=remedy.shed.sum(),
        rule_of_thumb_mw=rule_of_thumb_mw(remedy),
        branches=_branches(remedy),
        islands=len(np.unique(remedy.network.island[in_service])),
        ac_check=ac_check(remedy),
        notes=_notes(remedy),
    )
    move = (
        np.abs(remedy.generators.output - system.generators.output)
        * remedy.grid.generators.in_service
    )
    result.redispatched_mw = move[move > TOLERANCE_MW].sum()
    moved = np.flatnonzero((move > TOLERANCE_MW) | remedy.tripped)
    moved = moved[np.argsort(-move[moved], kind="stable")]
    add_rows(
        result.moves,
        element=[remedy.grid.generators.names[k] for k in moved],
        before_mw=system.generators.output[moved],
        after_mw=remedy.generators.output[moved],
        tripped=remedy.tripped[moved],
    )
    lost = remedy.shed.sum(1)
    buses = np.argsort(-lost, kind="stable")[: np.count_nonzero(lost)]
    add_rows(
        result.curtailments,
        bus=[ids[k] for k in buses],
        curtailed_mw=lost[buses],
        interruptible_mw=remedy.shed[buses, 0],
        firm_mw=remedy.shed[buses, 1],
        critical_mw=remedy.shed[buses, 2],
        distance=remedy.levels[buses] + 1,
        cut_off=~remedy.live[buses],
    )
    return result


def _branches(remedy: Remedy) -> Iterator[api.BranchRelief]:
    limit = remedy.limit
    before, after = np.abs(remedy.flows_before), np.abs(remedy.flows_after)
    binding = after > limit - TOLERANCE_MW
    shown = np.flatnonzero((before > limit + TOLERANCE_MW) | binding)
    for k in shown[np.argsort(-before[shown] / limit[shown], kind="stable")].tolist():
        yield api.BranchRelief(
            element=remedy.grid.branches.names[k],
            limit_mw=limit[k],
            before_pct=100 * before[k] / limit[k],
            after_pct=100 * after[k] / limit[k],
            binding=bool(binding[k]),
            curtailment_price=remedy.curtailment_prices.get(k, 0),
            redispatch_price=None
            if remedy.shed[remedy.live].any()
            else remedy.redispatch_prices.get(k, 0),
        )


def _notes(remedy: Remedy) -> Iterator[str]:
    grid = remedy.grid

    def buses(chosen: Flags) -> str:
        return listed(grid.buses.ids[k] for k in np.flatnonzero(chosen[: grid.shown_buses]))

    if names := buses(remedy.blacked_out):
        yield f"The imbalance is beyond the limit, so these buses black out: {names}."
    if names := buses(~remedy.live & ~remedy.blacked_out & grid.buses.in_service):
        yield f"These buses are left with no generation: {names}."
    if len(
        stuck := np.flatnonzero(
            remedy.tripped
            & ~remedy.blacked_out[remedy.generators.bus]
            & (remedy.generators.highest > 0)
        )
    ):
        names = listed(grid.generators.names[k] for k in stuck)
        yield f"These generators are tripped, as they cannot go low enough: {names}."
    if names := buses((np.abs(remedy.dropped) > TOLERANCE_MW) & remedy.live):
        yield f"Negative loads or shunts must be disconnected at these buses: {names}."
