"""Commands of the `powerflow` service."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from gridward.cli.command import Case, QLimits, Run, analysis, network_of, value, write_case
from gridward.cli.control_options import Controls
from gridward.cli.phase_options import Phases
from gridward.compiled import interpret

app = typer.Typer()
PANEL = "Power flow"
_SMALL_BYTES = 16_000


@analysis(app, PANEL)
def powerflow(
    run: Run,
    case: Case,
    controls: Controls,
    phases: Phases,
    dc: Annotated[bool, typer.Option("--dc", help="Solve the linear DC flow.")] = False,
    q_limits: QLimits = False,
    out: Annotated[
        Path | None, value("FILE.json", "Write the solved case, for other analyses to start from.")
    ] = None,
) -> None:
    """Solve voltages and flows."""
    from gridward.v1.powerflow_pb2 import PowerflowRequest

    if not run.report and _is_small(case):
        interpret()
    network = network_of(case)
    result = run(
        PowerflowRequest(
            network=network,
            dc=dc,
            q_limits=q_limits,
            controls=controls.message(),
            include_network=bool(out),
            **phases.fields(),
        )
    )
    if out:
        write_case(result.network, out)


def _is_small(case: Path) -> bool:
    """The size of a workbook, or of a file that names others, says little."""
    with suppress(OSError):
        files = list(case.iterdir()) if case.is_dir() else [case]
        plain = all(
            file.suffix.lower() in (".m", ".raw", ".json", ".csv", ".md", ".yaml", "")
            for file in files
        )
        return plain and sum(file.stat().st_size for file in files if file.is_file()) < _SMALL_BYTES
    return False
