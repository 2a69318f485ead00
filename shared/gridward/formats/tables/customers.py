"""Customers' trip settings, one row for each stage of protection."""

from pathlib import Path

from gridward.formats.text.sheets import read_sheet
from gridward.v1.transients_pb2 import TripSetting


def read_customers(path: Path | str) -> list[TripSetting]:
    settings = []
    for row in read_sheet(path, ["customer", "bus"], ["over_pu", "under_pu", "delay_s", "peak_pu"]):
        over, under, peak = (row.number(name, None) for name in ("over_pu", "under_pu", "peak_pu"))
        levels = [level for level in (over, under, peak) if level is not None]
        if (
            not levels
            or not all(0 < level < 10 for level in levels)
            or row.number("delay_s", 0) < 0
        ):
            raise row.error(
                "give over_pu, under_pu or peak_pu in pu, such as 1.1, and no negative delay."
            )
        settings.append(
            TripSetting(
                customer=row.text("customer"),
                bus=row.text("bus"),
                over_pu=over,
                under_pu=under,
                peak_pu=peak,
                delay_s=row.number("delay_s", 0),
                origin=row.place,
            )
        )
    return settings
