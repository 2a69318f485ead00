"""Recorded phasors: a voltage, and the current toward the load."""

from pathlib import Path

from gridward.errors import InvalidInputError
from gridward.formats.sheets import read_sheet
from gridward.messages import series_of
from gridward.v1.common_pb2 import Series

_COLUMNS = ("time_s", "vm_pu", "va_deg", "im_pu", "ia_deg")


def read_phasors(path: Path | str) -> Series:
    sheet = read_sheet(path, _COLUMNS)
    if not len(sheet):
        raise InvalidInputError(sheet.place, "there are no samples below the header.")
    return series_of({name: sheet.recorded(name) for name in _COLUMNS})
