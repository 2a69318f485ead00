"""Commands of the `remedial` service."""

from pathlib import Path
from typing import Annotated

import typer

from gridward.cli.command import Case, Run, analysis, flag, network_of, value, write_case
from gridward.cli.control_options import Controls
from gridward.cli.remedy_options import (
    Operating,
    Price,
    Priorities,
    Ratings,
    StudyFiles,
    options_from,
)
from gridward.errors import InvalidInputError, NoSolutionError

app = typer.Typer()
PANEL = "Contingencies and reliability"

Contingencies = Annotated[
    list[str] | None, value("ELEMENT[+ELEMENT]", "A contingency to try. By default, every one.")
]


@analysis(app, PANEL)
def remedy(
    run: Run,
    ratings: Ratings,
    operating: Operating,
    controls: Controls,
    priorities: Priorities,
    price: Price,
    case: Case,
    outage: Annotated[
        list[str] | None, value("ELEMENT", "Such as branch:7:8:1 or gen:3. All are out at once.")
    ] = None,
    ac: Annotated[bool, flag("--ac", "Work on the AC flow, and clear voltages too.")] = False,
    out: Annotated[
        Path | None,
        value("FILE", "With --ac, write the case after the contingency and the actions."),
    ] = None,
) -> None:
    """Find the remedial action for a contingency: what to move, and whom to shed."""
    from gridward.v1.remedial_pb2 import RemedyRequest

    if out and not ac:
        raise InvalidInputError("--out", "only an AC remedy gives a state to write. Add --ac.")
    options = options_from(ratings, operating, priorities, price, controls=controls)
    network = network_of(case)
    request = RemedyRequest(
        network=network, outages=outage, options=options, ac=ac, include_network=bool(out)
    )
    result = run(request)
    if out and not result.HasField("network"):
        raise NoSolutionError(f"No allowed action restores a solution, so {out} is not written.")
    if out:
        write_case(result.network, out)


@analysis(app, PANEL)
def screen(
    run: Run,
    files: StudyFiles,
    ratings: Ratings,
    operating: Operating,
    controls: Controls,
    priorities: Priorities,
    price: Price,
    case: Case,
    outage: Contingencies = None,
    pairs: Annotated[bool, flag("--pairs", "Also try every pair of them (N-2).")] = False,
    branches_only: Annotated[bool, flag("--branches-only", "Leave the generators out.")] = False,
    ac: Annotated[bool, flag("--ac", "Solve each by AC power flow.")] = False,
    no_remedies: Annotated[bool, flag("--no-remedies", "Only find the violations.")] = False,
) -> None:
    """N-1 contingency analysis, with the remedial action for each that breaks a limit."""
    from gridward.v1.remedial_pb2 import ScreenRequest

    request = ScreenRequest(
        network=network_of(case),
        outages=outage,
        pairs=pairs,
        branches_only=branches_only,
        ac=ac,
        skip_remedies=no_remedies,
        options=options_from(ratings, operating, priorities, price, controls=controls),
    )
    request.unchecked.extend(files.add_to(request))
    run(request)


@analysis(app, PANEL)
def prevent(
    run: Run,
    files: StudyFiles,
    ratings: Ratings,
    operating: Operating,
    controls: Controls,
    case: Case,
    outage: Contingencies = None,
    out: Annotated[Path | None, value("FILE", "Write the redispatched case.")] = None,
) -> None:
    """Find one redispatch that makes contingencies secure before they happen."""
    from gridward.v1.remedial_pb2 import PreventRequest

    options = options_from(ratings, operating, controls=controls)
    request = PreventRequest(
        network=network_of(case), outages=outage, options=options, include_network=bool(out)
    )
    request.network.notes.extend(f"Not checked: {text}" for text in files.add_to(request))
    result = run(request)
    if out:
        write_case(result.network, out)


@analysis(app, PANEL)
def sensitivities(
    run: Run,
    case: Case,
    branch: Annotated[list[str], value("ELEMENT", "A branch to watch.")],
    outage: Annotated[
        list[str] | None, value("ELEMENT", "A branch that opens; all by default.")
    ] = None,
) -> None:
    """Give the PTDF and LODF of chosen branches."""
    from gridward.v1.remedial_pb2 import SensitivitiesRequest

    run(SensitivitiesRequest(network=network_of(case), branches=branch, outages=outage))


@analysis(app, PANEL)
def reliability(
    run: Run,
    ratings: Ratings,
    priorities: Priorities,
    case: Case,
    outage_data: Annotated[Path, value("DIR", "Failure rates, and perhaps a load curve.")],
    samples: Annotated[
        int | None, typer.Option(min=1, max=2**63, metavar="N", help="100,000 by default.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**63, metavar="N", help="For the samples.")] = 0,
    precision_pct: Annotated[float | None, value("PCT", "Stop at this error in EDNS.")] = None,
    depth: Annotated[
        int | None,
        typer.Option(min=1, max=1000, metavar="N", help="Enumerate up to N outages instead."),
    ] = None,
    generation_only: Annotated[bool, flag("--generation-only", "Exact, with no network.")] = False,
    peak: Annotated[bool, flag("--peak", "Ignore the load curve.")] = False,
) -> None:
    """Work out how often load is lost, and how much."""
    from gridward.formats.tables.outage_data import read_outage_data
    from gridward.v1 import remedial_pb2 as api

    request = api.ReliabilityRequest(
        network=network_of(case),
        outage_data=read_outage_data(outage_data),
        peak=peak,
        samples=samples or 0,
        seed=seed,
        precision_pct=precision_pct,
        depth=depth or 0,
        options=options_from(ratings, priorities),
    )
    if generation_only:
        request.method = api.RELIABILITY_METHOD_CAPACITY_TABLE
    elif depth:
        request.method = api.RELIABILITY_METHOD_ENUMERATION
    run(request)
