"""Recorded signals: a table with time_s, and a column for each signal."""

from collections.abc import Sequence
from pathlib import Path

from gridward.errors import InvalidInputError, listed
from gridward.formats.sheets import read_sheet
from gridward.messages import series_of
from gridward.v1.common_pb2 import Series


def read_signals(path: Path | str, wanted: Sequence[str] = ()) -> Series:
    """`wanted` names columns, or quantities such as "speed_pu". A blank cell becomes NaN.

    By default a simulation's speeds are taken, or from any other table all of its columns.
    """
    sheet = read_sheet(path, ["time_s"])
    headers = [name for name in sheet.other_columns if not name.startswith("#")]

    def matching(word: str) -> list[str]:
        return [name for name in headers if f"{name}:".lower().startswith(f"{word}:".lower())]

    for word in wanted:
        if not matching(word):
            raise InvalidInputError(sheet.place, f'no column "{word}" among: {listed(headers)}.')
    names = [name for word in wanted or ["speed_pu"] for name in matching(word)] or headers
    if not names:
        raise InvalidInputError(sheet.place, "there is no signal beside the time.")
    sheet.layout |= {name: (sheet.other_columns[name], 1) for name in names}
    return series_of({name: sheet.recorded(name) for name in ["time_s", *names]})
