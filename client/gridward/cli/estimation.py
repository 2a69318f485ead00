"""Commands of the `estimation` service."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridward.cli.command import Case, Run, analysis, network_of

if TYPE_CHECKING:
    from gridward.v1.estimation_pb2 import Measurement
    from gridward.v1.network_pb2 import Network

PANEL = "State estimation"
app = typer.Typer()
meters = typer.Typer(no_args_is_help=True, help="Simulate, compare and place meters.")
app.add_typer(meters, name="meters", rich_help_panel=PANEL)

Meters = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[METERS]...", help="Tables of readings. Their values are ignored."),
]
Seed = Annotated[int, typer.Option(min=0, max=2**63, metavar="N", help="Chooses the noise.")]
Robust = Annotated[bool, typer.Option("--robust", help="Weigh outliers less, and drop none.")]
VoltageSigma = Annotated[
    float | None,
    typer.Option(metavar="PCT", min=1e-9, help="Of new voltage meters.", show_default="0.2"),
]
PowerSigma = Annotated[
    float | None,
    typer.Option(metavar="PCT", min=1e-9, help="Of new power meters.", show_default="1"),
]


class Goal(StrEnum):
    VOLTAGES = "voltages"
    FLOWS = "flows"
    LOSSES = "losses"


def _read(network: "Network", files: list[Path] | None) -> list["Measurement"]:
    from gridward.formats.measurements import read_measurements

    return read_measurements(*files or (), notes=network.notes)


def _check_output(run: Run, path: Path | None) -> None:
    """By the rules for --csv."""
    Run(run.server, run.detach, csv=path, inputs=run.inputs)


def _write(network: "Network", path: Path | None) -> None:
    from gridward.formats.network_json import write_json

    if path:
        write_json(network, path)
        print(f"Network: {path.resolve()}", file=sys.stderr)


@analysis(app, PANEL)
def estimate(
    run: Run,
    case: Case,
    measurements: Annotated[
        list[Path], typer.Argument(metavar="MEASUREMENTS...", help="Tables of readings.")
    ],
    robust: Robust = False,
    keep_bad: Annotated[
        bool, typer.Option("--keep-bad", help="Name bad readings, but do not drop them.")
    ] = False,
    no_zero_injections: Annotated[
        bool, typer.Option("--no-zero-injections", help="Let power enter or leave at any bus.")
    ] = False,
    residual_limit: Annotated[
        float | None,
        typer.Option(metavar="X", min=0.1, help="The normalised residual of a bad reading."),
    ] = None,
) -> None:
    """Estimate the state from meter readings, and name the bad ones."""
    from gridward.v1.estimation_pb2 import EstimateRequest, EstimationOptions

    network = network_of(case)
    options = EstimationOptions(
        robust=robust,
        keep_bad=keep_bad,
        no_zero_injections=no_zero_injections,
        residual_limit=residual_limit or 0,
    )
    readings = _read(network, measurements)
    run(EstimateRequest(network=network, measurements=readings, options=options))


@analysis(meters, PANEL)
def simulate(
    run: Run,
    case: Case,
    files: Meters = None,
    seed: Seed = 0,
    exact: Annotated[bool, typer.Option("--exact", help="Add no noise.")] = False,
    voltage_sigma: VoltageSigma = None,
    power_sigma: PowerSigma = None,
) -> None:
    """Make readings from a power flow, of these meters or of everything. Save them with --csv."""
    from gridward.v1.estimation_pb2 import MeterAccuracy, SimulateReadingsRequest

    network = network_of(case)
    given = _read(network, files)
    accuracy = MeterAccuracy(voltage_sigma_pct=voltage_sigma or 0, power_sigma_pct=power_sigma or 0)
    run(
        SimulateReadingsRequest(
            network=network, meters=given, accuracy=accuracy, seed=seed, exact=exact
        )
    )
