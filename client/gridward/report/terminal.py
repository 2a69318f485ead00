"""A page in the terminal."""

import os
import re
import sys

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from gridward.report.page import Page, Table

_STYLES = {"good": "bold green", "warning": "bold yellow", "bad": "bold red", "neutral": "bold"}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PIPED_WIDTH = 160


def plain(text: str, style: str = "") -> Text:
    """Users' text, which can neither be read as markup nor steer the terminal."""
    return Text(_CONTROL_CHARACTERS.sub("\N{REPLACEMENT CHARACTER}", text), style)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader such as `head` has seen enough. The command must still write its files."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show(page: Page) -> None:
    console = _Console()
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    console.print(plain(page.headline, _STYLES[page.tone]), soft_wrap=True)
    width = max(map(len, page.facts), default=0)
    for name, value in page.facts.items():
        console.print(plain(f"  {name:{width}}  ", "dim") + plain(value), soft_wrap=True)
    for table in page.tables:
        if table.terminal_rows and len(table):
            _show_table(console, table)
    for note in page.notes:
        console.print(plain(f"Note: {note}", "yellow"), soft_wrap=True)


def _show_table(console: Console, table: Table) -> None:
    rows = table.excerpt(table.terminal_rows)
    part = f" ({len(rows)} of {len(table):,})" if len(rows) < len(table) else ""
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False)
    for name in table.columns:
        grid.add_column(
            plain(name), justify="right" if table.numeric(name) else "left", overflow="fold"
        )
    for row in rows:
        grid.add_row(*map(plain, row))
    console.print()
    console.print(plain(table.title + part, "bold"))
    console.print(grid)
