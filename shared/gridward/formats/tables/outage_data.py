"""Tables for the `remedial` service: failure rates, load curves, load classes and ramps."""

from collections.abc import Iterator
from pathlib import Path

from gridward.errors import InvalidInputError
from gridward.formats.text.sheets import Row, Sheet, find_sheet, read_sheet
from gridward.v1 import remedial_pb2 as api

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLASSES = ("interruptible", "firm", "critical")


def read_outage_data(folder: Path | str) -> api.OutageData:
    """A folder with the tables generators and branches, and perhaps a load curve."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InvalidInputError(str(folder), "there is no such folder.")
    generators, branches = find_sheet(folder, "generators"), find_sheet(folder, "branches")
    if not generators and not branches:
        raise InvalidInputError(str(folder), "it has neither generators.csv nor branches.csv.")
    return api.OutageData(
        generators=_generators(generators) if generators else (),
        branches=_branches(branches) if branches else (),
        load_curve_pu=_load_curve(folder),
    )


def _generators(path: Path) -> Iterator[api.UnitOutageData]:
    for row in read_sheet(path, ["bus", "mttf_h", "mttr_h"], ["id", "pmax_mw"]):
        fails = row.has("mttf_h") or row.has("mttr_h")
        yield api.UnitOutageData(
            bus=row.text("bus"),
            id=row.text("id", ""),
            pmax_mw=row.number("pmax_mw", None),
            mttf_h=row.number("mttf_h") if fails else 0,
            mttr_h=row.number("mttr_h") if fails else 0,
            origin=row.place,
        )


def _branches(path: Path) -> Iterator[api.BranchOutageData]:
    for row in read_sheet(path, ["from", "to", "outages_per_year", "repair_h"], ["circuit"]):
        fails = row.has("outages_per_year") or row.has("repair_h")
        yield api.BranchOutageData(
            from_bus=row.text("from"),
            to_bus=row.text("to"),
            circuit=row.text("circuit", ""),
            outages_per_year=row.number("outages_per_year") if fails else 0,
            repair_h=row.number("repair_h") if fails else 0,
            origin=row.place,
        )


def _load_curve(folder: Path) -> list[float]:
    """One row an hour, or the RTS's product of weekly, daily and hourly percentages."""
    layers = {name: find_sheet(folder, f"load_{name}") for name in ("weekly", "daily", "hourly")}
    weekly, daily, hourly = layers.values()
    if whole := find_sheet(folder, "load_curve"):
        if any(layers.values()):
            raise InvalidInputError(str(folder), "it has two load models. Keep one of them.")
        sheet = read_sheet(whole, ["percent_of_annual_peak"], ["hour"])
        rows = _in_order(sheet, "hour") if "hour" in sheet else list(sheet)
        return [row.number("percent_of_annual_peak") / 100 for row in rows]
    if weekly and daily and hourly:
        return _layered_curve(weekly, daily, hourly)
    if any(layers.values()):
        missing = " and ".join(f"load_{name}.csv" for name, path in layers.items() if not path)
        raise InvalidInputError(str(folder), f"its load model lacks {missing}.")
    return []


def _layered_curve(weekly: Path, daily: Path, hourly: Path) -> list[float]:
    """The year starts on a Monday."""
    weeks = _in_order(read_sheet(weekly, ["week", "percent_of_annual_peak", "season"]), "week")
    day_rows = list(read_sheet(daily, ["day", "percent_of_weekly_peak"]))
    days = {row.text("day").lower(): row.number("percent_of_weekly_peak") for row in day_rows}
    if len(day_rows) != len(_DAYS) or set(days) != set(_DAYS):
        raise InvalidInputError(str(daily), "it needs one row for each day, monday to sunday.")
    seasons = ["_".join(week.text("season").lower().replace("/", " ").split()) for week in weeks]
    shapes = [
        f"{season}_week{part}" for season in dict.fromkeys(seasons) for part in ("day", "end")
    ]
    hours = _in_order(read_sheet(hourly, ["hour", *shapes]), "hour")
    if len(hours) != 24:
        raise InvalidInputError(str(hourly), f"it has {len(hours)} hours, not 24.")
    by_shape = {shape: [hour.number(shape) for hour in hours] for shape in shapes}
    return [
        week.number("percent_of_annual_peak") * days[day] * percent / 1e6
        for week, season in zip(weeks, seasons, strict=True)
        for day in _DAYS
        for percent in by_shape[f"{season}_week{'end' if day in _DAYS[5:] else 'day'}"]
    ]


def _in_order(sheet: Sheet, column: str) -> list[Row]:
    """Rows by a count that starts at 0 or 1 and has no gaps."""
    rows = sorted(sheet, key=lambda row: row.integer(column))
    for expected, row in enumerate(rows, min(rows[0].integer(column), 1) if rows else 1):
        if row.integer(column) != expected:
            raise row.error(f"{column} {row.integer(column)} stands where {expected} should.")
    return rows


def read_load_classes(path: Path | str) -> list[api.LoadClasses]:
    """Shares of each bus's load. A row with no bus is for all other buses."""
    return [
        api.LoadClasses(
            bus=row.text("bus", ""),
            interruptible=row.number("interruptible", 0),
            firm=row.number("firm", 0),
            critical=row.number("critical", 0),
            origin=row.place,
        )
        for row in read_sheet(path, ["bus"], _CLASSES)
    ]


def read_ramp_limits(path: Path | str) -> list[api.RampLimit]:
    return [
        api.RampLimit(
            element=row.text("element", ""), ramp_mw=row.number("ramp_mw"), origin=row.place
        )
        for row in read_sheet(path, ["element", "ramp_mw"])
    ]
