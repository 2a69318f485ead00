"""What the commands that read recordings share."""

import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from gridward.cli.command import flag, value

NominalKv = Annotated[
    float | None, value("KV", "The nominal voltage, line to line, for phasors in volts.")
]
BaseMva = Annotated[float, value("MVA", "The base of the per-unit values.")]
Voltage = Annotated[str, value("NAME", "Which voltage, if there are several.")]
Current = Annotated[str, value("NAME", "Which current, if there are several.")]
Reverse = Annotated[bool, flag("--reverse", "The current is metered away from the load.")]
PmuId = Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="The stream's IDCODE.")]


def print_notes(notes: Iterable[str]) -> None:
    """How a file was read."""
    for note in notes:
        print_line(f"Note: {note}")


def print_line(text: str) -> None:
    """On standard error, at once."""
    from gridward.report.terminal import plain

    print(plain(text), file=sys.stderr, flush=True)


@contextmanager
def stopped_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """For a command whose usual end is Ctrl-C, and which then has more to say."""
    numbers = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(number, lambda *_: stop()) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
