"""The cells of an .xlsx workbook, as the text that a CSV file would hold."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

from gridward.errors import InvalidInputError
from gridward.formats.text.archives import Allowance, members, xml_root

Lines = list[tuple[int, list[str]]]
"""Row numbers and their cells."""


def is_workbook(data: bytes, name: str) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV."
        raise InvalidInputError(name, cause)
    return data.startswith(b"PK\x03\x04")


def read_workbook(data: bytes, name: str) -> dict[str, Lines]:
    """Every worksheet by its title. Rows that hold nothing are left out."""
    import openpyxl

    allowance = Allowance(name, len(data))
    try:
        for member, content in members(data, name, allowance):
            if content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] == b"<" and not member.endswith(
                ".vml"
            ):
                xml_root(content, f"{name}, {member}", allowance)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
            parts = {getattr(sheet, "_worksheet_path"): sheet for sheet in book.worksheets}  # noqa: B009
            return {sheet.title: list(_lines(sheet, name, allowance)) for sheet in parts.values()}
    except InvalidInputError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, deep within the library.
        cause = f"is not a readable .xlsx workbook ({error}). Save it again, or as CSV."
        raise InvalidInputError(name, cause) from None


def _stored_rows(sheet: Any, computed: bool) -> Iterator[tuple[int, list[dict[str, Any]]]]:
    """Only the cells that the file has. The library's public way makes all those between, too."""
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    dates = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with sheet._get_source() as source:
        yield from WorkSheetParser(
            source, sheet._shared_strings, computed, book.epoch, **dates
        ).parse()


def _lines(sheet: Any, name: str, allowance: Allowance) -> Iterator[tuple[int, list[str]]]:
    from openpyxl.cell.read_only import ReadOnlyCell

    pairs = zip(_stored_rows(sheet, True), _stored_rows(sheet, False), strict=True)
    for (number, cells), (_, typed) in pairs:
        place, texts = f"{name}, sheet {sheet.title}, row {number}", {}
        for cell, source in zip(cells, typed, strict=True):
            if cell["value"] is not None:
                texts[cell["column"]] = _text(ReadOnlyCell(sheet, **cell))
            elif source["data_type"] == "f" and cell["data_type"] != "str":
                cause = "a formula has no stored result. Open the workbook and save it again."
                raise InvalidInputError(place, cause)
        if texts:
            allowance.spend("cells", max(texts), place, "Clear what lies far right of the table.")
            allowance.spend("characters", sum(map(len, texts.values())), place)
            yield number, [texts.get(column, "") for column in range(1, max(texts) + 1)]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * value:.15g}%"  # Typed as 2%, it is stored as 0.02.
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)
