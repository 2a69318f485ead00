"""The main job."""

from pathlib import Path
from typing import Annotated

import typer

from gridward.cli.command import Run, analysis

app = typer.Typer()


@analysis(app, "Security study")
def study(
    run: Run,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE.yaml", help="The case, readings, outages, faults and criteria."
        ),
    ],
) -> None:
    """Say whether the grid is secure, and what to do if it is not.

    The report goes to FILE-report.html in this folder, unless --report or --json is given.
    """
    from gridward.formats.study import read_study

    request = read_study(file, run.inputs)
    if not (run.report or run.json or run.detach):
        run.report = Path(f"{file.stem}-report.html")
    run(request)
