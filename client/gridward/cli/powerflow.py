"""Commands of the `powerflow` service."""

from pathlib import Path
from typing import Annotated

import typer

from gridward.cli.command import Case, QLimits, Run, analysis, network_of, value, write_case

app = typer.Typer()
PANEL = "Power flow"


@analysis(app, PANEL)
def powerflow(
    run: Run,
    case: Case,
    dc: Annotated[bool, typer.Option("--dc", help="Solve the linear DC flow.")] = False,
    q_limits: QLimits = False,
    out: Annotated[
        Path | None, value("FILE.json", "Write the solved case, for other analyses to start from.")
    ] = None,
) -> None:
    """Solve voltages and flows."""
    from gridward.v1.powerflow_pb2 import PowerflowRequest

    network = network_of(case)
    result = run(
        PowerflowRequest(network=network, dc=dc, q_limits=q_limits, include_network=bool(out))
    )
    if out:
        write_case(result.network, out)
