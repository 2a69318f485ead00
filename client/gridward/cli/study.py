"""The main job."""

from pathlib import Path
from typing import Annotated

import typer

from gridward.cli.command import Csv, Dyr, Json, Report, Run, SkipUnknown, analysis, flag
from gridward.cli.control_options import Controls
from gridward.cli.remedy_options import StudyFiles
from gridward.errors import InvalidInputError

app = typer.Typer()
_PANEL = "Security study"
_INSECURE = 3


@analysis(app, _PANEL)
def study(
    run: Run,
    files: StudyFiles,
    controls: Controls,
    file: Annotated[
        Path, typer.Argument(metavar="FILE.yaml|CASE", help="A study file, or a case on its own.")
    ],
    dyr: Dyr = None,
    skip_unknown_models: SkipUnknown = False,
    fail_if_insecure: Annotated[
        bool, flag("--fail-if-insecure", f"Exit {_INSECURE} unless the grid is secure.")
    ] = False,
) -> None:
    """Say whether the grid is secure, and what to do if it is not.

    A case on its own gets every N-1 contingency, with reactive limits and planners' criteria.
    The report goes to FILE-report.html in this folder, unless --report or --json is given.
    """
    from gridward.formats.study import read_study

    if fail_if_insecure and run.detach:
        raise InvalidInputError("--fail-if-insecure", "with --detach there is no verdict yet.")
    request = read_study(
        file, run.inputs, dyr=dyr, skip_unknown_models=skip_unknown_models, **vars(files)
    )
    if chosen := controls.message():
        request.controls.MergeFrom(chosen)
    if not (run.report or run.json or run.detach):
        run.report = Path(f"{file.stem or request.name}-report.html")
    if not run(request).secure and fail_if_insecure:
        raise typer.Exit(_INSECURE)


@app.command(rich_help_panel=_PANEL)
def compare(
    before: Annotated[Path, typer.Argument(metavar="BEFORE.json", help="From `study --json`.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER.json", help="A later study's.")],
    json: Json = False,
    csv: Csv = None,
    report: Report = None,
) -> None:
    """Say which violations are new, worse or cleared since an earlier study."""
    from gridward.formats.study_result import read_study_result
    from gridward.study import comparison

    run = Run(json=json, csv=csv, report=report, inputs=[before, after])
    run.show(comparison.compare(read_study_result(before), read_study_result(after)))
