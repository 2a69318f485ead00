"""Commands for voltage stability: a planner's margins, and the monitor."""

from math import inf
from pathlib import Path
from typing import Annotated, Literal

import typer

from gridward.cli.command import (
    Case,
    Outages,
    QLimits,
    Run,
    analysis,
    flag,
    network_of,
    value,
    with_numbers,
)
from gridward.cli.control_options import Controls
from gridward.cli.recordings import (
    BaseMva,
    Current,
    NominalKv,
    PmuId,
    Reverse,
    Voltage,
    print_line,
    print_notes,
    stopped_by_signals,
)
from gridward.errors import InvalidInputError

app = typer.Typer()
PANEL = "Voltage stability"


@analysis(app, PANEL)
def pv(
    run: Run,
    case: Case,
    controls: Controls,
    q_limits: QLimits = False,
    grow: Annotated[
        list[str] | None, value("ELEMENT[,MW]", "Grow only these loads and generators.")
    ] = None,
    area: Annotated[list[str] | None, value("NAME", "Grow only this area's loads.")] = None,
    outage: Outages = None,
    bus: Annotated[list[str] | None, value("ID", "A bus to give the curve of.")] = None,
) -> None:
    """Raise the load through the nose of the P-V curve."""
    from gridward.v1.margins_pb2 import Growth, PvCurveRequest

    growth = [Growth(area=name) for name in area or ()]
    for text in grow or ():
        element, sizes = with_numbers("--grow", text, "ELEMENT,MW") if "," in text else (text, [])
        growth.append(Growth(element=element, p_mw=sizes[0] if sizes else None))
    network = network_of(case)
    run(
        PvCurveRequest(
            network=network,
            q_limits=q_limits,
            growth=growth,
            outages=outage,
            buses=bus,
            controls=controls.message(),
        )
    )


@analysis(app, PANEL)
def vq(
    run: Run,
    case: Case,
    bus: Annotated[list[str] | None, value("ID", "The five most sensitive by default.")] = None,
    q_limits: QLimits = False,
    outage: Outages = None,
) -> None:
    """Give buses' V-Q curves and reactive margins."""
    from gridward.v1.margins_pb2 import VqCurvesRequest

    run(VqCurvesRequest(network=network_of(case), q_limits=q_limits, buses=bus, outages=outage))


@analysis(app, PANEL, "weak-buses")
def weak_buses(
    run: Run,
    case: Case,
    modes: Annotated[int, typer.Option(metavar="N", min=1, max=200, help="Q-V modes.")] = 5,
    q_limits: QLimits = False,
    outage: Outages = None,
) -> None:
    """Give V-Q sensitivities, the weakest Q-V modes, and each branch's transfer margin."""
    from gridward.v1.margins_pb2 import VoltageIndicesRequest

    network = network_of(case)
    run(VoltageIndicesRequest(network=network, q_limits=q_limits, modes=modes, outages=outage))


@analysis(app, PANEL)
def monitor(
    run: Run,
    phasors: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PHASORS]", help="A PMU's export, or time_s, vm_pu, va_deg, im_pu, ia_deg."
        ),
    ] = None,
    pmu: Annotated[str | None, value("HOST:PORT", "Watch this PMU live, until Ctrl-C.")] = None,
    pmu_id: PmuId = 1,
    until: Annotated[float | None, value("S", "Stop watching after so long.")] = None,
    give_up: Annotated[float | None, value("S", "Stop once the feed is lost for so long.")] = None,
    stop_at_trip: Annotated[bool, flag("--stop-at-trip", "Stop watching at the trip.")] = False,
    voltage: Voltage = "",
    current: Current = "",
    reverse: Reverse = False,
    nominal_kv: NominalKv = None,
    estimator: Annotated[
        Literal["least-squares", "two-point"], typer.Option(help="two-point needs clean data.")
    ] = "least-squares",
    reference: Annotated[
        Literal["absolute", "local"], typer.Option(help="Use local at a producer's tie.")
    ] = "absolute",
    trip_isi: Annotated[float, value("X", "Trip below this index.")] = 0.3,
    trip_vm: Annotated[float, value("PU", "Trip below this voltage instead.")] = 0,
    hold: Annotated[float, value("S", "How long it must stay below.")] = 0.5,
    base_mva: BaseMva = 100,
    period: Annotated[float, value("S", "The least time between two-point samples.")] = 0.02,
    e1: Annotated[float, value("PU", "The two-point estimator's least dI.")] = 0.001,
    e2: Annotated[float, value("PU", "The two-point estimator's largest dV.")] = 0.0001,
) -> None:
    """Run the voltage-stability monitor over recorded phasors, or on a PMU's live feed."""
    from gridward.formats.pmu.metering import Metering
    from gridward.formats.tables.phasors import read_terminal
    from gridward.v1 import monitor_pb2 as api

    if bool(phasors) == bool(pmu):
        raise InvalidInputError("PHASORS", "give a recording, or --pmu HOST:PORT, and not both.")
    method = estimator.upper().replace("-", "_")
    settings = api.MonitorSettings(
        estimator=api.TheveninEstimator.Value(f"THEVENIN_ESTIMATOR_{method}"),
        reference=api.AngleReference.Value(f"ANGLE_REFERENCE_{reference.upper()}"),
        trip_isi=trip_isi,
        trip_vm_pu=trip_vm,
        hold_s=hold,
        base_mva=base_mva,
        period_s=period,
        least_di_pu=e1,
        most_dv_pu=e2,
    )
    metering = Metering(voltage, current, reverse, nominal_kv, base_mva or 100)
    terminal = read_terminal(phasors, metering) if phasors else None
    if trip_vm and not nominal_kv and (terminal is None or terminal.nominal_kv):
        raise InvalidInputError("--trip-vm", "the phasors are in volts. Give --nominal-kv too.")
    if terminal:
        print_notes(terminal.notes)
        run(api.MonitorRecordingRequest(series=terminal.series, settings=settings))
        return
    from gridward.client import Client
    from gridward.client.pmu.watch import Watch

    if run.detach:
        raise InvalidInputError("--detach", "a PMU is watched from here, and cannot be queued.")
    watch = Watch(pmu or "", pmu_id, metering, settings, print_line)
    limits = (inf if limit is None else limit for limit in (until, give_up))
    with Client(run.server) as client, stopped_by_signals(watch.stop):
        result = watch.run(client, next(limits), next(limits), stop_at_trip)
    run.show(result)
