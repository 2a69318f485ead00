"""What a view says about a result. All its text is plain: the renderers escape it."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Literal

from google.protobuf.message import Message

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["good", "warning", "bad", "neutral"]

_DECIMALS = {"pu": 4, "deg": 2, "pct": 1, "hz": 3, "s": 3, "mw": 2, "mvar": 2, "mva": 1, "kv": 2}
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Table:
    """Columns by their field names, whose units choose the rounding. Build with `columns_of`."""

    title: str
    columns: Mapping[str, Sequence[Any]]
    order: Sequence[int] | None = None
    """The rows from the worst to the best, for where not all fit. CSV keeps the given order."""
    terminal_rows: int = 12
    """0 keeps the table out of the terminal."""
    in_report: bool = True
    """False keeps it out of the HTML, as for a time series that a plot shows better."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def numeric(self, name: str) -> bool:
        first = next((value for value in self.columns[name] if value is not None), "")
        return isinstance(first, int | float) and not isinstance(first, bool)

    def excerpt(self, most: int) -> list[list[str]]:
        """At most this many rows, as text."""
        fits = len(self) <= most or self.order is None
        rows = (range(len(self)) if fits else self.order or ())[:most]
        return [[cell_text(name, col[k]) for name, col in self.columns.items()] for k in rows]


def largest_first(values: Sequence[float]) -> list[int]:
    """An `order` for a table."""
    return sorted(range(len(values)), key=lambda row: -values[row])


def cell_text(name: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(cell_text(name, item) for item in value)
    if not isinstance(value, float):
        return str(value)
    value = value if abs(value) > _ROUNDING else 0.0
    decimals = _DECIMALS.get(name.partition(":")[0].rpartition("_")[2])
    if decimals is None:
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:z.4g}"
    return f"{value:.2g}" if 1e-9 < abs(value) < 10**-decimals else f"{value:z,.{decimals}f}"


@dataclass(frozen=True)
class Plot:
    """`draw` fills a matplotlib figure. It runs only when an HTML report is written."""

    title: str
    draw: Callable[["Figure"], object]
    height_in: float = 3.2


@dataclass(frozen=True)
class Item:
    """One paragraph of a list, such as a finding."""

    label: str
    tone: Tone
    text: str
    detail: str = ""


@dataclass(frozen=True)
class Screen:
    """What the terminal shows in place of a page that would not fit on one screen."""

    facts: Mapping[str, str]
    table: Table
    items: Sequence[Item]
    """As many of the first as there is room for."""
    footer: Callable[[int], str]
    """Says where the rest is, given how many of the items are shown."""


@dataclass(frozen=True)
class Page:
    title: str
    headline: str
    """The answer, in one sentence."""
    tone: Tone = "neutral"
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    """`--csv` writes the first."""
    plots: Sequence[Plot] = ()
    notes: Sequence[str] = ()
    sections: Sequence["Page"] = ()
    """Further pages, for the HTML report alone."""
    tables_first: bool = False
    """For a page whose tables are its conclusions."""
    explorer: Callable[[], Mapping[str, Any]] | None = None
    """Gives the data of the findings that scripts show in place of its table."""
    coverage: Table | None = None
    """What was checked. It stands with the facts."""
    screen: Screen | None = None


@singledispatch
def view(result: Message) -> Page:
    """Each module of `views` registers a function here for each of its service's results."""
    raise LookupError(f"{result.DESCRIPTOR.name} has no view")


def page_of(result: Message) -> Page:
    """Views are in the module that is named after the result's .proto file."""
    name = result.DESCRIPTOR.file.name.rpartition("/")[2].removesuffix(".proto")
    importlib.import_module(f"gridward.report.views.{name}")
    return view(result)
