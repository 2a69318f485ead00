"""Other ways to give a field: in ohms rather than pu, or as `in_service` for `out_of_service`."""

import re
from collections.abc import Callable
from math import sqrt
from typing import Any

from gridward.errors import did_you_mean
from gridward.formats.tables.columns import Column
from gridward.formats.text.sheets import Row

_OPPOSITES = {"out_of_service": "in_service", "open": "closed"}


class Bases:
    """What a row's physical units are divided by."""

    def __init__(self, base_mva: float, bus_kv: dict[str, float]) -> None:
        self.base_mva, self.bus_kv = base_mva, bus_kv

    def kv(self, row: Row, element: Any, header: str) -> float:
        """A transformer's series impedance is on its to side, and the rest on its from side."""
        if hasattr(element, "nominal_kv"):
            bus, kv = element.id, element.nominal_kv
        else:
            bus = _bus_of(element, header)
            if bus not in self.bus_kv:
                hint = did_you_mean(bus, self.bus_kv)
                raise row.error(f'bus "{bus}" is not among the buses.{hint}')
            kv = self.bus_kv[bus]
        if kv <= 0:
            raise row.error(f'{header} needs the nominal_kv of bus "{bus}", which has none.')
        if hasattr(element, "length_km") and (other := self.bus_kv.get(element.from_bus, kv)) != kv:
            raise row.error(f"the line joins {other:g} kV to {kv:g} kV. Is it a transformer?")
        return float(kv)

    def ohm(self, row: Row, element: Any, header: str) -> float:
        kv, mva = self.kv(row, element, header), getattr(element, "base_mva", 0) or self.base_mva
        if not (ohm := kv * kv / mva):
            raise row.error(f"{header} cannot be put in pu of {kv:g} kV and {mva:g} MVA.")
        return float(ohm)


def _bus_of(element: Any, header: str) -> str:
    if hasattr(element, "bus"):
        return (
            str(getattr(element, "regulated_bus", "") if "setpoint" in header else "")
            or element.bus
        )
    at_from = hasattr(element, "ratio") and re.search("magnetising|from|rating", header)
    return str(element.from_bus if at_from else element.to_bus)


Spelling = Callable[[Row, Any, Bases, str], object]
"""Gives the field's value from a row, the element as read so far, the bases and the header."""


def _per_length(row: Row, element: Any, header: str) -> float:
    if not header.endswith("_per_km"):
        return row.number(header)
    if not row.has("length_km"):
        raise row.error(f"{header} needs a length_km.")
    return float(row.number(header) * element.length_km)


def _impedance(row: Row, element: Any, bases: Bases, header: str) -> float:
    return _per_length(row, element, header) / bases.ohm(row, element, header)


def _admittance(row: Row, element: Any, bases: Bases, header: str) -> float:
    return _per_length(row, element, header) * 1e-6 * bases.ohm(row, element, header)


def _voltage(row: Row, element: Any, bases: Bases, header: str) -> float:
    return row.number(header) / bases.kv(row, element, header)


def _current(row: Row, element: Any, bases: Bases, header: str) -> float:
    element.rated_by_current = element.rated_by_current or row.number(header) > 0
    return sqrt(3) * row.number(header) / 1e3 * bases.kv(row, element, header)


def _opposite(row: Row, element: Any, bases: Bases, header: str) -> bool:
    return not row.flag(header)


def other_spellings(column: Column, has_length: bool) -> dict[str, Spelling]:
    field, stem = column.field.name, column.name.rpartition("_")[0]
    lengths = ("", "_per_km") if has_length else ("",)
    if column.field.is_repeated:
        return {}
    if column.name in _OPPOSITES:
        return {_OPPOSITES[column.name]: _opposite}
    if re.fullmatch(r"[rx]n?\d?(_\w+)?_pu", field):
        return {f"{stem}_ohm{length}": _impedance for length in lengths}
    if re.fullmatch(r"[bg]\d?(_\w+)?_pu", field):
        return {f"{stem}_us{length}": _admittance for length in lengths}
    if re.fullmatch(r"vm(_\w+)?_pu", field):
        return {f"{stem}_kv": _voltage}
    if field.endswith("rating_mva"):
        return {f"{stem}_a": _current}
    return {}
