"""Commands of the `remedial` service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridward.cli.command import Case, Run, analysis, flag, network_of, value
from gridward.errors import InvalidInputError

if TYPE_CHECKING:
    from gridward.v1.remedial_pb2 import RemedyOptions

app = typer.Typer()
PANEL = "Outages and reliability"


RatingScale = Annotated[float | None, value("X", "Multiply every rating.")]
Emergency = Annotated[bool, flag("--emergency", "Use each branch's highest rating.")]
Classes = Annotated[Path | None, value("FILE", "Shares by bus: interruptible, firm, critical.")]
Weighted = Annotated[bool, flag("--weighted", "Weigh curtailment, instead of a strict order.")]
ClassWeights = Annotated[str, value("A,B,C", "Weights of the classes; implies --weighted.")]
DistanceWeights = Annotated[str, value("A,B,C", "Weights of the distances; implies --weighted.")]
RampMw = Annotated[float | None, value("MW", "The most that any unit can move.")]
Ramps = Annotated[Path | None, value("FILE", "A table of element and ramp_mw.")]
Imbalance = Annotated[float | None, value("PCT", "Black out an island beyond this imbalance.")]
VmMin = Annotated[float | None, value("PU", "The lowest voltage in AC checks.")]
VmMax = Annotated[float | None, value("PU", "The highest voltage in AC checks.")]
QLimits = Annotated[bool, flag("--q-limits", "Hold units to their reactive limits in AC checks.")]


def _priorities(
    scale: float | None,
    emergency: bool,
    classes: Path | None,
    weighted: bool,
    by_class: str,
    by_distance: str,
) -> "RemedyOptions":
    from gridward.formats.outage_data import read_load_classes
    from gridward.v1.remedial_pb2 import CurtailmentWeights, RemedyOptions

    weights = CurtailmentWeights(
        by_class=_numbers("--class-weights", by_class),
        by_distance=_numbers("--distance-weights", by_distance),
    )
    return RemedyOptions(
        rating_scale=scale,
        emergency_ratings=emergency,
        load_classes=read_load_classes(classes) if classes else (),
        weights=weights if weighted or by_class or by_distance else None,
    )


def _operating(
    ramp_mw: float | None,
    ramps: Path | None,
    imbalance: float | None,
    vm_min: float | None,
    vm_max: float | None,
    q_limits: bool,
) -> "RemedyOptions":
    from gridward.formats.outage_data import read_ramp_limits
    from gridward.v1.remedial_pb2 import RemedyOptions

    options = RemedyOptions(
        imbalance_limit_pct=imbalance, vm_min_pu=vm_min, vm_max_pu=vm_max, q_limits=q_limits
    )
    if ramps:
        options.ramp_limits.extend(read_ramp_limits(ramps))
    if ramp_mw is not None:
        options.ramp_limits.add(ramp_mw=ramp_mw, origin="--ramp-mw")
    return options


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")] if text else []
    except ValueError:
        raise InvalidInputError(
            option, f'"{text}" is not three numbers, such as 1,10,100.'
        ) from None


@analysis(app, PANEL)
def remedy(
    run: Run,
    case: Case,
    outage: Annotated[
        list[str] | None, value("ELEMENT", "Such as branch:7:8:1 or gen:3. All are out at once.")
    ] = None,
    rating_scale: RatingScale = None,
    emergency: Emergency = False,
    classes: Classes = None,
    weighted: Weighted = False,
    class_weights: ClassWeights = "",
    distance_weights: DistanceWeights = "",
    ramp_mw: RampMw = None,
    ramps: Ramps = None,
    imbalance_limit_pct: Imbalance = None,
    vm_min: VmMin = None,
    vm_max: VmMax = None,
    q_limits: QLimits = False,
) -> None:
    """Say what to move and whom to shed after an outage."""
    from gridward.v1.remedial_pb2 import RemedyRequest

    options = _priorities(
        rating_scale, emergency, classes, weighted, class_weights, distance_weights
    )
    options.MergeFrom(_operating(ramp_mw, ramps, imbalance_limit_pct, vm_min, vm_max, q_limits))
    run(RemedyRequest(network=network_of(case), outages=outage, options=options))


@analysis(app, PANEL)
def screen(
    run: Run,
    case: Case,
    outage: Annotated[
        list[str] | None, value("ELEMENT[+ELEMENT]", "An outage to try. By default, every one.")
    ] = None,
    pairs: Annotated[bool, flag("--pairs", "Also try every pair of those outages (N-2).")] = False,
    branches_only: Annotated[bool, flag("--branches-only", "Leave the units out.")] = False,
    ac: Annotated[bool, flag("--ac", "Screen by AC power flow.")] = False,
    no_remedies: Annotated[bool, flag("--no-remedies", "Only find the violations.")] = False,
    rating_scale: RatingScale = None,
    emergency: Emergency = False,
    classes: Classes = None,
    weighted: Weighted = False,
    class_weights: ClassWeights = "",
    distance_weights: DistanceWeights = "",
    ramp_mw: RampMw = None,
    ramps: Ramps = None,
    imbalance_limit_pct: Imbalance = None,
    vm_min: VmMin = None,
    vm_max: VmMax = None,
    q_limits: QLimits = False,
) -> None:
    """Try every outage, and remedy those that break a limit."""
    from gridward.v1.remedial_pb2 import ScreenRequest

    request = ScreenRequest(
        network=network_of(case),
        outages=outage,
        pairs=pairs,
        branches_only=branches_only,
        ac=ac,
        skip_remedies=no_remedies,
        options=_priorities(
            rating_scale, emergency, classes, weighted, class_weights, distance_weights
        ),
    )
    request.options.MergeFrom(
        _operating(ramp_mw, ramps, imbalance_limit_pct, vm_min, vm_max, q_limits)
    )
    run(request)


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
    rating_scale: RatingScale = None,
    emergency: Emergency = False,
    classes: Classes = None,
    weighted: Weighted = False,
    class_weights: ClassWeights = "",
    distance_weights: DistanceWeights = "",
) -> None:
    """Work out how often load is lost, and how much."""
    from gridward.formats.outage_data import read_outage_data
    from gridward.v1 import remedial_pb2 as api

    request = api.ReliabilityRequest(
        network=network_of(case),
        outage_data=read_outage_data(outage_data),
        peak=peak,
        samples=samples or 0,
        seed=seed,
        precision_pct=precision_pct,
        depth=depth or 0,
        options=_priorities(
            rating_scale, emergency, classes, weighted, class_weights, distance_weights
        ),
    )
    if generation_only:
        request.method = api.RELIABILITY_METHOD_CAPACITY_TABLE
    elif depth:
        request.method = api.RELIABILITY_METHOD_ENUMERATION
    run(request)
