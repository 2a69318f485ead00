"""The RPCs of `RemedialService`."""

import numpy as np

from gridward import request_limits
from gridward.arrays import Indices
from gridward.contingency import Contingency
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.messages import add_rows
from gridward.network import Grid, grid_of
from gridward.network.sample import sample_network
from gridward.progress import Progress, quiet
from gridward.remedial import results, screening
from gridward.remedial.ac.analysis import Analysis
from gridward.remedial.ac.preventive import prevent
from gridward.remedial.contingency_list import ContingencyList
from gridward.remedial.findings import gravity
from gridward.remedial.flows import DcNetwork
from gridward.remedial.options import options_of
from gridward.remedial.reliability.run import ReliabilityRun
from gridward.remedial.remedy import remedy
from gridward.remedial.sensitivities import outage_factors
from gridward.remedial.system import System
from gridward.rpc import Call, Handlers, Share, Splittable
from gridward.v1 import remedial_pb2 as api

_BRANCH_OUTAGES_A_PART = 20_000_000
"""Outages times branches that DC contingency analysis does in about half a second."""
_COST_OF_AC, _COST_OF_A_REMEDY = 10, 200
"""Beside DC contingency analysis of one outage."""
_ONLY_IN_AC = (
    *("most_generators", "most_controls", "least_move_mw", "controls"),
    *("forbidden_actions", "forbidden_elements", "movable_generators", "include_surroundings"),
)
_MOST_FACTORS = 5_000_000


def _system(grid: Grid, given: api.RemedyOptions) -> System:
    if unknown := [field.name for field, _ in given.ListFields() if field.name in _ONLY_IN_AC]:
        raise InvalidInputError(unknown[0], "only an AC remedy takes this. Add --ac.")
    return System(grid, options_of(grid, given))


def remedy_outage(request: api.RemedyRequest, call: Call) -> api.RemedyResult:
    grid = grid_of(request.network)
    elements = grid.all_out(request.outages)
    if request.ac:
        analysis = Analysis(grid, request.options)
        result = analysis.remedy(Contingency.of(grid, elements), request.include_network)
        result.notes.extend(analysis.notes)
        return result
    if request.include_network:
        raise InvalidInputError("include_network", "only an AC remedy gives a state. Add --ac.")
    system = _system(grid, request.options)
    result = results.remedy_result(remedy(system, elements, call.progress))
    result.notes.extend(system.notes)
    return result


def _listed(grid: Grid, request: api.ScreenRequest) -> ContingencyList:
    named = request.outages, request.contingencies
    return ContingencyList(grid, *named, request.pairs, request.branches_only)


