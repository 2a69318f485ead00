"""The cells of an .xlsx workbook, as the text that a CSV file would hold."""

import io
import warnings
import zipfile
from typing import Any

from gridward import limits
from gridward.errors import InvalidInputError

Lines = list[tuple[int, list[str]]]
"""Row numbers and their cells."""


def is_workbook(data: bytes, name: str) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV."
        raise InvalidInputError(name, cause)
    return data.startswith(b"PK\x03\x04")


def read_workbook(data: bytes, name: str) -> dict[str, Lines]:
    """Every worksheet by its title."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.require_at_most(name, "bytes unpacked", size, limits.MESSAGE_BYTES)
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            return {
                sheet.title: _lines(sheet, formulas[sheet.title], name)
                for sheet in values.worksheets
            }
    except InvalidInputError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, deep within the library.
        cause = f"is not a readable .xlsx workbook ({error}). Save it again, or as CSV."
        raise InvalidInputError(name, cause) from None


def _lines(values: Any, formulas: Any, name: str) -> Lines:
    lines, count = [], 0
    values.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
    formulas.reset_dimensions()
    pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    for number, (cells, typed) in enumerate(pairs, 1):
        count += len(cells) + 1
        limits.require_at_most(name, "cells", count, limits.RECORDED_VALUES)
        for cell, source in zip(cells, typed, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InvalidInputError(
                    f"{name}, sheet {values.title}, row {number}",
                    "a formula has no stored result. Open the workbook and save it again.",
                )
        lines.append((number, [_text(cell) for cell in cells]))
    return lines


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * value:.15g}%"  # Typed as 2%, it is stored as 0.02.
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)
