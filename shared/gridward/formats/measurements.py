"""Tables of measurements: `id, quantity, bus, to, value, sigma`, and perhaps more columns."""

import re
from collections import Counter
from collections.abc import MutableSequence, Sequence
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

from gridward.errors import InvalidInputError, Problem, refuse
from gridward.formats.text import cells
from gridward.formats.text.csv_writer import write_csv
from gridward.formats.text.sheets import Row, read_sheet
from gridward.formats.text.units import UNITS, column_name, stem_of
from gridward.messages import columns_of
from gridward.v1.estimation_pb2 import Measurement

_ALWAYS = ("id", "quantity", "bus", "to", "value", "sigma")
_WHERE_USED = ("sigma_pct", "phase", "circuit", "time")
_ONLY_READ = ("time_s", "quality", "unit")
_GOOD = re.compile(r"(?i)good.*|ok|valid|normal|true|yes|g|192")
_BAD = re.compile(
    r"(?i)(bad|invalid|suspect|questionable|uncertain|stale|fail|error|fault|offline|comm).*"
    r"|false|no|b"
)
_SERIAL_DAYS = range(32_874, 54_789)  # 1990 to 2050, as spreadsheets count days
_NO_DAY = date(1970, 1, 1)


def read_measurements(
    *paths: Path | str, notes: MutableSequence[str] | None = None
) -> list[Measurement]:
    """The measurements of these files, each with its origin. `notes` is told of unused columns.

    What only the network can tell, such as an unknown bus, is left to the service.
    """
    measurements, problems, seen = [], list[Problem](), set()
    for path in paths:
        if (real := Path(path).resolve()) in seen:
            raise InvalidInputError(str(path), "it is given twice, and would count double.")
        seen.add(real)
        sheet = read_sheet(path, ["quantity", "bus"], [*_ALWAYS, *_WHERE_USED, *_ONLY_READ])
        if not len(sheet):
            raise InvalidInputError(str(path), "it has a header, but no measurements.")
        if "time" in sheet and "time_s" in sheet:
            raise InvalidInputError(sheet.place, "it has both time and time_s. Keep one.")
        left_out = Counter[str]()
        for row in islice(sheet, _is_units(sheet[0]), None):
            try:
                gap = _gap(row)
                measurements.append(_measurement(row, bool(gap)))
                left_out[gap] += 1
            except InvalidInputError as error:
                problems += error.problems
        if notes is not None:
            notes.extend(sheet.notes)
            if left_out.pop("", 0) and left_out:  # With no value at all, it is a list of meters.
                counts = ", ".join(f"{number:,} {why}" for why, number in left_out.items())
                notes.append(f"{Path(path).name}: measurements that are left out: {counts}.")
    refuse(problems)
    return measurements


def measurement_columns(measurements: Sequence[Measurement]) -> dict[str, list[Any]]:
    """The table that `read_measurements` reads back."""
    columns = columns_of(measurements, *_ALWAYS, *_WHERE_USED)
    if all(cells.parse_number(time or "0", ".") is not None for time in columns["time"]):
        columns["time_s"] = [float(time) if time else None for time in columns.pop("time")]
    used = [name for name, column in columns.items() if set(column) - {None, ""}]
    return {name: column for name, column in columns.items() if name in (*_ALWAYS, *used)}


def write_measurements(path: Path | str, measurements: Sequence[Measurement]) -> None:
    write_csv(path, measurement_columns(measurements))


def _is_units(row: Row) -> bool:
    """Whether a first row only says what the columns hold, such as "-, -, kW, kW"."""
    texts = [row.text(column, "") for column in ("value", "sigma", "sigma_pct")]
    words = set(column_name(" ".join([*texts, row.text("quantity", "")])).split("_"))
    named = "_" in column_name(row.text("quantity", "")) or row.text("quantity", "") == "tap"
    only_dashes = words == {""} and not column_name(row.text("bus", ""))
    has_units = not words.isdisjoint(UNITS | {"unit", "units"})
    return not named and not re.search(r"\d", "".join(texts)) and (has_units or only_dashes)


def _gap(row: Row) -> str:
    """Why a measurement has no value to use; empty if it has one."""
    if (quality := row.text("quality", "")) and not _GOOD.fullmatch(quality):
        if not _BAD.fullmatch(quality):
            raise row.error(f'quality is "{quality[:40]}". Write good or bad.')
        return "flagged bad"
    return "with no value" if row.is_missing("value") else ""


def _quantity(row: Row) -> str:
    """Its unit may stand in a column of its own."""
    quantity, unit = column_name(row.text("quantity")), column_name(row.text("unit", ""))
    if unit and stem_of(quantity) != quantity and not quantity.endswith(f"_{unit}"):
        raise row.error(f'the quantity is {quantity}, but its unit is "{row.text("unit")[:40]}".')
    return f"{stem_of(quantity)}_{unit}" if unit in UNITS else quantity


def _measurement(row: Row, is_gap: bool) -> Measurement:
    measurement = Measurement(
        id=row.text("id", ""),
        quantity=_quantity(row),
        bus=row.text("bus"),
        to=row.text("to", ""),
        phase=row.text("phase", ""),
        circuit=row.text("circuit", ""),
        value=None if is_gap else row.number("value"),
        time=_time(row),
        origin=row.place,
    )
    if is_gap and row.is_missing("sigma") and row.is_missing("sigma_pct"):
        return measurement
    sigma, percent = row.text("sigma", ""), row.text("sigma_pct", "")
    if sigma.endswith("%"):
        if percent:
            raise row.error("sigma and sigma_pct are both percents. Keep one.")
        percent = sigma
    elif sigma:
        measurement.sigma = row.number("sigma")
    if percent:
        measurement.sigma_pct = row.parse_number("sigma", percent.removesuffix("%").strip())
    return measurement


def _time(row: Row) -> str:
    """Seconds, or ISO 8601."""
    if row.has("time_s"):
        return f"{row.number('time_s'):.15g}"
    if not (text := row.text("time", "")):
        return ""
    if any(cells.parse_number(text, mark) is not None for mark in ".,"):
        seconds = row.number("time")
        if seconds % 1 and int(seconds) in _SERIAL_DAYS:
            raise row.error(
                f"time is {text}, which may be a spreadsheet's number for a date. "
                'Show the column as dates, or if it holds seconds, head it "time_s".'
            )
        return f"{seconds:.15g}"
    moment = row.time("time")
    return (moment.timetz() if moment.date() == _NO_DAY else moment).isoformat()