def _screen_count(request: api.ScreenRequest) -> int:
    grid = grid_of(request.network)
    count = len(_listed(grid, request))
    cost = _COST_OF_AC if request.ac else 1 if request.skip_remedies else _COST_OF_A_REMEDY
    return min(count, count * max(len(grid.branches), 1000) * cost // _BRANCH_OUTAGES_A_PART)


def _screen_part(request: api.ScreenRequest, share: Share, progress: Progress) -> api.ScreenResult:
    grid = grid_of(request.network)
    listed, remedies = _listed(grid, request), not request.skip_remedies
    wanted = share.of(len(listed))
    if request.ac:
        analysis = Analysis(grid, request.options)
        result = analysis.screen(listed.among(wanted), len(wanted), remedies, progress)
        notes, intact = analysis.notes, analysis.intact(remedies) if share.part == 0 else None
    else:
        system = _system(grid, request.options)
        effects = screening.screen(system, listed.among(wanted), len(wanted), progress)
        rows = [_dc_row(system, effect, remedies) for effect in effects]
        result, standing = (
            api.ScreenResult(screened=len(wanted), violations=rows),
            screening.intact_effect(system),
        )
        notes = system.notes
        intact = (
            _dc_row(system, standing, remedies) if share.part == 0 and standing.matters else None
        )
    result.MergeFrom(api.ScreenResult(notes=notes, intact=intact))
    return result


def _dc_row(system: System, effect: screening.Effect, remedies: bool) -> api.ScreenedOutage:
    row = results.screened_outage(system, effect)
    try:
        if remedies:
            row.remedy.CopyFrom(results.remedy_result(remedy(system, effect.contingency.elements)))
    except NoSolutionError as error:
        row.no_remedy = str(error)
    except ArithmeticError as error:
        row.no_remedy = f"The search for actions failed: {error}."
    return row


def _screen_combine(request: api.ScreenRequest, parts: list[api.ScreenResult]) -> api.ScreenResult:
    rows = [row for part in parts for row in part.violations]
    return api.ScreenResult(
        screened=sum(part.screened for part in parts),
        ac=request.ac,
        intact=parts[0].intact if parts[0].HasField("intact") else None,
        violations=sorted(rows, key=gravity, reverse=True),
        allowed_load_losses=[loss for part in parts for loss in part.allowed_load_losses],
        unchecked=request.unchecked,
        notes=parts[0].notes,
    )


def prevent_outages(request: api.PreventRequest, call: Call) -> api.PreventResult:
    grid = grid_of(request.network)
    listed = list(ContingencyList(grid, request.outages, request.contingencies))
    return prevent(Analysis(grid, request.options), listed, request.include_network, call.progress)


def sensitivities(request: api.SensitivitiesRequest, call: Call) -> api.SensitivitiesResult:
    grid = grid_of(request.network)

    def rows(field: str) -> Indices:
        named = enumerate(getattr(request, field))
        return np.array(
            [grid.element(n, f"{field}[{k}]", ["branch"]).position for k, n in named], np.int64
        )

    if not request.branches:
        raise InvalidInputError("branches", "name at least one branch to watch.")
    watched = rows("branches")
    outages = (
        rows("outages")
        if request.outages
        else np.flatnonzero(grid.branches.in_service[: grid.shown_branches])
    )
    request_limits.require_at_most(
        "branches", "factors", len(watched) * (len(outages) + len(grid.buses)), _MOST_FACTORS
    )
    network = DcNetwork(grid)
    ptdf = network.transfer_factors(watched)
    lodf = outage_factors(network, watched, ptdf, outages, call.progress).ravel()
    names, ids = np.array(grid.branches.names, object), grid.buses.ids[: grid.shown_buses]
    result = api.SensitivitiesResult()
    add_rows(
        result.ptdf,
        branch=np.repeat(names[watched], len(ids)),
        bus=ids * len(watched),
        factor=ptdf[:, : len(ids)].ravel(),
    )
    add_rows(
        result.lodf,
        branch=np.repeat(names[watched], len(outages)),
        outage=np.tile(names[outages], len(watched)),
        factor=[None if np.isnan(factor) else factor for factor in lodf.tolist()],
    )
    return result


def _run(request: api.ReliabilityRequest) -> ReliabilityRun:
    return ReliabilityRun(_system(grid_of(request.network), request.options), request)


def _reliability_part(
    request: api.ReliabilityRequest, share: Share, progress: Progress
) -> api.ReliabilityPartial:
    return api.ReliabilityPartial(blocks=_run(request).part(share.part, share.parts, progress))


def _reliability_combine(
    request: api.ReliabilityRequest, parts: list[api.ReliabilityPartial]
) -> api.ReliabilityResult:
    return _run(request).combine(block for part in parts for block in part.blocks)


HANDLERS: Handlers = {
    "Remedy": remedy_outage,
    "Screen": Splittable(_screen_count, _screen_part, api.ScreenResult, _screen_combine),
    "Prevent": prevent_outages,
    "Sensitivities": sensitivities,
    "Reliability": Splittable(
        lambda request: _run(request).method.blocks,
        _reliability_part,
        api.ReliabilityPartial,
        _reliability_combine,
    ),
}


def warm_up() -> None:
    """Compile this service's kernels."""
    network = sample_network()
    network.lines[0].rating_mva = 40
    network.lines.append(network.lines[0])
    for ac in (False, True):
        _screen_part(api.ScreenRequest(network=network, ac=ac), Share(0, 1), quiet)
