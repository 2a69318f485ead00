"""Recorded signals: a table with the time, and a column for each signal."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Reals
from gridward.errors import InvalidInputError, listed
from gridward.formats.pmu.columns import Record
from gridward.formats.pmu.metering import Metering, PhasorSet, voltage_for
from gridward.formats.pmu.per_unit import PerUnit
from gridward.messages import series_of
from gridward.v1.common_pb2 import Series

_FREQUENCY = re.compile(r"(?i)(?<![a-z])(freq|frequency|hz)(?![a-z/])")
_OF_A_TERMINAL = re.compile(r"(vm_pu|va_deg|im_pu|ia_deg|flow_mw|flow_mvar|p_mw|q_mvar)(:|$)")


def read_signals(path: Path | str, wanted: Sequence[str] = ()) -> Series:
    """`wanted` names columns, or quantities such as "speed_pu". A blank cell becomes NaN.

    By default a simulation's speeds are taken, or from any other table all of its columns.
    """
    record = Record([path])
    names = _chosen(record, record.headers, wanted, [])
    return series_of({"time_s": record.times} | {name: record.column(name) for name in names})


class Swing(NamedTuple):
    """As a `RingdownRequest` takes them."""

    signals: Series
    phasors: Series | None
    """None if the signals hold all that can place a source."""
    notes: list[str]


def read_swing(paths: Sequence[Path | str], wanted: Sequence[str], metering: Metering) -> Swing:
    """As `read_signals`, but a PMU's export gives its positive sequence and its frequency."""
    record = Record(paths)
    converted, notes = _converted(record, metering)
    if converted and not wanted:
        names = [*converted, *filter(_FREQUENCY.search, record.headers)]
    else:
        names = _chosen(record, list(dict.fromkeys([*converted, *record.headers])), wanted, notes)
    of_terminals = list(converted or filter(_OF_A_TERMINAL.match, record.headers))
    if not any(name.startswith(("im_pu", "flow_mw", "p_mw")) for name in of_terminals):
        of_terminals = []  # Voltages alone place no source.

    def series(names: list[str]) -> Series:
        values = {
            name: converted[name] if name in converted else record.column(name) for name in names
        }
        return series_of({"time_s": record.times} | values)

    phasors = None if set(of_terminals) <= set(names) else series(of_terminals)
    return Swing(series(names), phasors, [*record.notes, *notes])


def _chosen(
    record: Record, headers: list[str], wanted: Sequence[str], notes: list[str]
) -> list[str]:
    def matching(word: str) -> list[str]:
        return [name for name in headers if f"{name}:".lower().startswith(f"{word}:".lower())]

    for word in wanted:
        if not matching(word):
            raise InvalidInputError(record.place, f'no column "{word}" among: {listed(headers)}.')
    if names := [name for word in wanted or ["speed_pu"] for name in matching(word)]:
        return names
    if text := list(filter(record.is_text, headers)):
        notes.append(f"These columns hold no numbers: {listed(text)}.")
    if not (names := [name for name in headers if name not in text]):
        raise InvalidInputError(record.place, "there is no signal beside the time.")
    return names


def _converted(record: Record, metering: Metering) -> tuple[dict[str, Reals], list[str]]:
    """Exported phasors under our own names. Nothing, for a table that has those already."""
    phasors, columns = PerUnit(record, metering), dict[str, Reals]()
    if all(_OF_A_TERMINAL.match(c.headers[0]) or "_mw:" in c.headers[0] for c in phasors.columns):
        return columns, []

    def add(letter: str, place: str, values: Complexes) -> str:
        while f"{letter}m_pu:{place}" in columns:
            place += "'"
        columns[f"{letter}m_pu:{place}"] = np.abs(values)
        columns[f"{letter}a_deg:{place}"] = np.angle(values, deg=True)
        return place

    buses, mapping, alone = dict[PhasorSet, str](), list[str](), list[str]()
    for one in sorted(phasors.sets, key=lambda one: one.quantity != "voltage"):
        place = one.place if one.station else one.place.replace(":", " ")
        if one.quantity == "voltage":
            name = buses[one] = add("v", one.station or place or "PMU", phasors.voltage(one))
        elif voltage := voltage_for(one, phasors.sets):
            bus = buses[voltage]
            beyond = place if place not in ("", bus) else f"beyond {bus}"
            name = add("i", f"{bus}:{beyond}", phasors.current(one, voltage))
        else:
            alone.append(str(one))
            continue
        mapping += [f'the {one.quantity} "{name}" from {one}'] * (not one.station)
    notes = [f"In positive sequence and pu: {listed(mapping)}."] * bool(mapping)
    notes += [f"These currents have no voltage beside them: {listed(alone)}."] * bool(alone)
    more = len(phasors.notes) - 4
    return columns, [*notes, *phasors.notes[:4], *[f"There are {more} more such."] * (more > 0)]
