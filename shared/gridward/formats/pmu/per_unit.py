"""A table's phasors, in positive sequence and per unit."""

from functools import cached_property
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes
from gridward.errors import InvalidInputError
from gridward.formats.pmu.columns import Record, phasor_columns
from gridward.formats.pmu.metering import Bases, Metering, PhasorSet, bases_for, phasor_sets

_SIZES = {"v": 1, "kv": 1e3, "a": 1, "ka": 1e3}
_PU_BELOW, _KV_BELOW = 2.5, 1200
"""What a voltage with no unit is taken for."""


class _Bus(NamedTuple):
    voltage: Complexes
    acb: bool
    bases: Bases | None
    """None if the table is in pu."""


class PerUnit:
    """`notes` grows as phasors are asked for."""

    def __init__(self, record: Record, metering: Metering) -> None:
        self._record, self._metering = record, metering
        self.columns = phasor_columns(record, metering.base_mva)
        self.notes: list[str] = []
        self._buses: dict[PhasorSet, _Bus] = {}

    @cached_property
    def sets(self) -> list[PhasorSet]:
        return phasor_sets([column.channel for column in self.columns])

    def voltage(self, voltage: PhasorSet) -> Complexes:
        return self._bus(voltage).voltage

    def nominal_kv(self, voltage: PhasorSet) -> float | None:
        """None if the table is in pu."""
        return bases.nominal_kv if (bases := self._bus(voltage).bases) else None

    def current(self, current: PhasorSet, voltage: PhasorSet) -> Complexes:
        bus, unit = self._bus(voltage), self.columns[current.rows[0]].unit
        values: Complexes = current.positive(self._read(current), bus.acb)
        self.notes += current.doubts
        if unit == "pu" or not (unit or bus.bases):
            return values
        if not (bus.bases or self._metering.nominal_kv):
            cause = f"{current} is in amperes, but its voltage in pu. Give --nominal-kv."
            raise InvalidInputError(self._record.place, cause)
        if not unit:
            self.notes.append(f"{current} has no unit, and is taken to be in amperes.")
        return values / (bus.bases or bases_for(voltage, 0, self._metering)).amperes

    def _read(self, phasors: PhasorSet) -> dict[int, Complexes]:
        columns = self.columns
        return {row: columns[row].read() * _SIZES.get(columns[row].unit, 1) for row in phasors.rows}

    def _bus(self, voltage: PhasorSet) -> _Bus:
        if voltage not in self._buses:
            phases = self._read(voltage)
            abc, acb = (voltage.positive(phases, turned) for turned in (False, True))
            if turned := _usual_size(acb) > 2 * _usual_size(abc):
                self.notes.append(f"{voltage} turns as ACB, which is taken as positive sequence.")
            values, bases = acb if turned else abc, None
            size, unit = _usual_size(values), self.columns[voltage.rows[0]].unit
            if unit != "pu" and (unit or size > _PU_BELOW):
                factor = 1 if unit else self._volts_in_one(voltage, size)
                bases = bases_for(voltage, factor * size, self._metering)
                values = values * factor / bases.volts
                self.notes += filter(None, [bases.note])
            self.notes += voltage.doubts
            self._buses[voltage] = _Bus(values, turned, bases)
        return self._buses[voltage]

    def _volts_in_one(self, voltage: PhasorSet, size: float) -> float:
        kv = self._metering.nominal_kv
        in_kv = abs(log(size * sqrt(3) / kv)) < log(1e3) / 2 if kv else size < _KV_BELOW
        self.notes.append(f"{voltage} has no unit, and is taken to be in {'kV' if in_kv else 'V'}.")
        return 1e3 if in_kv else 1


def _usual_size(phasors: Complexes) -> float:
    """That of the healthy stretches."""
    sizes = abs(phasors[np.isfinite(phasors)])
    return float(np.percentile(sizes, 90)) if len(sizes) else 0
