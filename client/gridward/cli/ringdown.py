"""The command that finds modes in a recording."""

from pathlib import Path
from typing import Annotated

import typer

from gridward.cli.command import Run, analysis, value
from gridward.cli.oscillation import PANEL, MaxHz, MinHz

app = typer.Typer()


@analysis(app, PANEL)
def ringdown(
    run: Run,
    file: Annotated[Path, typer.Argument(metavar="SIGNALS.csv", help="time_s, and the signals.")],
    column: Annotated[
        list[str] | None, value("NAME", "A column, or a quantity such as vm_pu.")
    ] = None,
    start: Annotated[float | None, value("S", "Where the free swing starts.")] = None,
    end: Annotated[float | None, value("S", "Where the fit ends.")] = None,
    order: Annotated[int, typer.Option(min=0, max=500, metavar="N", help="0 chooses it.")] = 0,
    min_hz: MinHz = None,
    max_hz: MaxHz = None,
) -> None:
    """Find the modes in a recorded or simulated swing."""
    from gridward.formats.signals import read_signals
    from gridward.v1.oscillation_pb2 import ModeBand, RingdownRequest

    signals, band = read_signals(file, column or ()), ModeBand(min_hz=min_hz, max_hz=max_hz)
    run(RingdownRequest(signals=signals, start_s=start, end_s=end, order=order, band=band))
