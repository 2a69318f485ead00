"""Recorded phasors: a voltage, and the current toward the load."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridward.errors import InvalidInputError, listed
from gridward.formats.pmu.columns import Record
from gridward.formats.pmu.metering import Metering, choose_terminal
from gridward.formats.pmu.per_unit import PerUnit
from gridward.messages import series_of
from gridward.v1.common_pb2 import Series

_COLUMNS = ("vm_pu", "va_deg", "im_pu", "ia_deg")


class Terminal(NamedTuple):
    series: Series
    """time_s, vm_pu, va_deg, im_pu and ia_deg."""
    notes: list[str]
    nominal_kv: float | None
    """As given or guessed; None if the table is in pu."""


def read_phasors(path: Path | str, metering: Metering | None = None) -> Series:
    """A table in our own columns, a PMU's export, or a folder of those."""
    return read_terminal(path, metering or Metering()).series


def read_terminal(path: Path | str, metering: Metering) -> Terminal:
    record = Record([path])
    phasors = PerUnit(record, metering)
    for kind, ours in (("voltage", _COLUMNS[:2]), ("current", _COLUMNS[2:])):
        if not any(one.quantity == kind for one in phasors.sets):
            cause = f"it lacks a {kind}'s magnitude and angle, such as {' and '.join(ours)}"
            raise InvalidInputError(record.place, f"{cause}, among: {listed(record.headers)}.")
    voltage, current = choose_terminal(phasors.sets, metering, record.place)
    headers = [name for one in (voltage, current) for name in phasors.columns[one.rows[0]].headers]
    if headers == list(_COLUMNS) and not metering.reverse:
        columns = {name: record.column(name) for name in _COLUMNS}
        return Terminal(series_of({"time_s": record.times} | columns), record.notes, None)
    v, i = phasors.voltage(voltage), phasors.current(current, voltage)
    i = -i if metering.reverse else i
    polar = abs(v), np.angle(v, deg=True), abs(i), np.angle(i, deg=True)
    series = series_of({"time_s": record.times} | dict(zip(_COLUMNS, polar, strict=True)))
    chosen = f"The voltage is from {voltage}, and the current from {current}."
    return Terminal(series, [*record.notes, chosen, *phasors.notes], phasors.nominal_kv(voltage))
