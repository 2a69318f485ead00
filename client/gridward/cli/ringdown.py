"""The command that finds modes in a recording."""

from pathlib import Path
from typing import Annotated

import typer

from gridward.cli.command import Run, analysis, value
from gridward.cli.oscillation import PANEL, MaxHz, MinHz
from gridward.cli.recordings import NominalKv, print_notes

app = typer.Typer()


@analysis(app, PANEL)
def ringdown(
    run: Run,
    file: Annotated[
        list[Path],
        typer.Argument(
            metavar="SIGNALS...", help="Tables of signals on one clock, or their folder."
        ),
    ],
    column: Annotated[
        list[str] | None, value("NAME", "A column, or a quantity such as vm_pu.")
    ] = None,
    start: Annotated[float | None, value("S", "Where the fit starts; found by default.")] = None,
    end: Annotated[float | None, value("S", "Where the fit ends.")] = None,
    order: Annotated[int, typer.Option(min=0, max=500, metavar="N", help="0 chooses it.")] = 0,
    min_hz: MinHz = None,
    max_hz: MaxHz = None,
    nominal_kv: NominalKv = None,
) -> None:
    """Find the modes in a recorded or simulated swing, and the source of one that lasts."""
    from gridward.formats.pmu.metering import Metering
    from gridward.formats.tables.signals import read_swing
    from gridward.v1.oscillation_pb2 import ModeBand, RingdownRequest

    signals, phasors, notes = read_swing(file, column or (), Metering(nominal_kv=nominal_kv))
    print_notes(notes)
    band = ModeBand(min_hz=min_hz, max_hz=max_hz)
    run(
        RingdownRequest(
            signals=signals, phasors=phasors, start_s=start, end_s=end, order=order, band=band
        )
    )
