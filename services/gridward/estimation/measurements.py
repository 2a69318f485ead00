"""`Measurement` messages, checked against a network and converted to per-unit arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isnan, nan, pi, sqrt
from typing import Self

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.errors import InvalidInputError, Problem, did_you_mean, refuse
from gridward.estimation.model import Kind, Model
from gridward.v1.estimation_pb2 import Measurement

_KINDS = {
    "vm_pu": Kind.MAGNITUDE,
    "vm_kv": Kind.MAGNITUDE,
    "va_deg": Kind.ANGLE,
    "p_mw": Kind.P,
    "p_kw": Kind.P,
    "q_mvar": Kind.Q,
    "q_kvar": Kind.Q,
    "i_a": Kind.MAGNITUDE,
    "ia_deg": Kind.ANGLE,
}
_MOST_PROBLEMS = 20
_SMALLEST_SIGMA, _LARGEST = 1e-14, 1e12  # pu


@dataclass(frozen=True, eq=False)
class Readings:
    """One row a reading, in per unit and radians."""

    kind: Indices
    terminal: Indices
    unit: Reals
    """1 pu in the reading's own unit."""
    value: Reals
    """NaN for a gap."""
    fixed_sigma: Reals
    relative_sigma: Reals

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def sigma(self) -> Reals:
        return np.maximum(self.fixed_sigma + self.relative_sigma * abs(self.value), _SMALLEST_SIGMA)

    def take(self, rows: Indices) -> Self:
        return replace(self, **{name: column[rows] for name, column in vars(self).items()})

    def joined(self, more: Self) -> Self:
        columns = vars(self).items()
        return replace(self, **{name: np.append(own, vars(more)[name]) for name, own in columns})


def name_of(measurement: Measurement) -> str:
    """Its id, or else a name such as "p_mw:7:8"."""
    m = measurement
    return m.id or ":".join(filter(None, (m.quantity, m.bus, m.to, m.circuit)))


def place_of(measurements: Sequence[Measurement], row: int, field: str) -> str:
    return measurements[row].origin or f"{field}[{row}]"


def readings_of(
    model: Model, measurements: Sequence[Measurement], field: str, with_values: bool = True
) -> Readings:
    """`field` is their place in the request. Without values they stand for their meters alone."""
    rows, problems = [], list[Problem]()
    for k, m in enumerate(measurements):
        place = m.origin or f"{field}[{k}]"
        try:
            terminal = _terminal(model, m, place)
            unit = _unit(model, m, terminal, place)
            value = m.value if with_values and m.HasField("value") else nan
            if with_values:
                _check_value(m, value, unit, place)
            _check_sigma(m, value, unit, place)
        except InvalidInputError as error:
            problems += error.problems
            if len(problems) == _MOST_PROBLEMS:
                break
        else:
            rows.append((_KINDS[m.quantity], terminal, unit, value, m.sigma, m.sigma_pct))
    refuse(problems)
    kinds, terminals, units, values, sigma, percent = np.array(rows, float).reshape(-1, 6).T.copy()
    where = kinds.astype(np.int64), terminals.astype(np.int64)
    return Readings(*where, units, values / units, sigma / units, percent / 100)


def meter_at(model: Model, kind: int, terminal: int) -> Measurement:
    """The meter of a voltage's magnitude, or of a power, at a terminal other than a to end."""
    quantity = {Kind.P: "p_mw", Kind.Q: "q_mvar", Kind.MAGNITUDE: "vm_pu"}[Kind(kind)]
    meter = Measurement(quantity=quantity, bus=model.grid.buses.ids[model.bus[terminal]])
    if terminal >= 2 * model.size:
        name = model.grid.branches.names[terminal - 2 * model.size]
        meter.to, meter.circuit = name.split(":", 3)[2:]
    meter.id = name_of(meter)
    return meter


def _terminal(model: Model, m: Measurement, place: str) -> int:
    if m.quantity not in _KINDS:
        cause = f'"{m.quantity}" is not one of the quantities {", ".join(_KINDS)}.'
        raise InvalidInputError(place, cause + did_you_mean(m.quantity, _KINDS))
    bus, of_voltage = model.grid.bus(m.bus, place), m.quantity.startswith("v")
    if m.to and of_voltage:
        raise InvalidInputError(place, f'{m.quantity} is read at one bus. Leave "to" empty.')
    if not m.to:
        if m.circuit:
            raise InvalidInputError(
                place, 'it has a circuit, but no "to" bus. Give both or neither.'
            )
        return bus if of_voltage else model.size + bus
    model.grid.bus(m.to, place)
    name = f"branch:{m.bus}:{m.to}:{m.circuit}".removesuffix(":")
    try:
        branch = model.grid.element(name, place).position
    except InvalidInputError as error:
        cause = error.problems[0].cause.replace("Name one of", "Give the circuit of one of")
        raise InvalidInputError(place, cause) from None
    ends = model.from_ends if model.grid.branches.from_bus[branch] == bus else model.to_ends
    return int(ends[branch])


def _unit(model: Model, m: Measurement, terminal: int, place: str) -> float:
    base, unit = model.grid.base_mva, m.quantity.rpartition("_")[2]
    if unit not in ("kv", "a"):
        return {"pu": 1, "deg": 180 / pi, "kw": 1e3 * base, "kvar": 1e3 * base}.get(unit, base)
    kv = float(model.grid.buses.nominal_kv[model.bus[terminal]])
    if not kv:
        cause = f'bus "{m.bus}" has no nominal voltage, which {m.quantity} needs. Give it one.'
        raise InvalidInputError(place, cause)
    return kv if unit == "kv" else 1e3 * base / (sqrt(3) * kv)


def _check_value(m: Measurement, value: float, unit: float, place: str) -> None:
    if isnan(value) and not m.time:
        raise InvalidInputError(place, "it has no value. Give one, or remove the reading.")
    if value < 0 and _KINDS[m.quantity] == Kind.MAGNITUDE:
        raise InvalidInputError(place, f"{m.quantity} is a magnitude, and cannot be {value:g}.")
    if abs(value) > _LARGEST * unit:
        raise InvalidInputError(place, f"{value:g} is too large for {m.quantity}. Check its unit.")


def _check_sigma(m: Measurement, value: float, unit: float, place: str) -> None:
    sigma, percent = m.sigma, m.sigma_pct
    if min(sigma, percent) < 0 or not (sigma or percent):
        given = m.HasField("sigma") or m.HasField("sigma_pct")
        cause = f"sigma is {min(sigma, percent):g}" if given else "it has no sigma"
        raise InvalidInputError(place, f"{cause}. Give the standard deviation, above zero.")
    if percent and _KINDS[m.quantity] == Kind.ANGLE:
        raise InvalidInputError(place, "an angle's sigma cannot be a percent. Give it in degrees.")
    if not sigma and value == 0:
        cause = "its value is 0, so a percent of it is a sigma of 0. Give an absolute sigma too."
        raise InvalidInputError(place, cause)
    if max(sigma / unit, percent) > _LARGEST or 0 < sigma < _SMALLEST_SIGMA * unit:
        raise InvalidInputError(place, "its sigma is beyond that of any meter. Check its unit.")
