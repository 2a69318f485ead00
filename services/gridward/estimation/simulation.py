"""Measurements that meters would give of a power flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridward.arrays import Complexes, Indices, Reals
from gridward.errors import InvalidInputError
from gridward.estimation.measurements import Measurements, measurements_of, meter_at, place_of
from gridward.estimation.model import Kind, Model
from gridward.estimation.observability import carrying
from gridward.loadflow import solve_ac
from gridward.loadflow.result import powerflow_result
from gridward.network import Grid
from gridward.v1.estimation_pb2 import Measurement, MeterAccuracy

_VOLTAGE_SIGMA_PCT, _POWER_SIGMA_PCT = 0.2, 1.0
_LEAST_POWER = 0.1  # Of the median flow: a smaller power is read no better than this one.
_NO_POWER = 1e-7  # pu


@dataclass(frozen=True, eq=False)
class Truth:
    """A power flow, by terminal."""

    model: Model
    voltage: Complexes
    power: Complexes
    notes: tuple[str, ...]

    def values(self, kind: Indices, terminal: Indices) -> Reals:
        voltage, power = self.voltage[terminal], self.power[terminal]
        current = np.conj(power / np.where(voltage == 0, 1, voltage))
        phasor = np.where(self.model.is_current(terminal), current, voltage)
        return np.choose(kind, [power.real, power.imag, abs(phasor), np.angle(phasor)])

    def read_by(self, meters: Sequence[Measurement], field: str) -> Measurements:
        """The exact measurements of these meters, with absolute sigmas."""
        measurements = measurements_of(self.model, meters, field, with_values=False)
        return at_values(
            measurements, self.values(measurements.kind, measurements.terminal), meters, field
        )

    def read_at(self, kind: Indices, terminal: Indices, accuracy: MeterAccuracy) -> Measurements:
        """The exact measurements of new meters of voltage magnitudes and powers."""
        value = self.values(kind, terminal)
        sigma = new_sigmas(kind, value, np.abs(self.power[self.model.from_ends]), accuracy)
        unit = np.where(kind <= Kind.Q, self.model.grid.base_mva, 1)
        return Measurements(kind, terminal, unit, value, sigma, 0 * value)


def at_values(
    measurements: Measurements, values: Reals, meters: Sequence[Measurement], field: str
) -> Measurements:
    """With absolute sigmas."""
    measurements = replace(measurements, value=values)
    for row in np.flatnonzero((measurements.fixed_sigma == 0) & (abs(values) < _NO_POWER)):
        cause = "it would read 0, so a percent of that is no sigma. Give an absolute sigma too."
        raise InvalidInputError(place_of(meters, int(row), field), cause)
    return replace(measurements, fixed_sigma=measurements.sigma, relative_sigma=0 * values)


def new_sigmas(kind: Indices, value: Reals, flows: Reals, accuracy: MeterAccuracy) -> Reals:
    """Of new meters of voltage magnitudes and powers. `flows` are those of all branches."""
    if min(accuracy.voltage_sigma_pct, accuracy.power_sigma_pct) < 0:
        raise InvalidInputError("accuracy", "a sigma must be above zero.")
    flows = flows[flows > _NO_POWER]
    least = _LEAST_POWER * (np.median(flows) if len(flows) else 1)
    of_power = (accuracy.power_sigma_pct or _POWER_SIGMA_PCT) * np.maximum(abs(value), least)
    of_voltage = (accuracy.voltage_sigma_pct or _VOLTAGE_SIGMA_PCT) * value
    return np.where(kind <= Kind.Q, of_power, of_voltage) / 100


def truth_of(grid: Grid) -> Truth:
    """The model's reference angles are the power flow's, so that estimates compare with it."""
    point = solve_ac(grid, tolerance=1e-10)
    solved = replace(grid.buses, voltage=np.where(point.energised, point.voltage, 1))
    model, shown = Model(replace(grid, buses=solved)), slice(grid.shown_branches)
    injection = [
        complex(bus.generation_mw - bus.load_mw, bus.generation_mvar - bus.load_mvar)
        / grid.base_mva
        for bus in powerflow_result(point).buses
    ]
    power = [
        np.append(np.zeros(model.size), injection),
        point.flow_from[shown],
        point.flow_to[shown],
    ]
    return Truth(model, point.voltage[model.bus], np.concatenate(power), point.notes)


def meters_on(model: Model, places: Indices) -> tuple[Indices, Indices]:
    """The kinds and terminals that meters read: a voltage's magnitude, or a current's P and Q."""
    voltages, powers = places[~model.is_current(places)], places[model.is_current(places)]
    kind = np.append(np.full(len(voltages), Kind.MAGNITUDE), np.tile([Kind.P, Kind.Q], len(powers)))
    return kind.astype(np.int64), np.append(voltages, np.repeat(powers, 2))


def full_set(truth: Truth, accuracy: MeterAccuracy) -> tuple[Measurements, list[Measurement]]:
    """Meters on every voltage, every load's and generator's injection, and every branch's from
    end."""
    model = truth.model
    injections = model.injections[model.has_load | model.has_generator]
    places = np.concatenate([model.voltages, injections, model.from_ends])
    kind, terminal = meters_on(model, places[carrying(model)[places]])
    meters = [meter_at(model, *at) for at in zip(kind.tolist(), terminal.tolist(), strict=True)]
    return truth.read_at(kind, terminal, accuracy), meters


def with_noise(exact: Measurements, random: np.random.Generator) -> Measurements:
    value = exact.value + exact.sigma * random.standard_normal(len(exact))
    return replace(exact, value=np.where(exact.kind == Kind.MAGNITUDE, abs(value), value))


def as_measurements(measurements: Measurements, meters: Sequence[Measurement]) -> list[Measurement]:
    values, sigmas = measurements.value * measurements.unit, measurements.sigma * measurements.unit
    kept = ("id", "quantity", "bus", "to", "circuit", "time", "phase")
    return [
        Measurement(value=value, sigma=sigma, **{field: getattr(meter, field) for field in kept})
        for meter, value, sigma in zip(meters, values.tolist(), sigmas.tolist(), strict=True)
    ]
