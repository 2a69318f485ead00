"""Commands of the `powerflow` service."""

from typing import Annotated

import typer

from gridward.cli.command import Case, QLimits, Run, analysis, network_of

app = typer.Typer()
PANEL = "Power flow"


@analysis(app, PANEL)
def powerflow(
    run: Run,
    case: Case,
    dc: Annotated[bool, typer.Option("--dc", help="Solve the linear DC flow.")] = False,
    q_limits: QLimits = False,
) -> None:
    """Solve voltages and flows."""
    from gridward.v1.powerflow_pb2 import PowerflowRequest

    run(PowerflowRequest(network=network_of(case), dc=dc, q_limits=q_limits))
