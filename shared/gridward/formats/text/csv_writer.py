"""The one writer of CSV. Users' text stays text: a spreadsheet runs none of it as a formula."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from gridward.formats.text import write_text

# Text that would start a formula or a remark gets an apostrophe, as does text that looks so marked.
NEEDS_MARK = re.compile(r"'*(?:\s*[=+\-@]|\s|# )")
_EXCEL_TEXT = re.compile(r'="([^"]*)"')


def write_csv(path: Path | str, columns: Mapping[str, Iterable[object]]) -> None:
    """None is an empty cell. The file is UTF-8, marked as such where Excel would garble it."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    text = out.getvalue()
    write_text(path, text if text.isascii() else "\ufeff" + text)


def unmarked(text: str) -> str:
    """A cell's text without the mark that keeps it text: our apostrophe, or Excel's ="007"."""
    if text.startswith("'") and NEEDS_MARK.match(text):
        return text[1:]
    return found[1] if (found := _EXCEL_TEXT.fullmatch(text)) else text


def _cell(value: object) -> object:
    if isinstance(value, list | tuple):
        value = " ".join(map(str, value))
    if isinstance(value, str):
        text = re.sub(r"\r+\n?", "\n", value).replace("\0", "\N{REPLACEMENT CHARACTER}")
        return "'" + text if NEEDS_MARK.match(text) else text
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return float(value) if isinstance(value, np.floating) else value
