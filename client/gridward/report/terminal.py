"""A page in the terminal."""

import os
import re
import sys
from collections.abc import Mapping
from math import ceil

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from gridward.report.page import Page, Screen, Table

_STYLES = {"good": "bold green", "warning": "bold yellow", "bad": "bold red", "neutral": "bold"}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PIPED_SIZE = 160, 50
"""Columns and lines."""
_SPARE_LINES = 2
"""Of a screen: for the report's path, and the next prompt."""
_FEWEST_ITEMS = 1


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
        console.size = _PIPED_SIZE
    if page.screen is not None:
        _show_one_screen(console, page, page.screen)
        return
    _show_head(console, page, page.facts)
    for table in filter(None, [page.coverage, *page.tables]):
        if table.terminal_rows:
            _show_table(console, table)
    for note in page.notes:
        console.print(plain(f"Note: {note}", "yellow"), soft_wrap=True)


def _show_head(console: Console, page: Page, facts: Mapping[str, str]) -> None:
    console.print(plain(page.headline, _STYLES[page.tone]), soft_wrap=True)
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        console.print(plain(f"  {name:{width}}  ", "dim") + plain(value), soft_wrap=True)


def _show_one_screen(console: Console, page: Page, screen: Screen) -> None:
    def show_first(shown: int) -> None:
        _show_head(console, page, screen.facts)
        if len(screen.table):
            _show_table(console, screen.table, compact=True)
        for item in screen.items[:shown]:
            console.print()
            label = plain(f"{item.label}  ", _STYLES[item.tone])
            console.print(label + plain(item.text), soft_wrap=True)
            if item.detail:
                console.print(plain(f"  {item.detail}", "dim"), soft_wrap=True)
        console.print()
        console.print(plain(screen.footer(shown)), soft_wrap=True)

    def lines_for(shown: int) -> int:
        with console.capture() as capture:
            show_first(shown)
        lines = Text.from_ansi(capture.get()).plain.splitlines()
        return sum(ceil(max(cell_len(line), 1) / console.width) for line in lines)

    shown = min(_FEWEST_ITEMS, len(screen.items))
    while shown < len(screen.items) and lines_for(shown + 1) <= console.height - _SPARE_LINES:
        shown += 1
    show_first(shown)


def _show_table(console: Console, table: Table, compact: bool = False) -> None:
    rows = table.excerpt(table.terminal_rows)
    part = f" ({len(rows)} of {len(table):,})" if len(rows) < len(table) else ""
    grid = (
        Grid(box=None, padding=(0, 0, 0, 2))
        if compact
        else Grid(box=box.SIMPLE_HEAD, show_edge=False)
    )
    for name in table.columns:
        grid.add_column(
            plain(name), justify="right" if table.numeric(name) else "left", overflow="fold"
        )
    for row in rows:
        grid.add_row(*map(plain, row))
    console.print()
    if not compact:
        console.print(plain(table.title + part, "bold"))
    console.print(grid)
