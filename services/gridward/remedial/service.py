"""The RPCs of `RemedialService`."""

import numpy as np

from gridward import limits
from gridward.arrays import Indices
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.messages import add_rows
from gridward.network import Grid, grid_of
from gridward.network.sample import sample_network
from gridward.progress import Progress, quiet
from gridward.remedial import results, screening
from gridward.remedial.flows import DcNetwork
from gridward.remedial.options import options_of
from gridward.remedial.reliability.run import Run
from gridward.remedial.remedy import remedy
from gridward.remedial.sensitivities import outage_factors
from gridward.remedial.system import System
from gridward.rpc import Call, Handlers, Share, Splittable
from gridward.v1 import remedial_pb2 as api

_BRANCH_OUTAGES_A_PART = 20_000_000
"""Outages times branches that DC screening does in about half a second."""
_COST_OF_A_SOLVE = 200
"""Of an AC flow or a remedy, beside DC screening of one outage."""
_MOST_FACTORS = 5_000_000


def _system(request: api.RemedyRequest | api.ScreenRequest | api.ReliabilityRequest) -> System:
    grid = grid_of(request.network)
    return System(grid, options_of(grid, request.options))


def remedy_outage(request: api.RemedyRequest, call: Call) -> api.RemedyResult:
    system = _system(request)
    elements = system.grid.all_out(request.outages)
    result = results.remedy_result(remedy(system, elements, call.progress))
    result.notes.extend(system.notes)
    return result


def _outage_list(grid: Grid, request: api.ScreenRequest) -> screening.OutageList:
    if request.outages and request.branches_only:
        raise InvalidInputError("branches_only", "it has no meaning beside a list of outages.")
    singles = grid.outages(request.outages) or grid.single_outages(request.branches_only)
    return screening.OutageList(singles, request.pairs)


def _screen_count(request: api.ScreenRequest) -> int:
    grid = grid_of(request.network)
    outages = len(_outage_list(grid, request))
    cost = _COST_OF_A_SOLVE if request.ac or not request.skip_remedies else 1
    return min(outages, outages * max(len(grid.branches), 1000) * cost // _BRANCH_OUTAGES_A_PART)


def _screen_part(request: api.ScreenRequest, share: Share, progress: Progress) -> api.ScreenResult:
    system = _system(request)
    outages = _outage_list(system.grid, request)
    wanted = share.of(len(outages))
    result = api.ScreenResult(screened=len(wanted))

    def described(violation: screening.Violation) -> api.ScreenedOutage:
        row = results.screened_outage(system, violation)
        try:
            if not request.skip_remedies:
                row.remedy.CopyFrom(results.remedy_result(remedy(system, violation.outage)))
        except NoSolutionError as error:
            row.no_remedy = str(error)
        return row

    if share.part == 0:
        result.notes.extend(system.notes)
        if standing := screening.intact_violation(system, request.ac):
            result.intact.CopyFrom(described(standing))
    result.violations.extend(
        map(described, screening.screen(system, outages, wanted, request.ac, progress))
    )
    return result


def _screen_combine(request: api.ScreenRequest, parts: list[api.ScreenResult]) -> api.ScreenResult:
    rows = [row for part in parts for row in part.violations]
    return api.ScreenResult(
        screened=sum(part.screened for part in parts),
        ac=request.ac,
        intact=parts[0].intact if parts[0].HasField("intact") else None,
        violations=sorted(rows, key=results.severity, reverse=True),
        notes=parts[0].notes,
    )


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
    limits.require_at_most(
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


def _run(request: api.ReliabilityRequest) -> Run:
    return Run(_system(request), request)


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
    _screen_part(api.ScreenRequest(network=sample_network()), Share(0, 1), quiet)
