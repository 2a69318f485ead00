"""A scenario's closings, openings and faults, as orders to single poles."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridward.errors import InvalidInputError, did_you_mean, listed
from gridward.network import Element, Grid
from gridward.network.elements import TABLES
from gridward.transients.circuit import CLOSED_RESISTANCE
from gridward.transients.faults import paths_of
from gridward.transients.model import PhaseModel
from gridward.v1 import transients_pb2 as api

_CLOSED = 1 / CLOSED_RESISTANCE


class Order(NamedTuple):
    time_s: float
    port: int
    conductance: float
    """0 opens the pole."""
    at_zero: bool = False
    bypass_after_s: float = 0


@dataclass
class Breaker:
    """The poles whose currents are recorded: an element's at the end named first, or a fault's."""

    name: str
    bus: int
    ports: range
    closed_s: list[float] = field(default_factory=list)
    opened_s: list[float] = field(default_factory=list)


def find_switched(grid: Grid, text: str, place: str) -> Element:
    """By its full name; or by a bank's id, or any branch's or bank's own name."""
    if text.partition(":")[0].strip().lower() in TABLES and ":" in text:
        return grid.element(text, place, tuple(TABLES))
    network = grid.network
    branches = [row.name for table in TABLES["branch"] for row in getattr(network, table)]
    labels = [
        (label, Element("branch", k, grid.branches.names[k])) for k, label in enumerate(branches)
    ]
    for k, shunt in enumerate(network.shunts):
        labels += [
            (label, Element("shunt", k, grid.shunts.names[k])) for label in {shunt.id, shunt.name}
        ]
    found = [element for label, element in labels if label and label == text.strip()]
    if len(found) > 1:
        raise InvalidInputError(
            place, f'"{text}" is ambiguous. Name one of {listed(e.name for e in found)}.'
        )
    if not found:
        hint = (
            did_you_mean(text, (label for label, _ in labels))
            or f" The banks are: {listed(grid.shunts.names) or 'none'}."
        )
        raise InvalidInputError(place, f'no bank or branch is called "{text}".{hint}')
    return found[0]


def starting_states(grid: Grid, scenario: api.SwitchingScenario) -> dict[Element, bool]:
    """Each switched element is at first in the state that its first operation changes."""
    operations = []
    for kind in ("opens", "closes"):
        for k, operation in enumerate(getattr(scenario, kind)):
            element = find_switched(grid, operation.element, place := f"scenario.{kind}[{k}]")
            if kind == "closes" and element.kind in ("gen", "source"):
                raise InvalidInputError(
                    place, "a generator cannot be closed. Close a switch in front of it."
                )
            operations.append((operation.at_s, element, kind == "opens"))
    return {element: closed for _, element, closed in sorted(operations, reverse=True)}


def is_unbalanced(scenario: api.SwitchingScenario) -> bool:
    """Only three poles that move together leave zero sequence out of it."""
    uneven = any(c.at_voltage_zero or len(set(c.pole_delays_s)) > 1 for c in scenario.closes)
    lasting = (
        f.type == api.FAULT_TYPE_THREE_PHASE and not f.HasField("off_s") for f in scenario.faults
    )
    return uneven or bool(scenario.opens) or not all(lasting)


def plan(model: PhaseModel, scenario: api.SwitchingScenario) -> tuple[list[Breaker], list[Order]]:
    """Also adds the faults' poles to the model's circuit."""
    breakers: dict[str, Breaker] = {}
    orders: list[Order] = []

    def ends_of(text: str, place: str) -> list[tuple[int, range]]:
        element = find_switched(model.grid, text, place)
        if not model.breakers[element]:
            raise InvalidInputError(place, f"{element.name} is on a bus that is out of service.")
        first = text.split(":")[1].strip() if ":" in text else ""
        ends = sorted(
            model.breakers[element], key=lambda end: model.grid.buses.ids[end[0]] != first
        )
        breakers.setdefault(element.name, Breaker(element.name, *ends[0]))
        return ends

    for k, closing in enumerate(scenario.closes):
        orders += _closing(
            model, closing, ends_of(closing.element, place := f"scenario.closes[{k}]"), place
        )
    for k, opening in enumerate(scenario.opens):
        ends = ends_of(opening.element, f"scenario.opens[{k}]")
        orders += (
            Order(opening.at_s, port, 0, at_zero=True) for _, ports in ends for port in ports
        )
    for k, fault in enumerate(scenario.faults):
        bus, name = model.grid.bus(fault.bus, f"scenario.faults[{k}].bus"), f"fault:{fault.bus}"
        paths = paths_of(fault.type, fault.r_ohm, f"scenario.faults[{k}].")
        if fault.HasField("off_s") and fault.off_s < fault.on_s:
            raise InvalidInputError(f"scenario.faults[{k}].off_s", "it is before on_s.")
        ports = model.circuit.add_poles([(model.terminal[bus], paths.weights)], closed=False)
        name += f" ({k + 1})" * (name in breakers)
        breakers[name] = Breaker(name, bus, ports)
        for pole in np.flatnonzero(paths.weights.any(1)).tolist():
            resistance = paths.impeded[pole] * fault.r_ohm / model.base_ohm(bus) + CLOSED_RESISTANCE
            orders.append(Order(fault.on_s, ports[pole], 1 / resistance))
            orders += [Order(fault.off_s, ports[pole], 0, at_zero=True)] * fault.HasField("off_s")
    if any(order.time_s < 0 for order in orders):
        raise InvalidInputError("scenario", "an event's time is negative.")
    return list(breakers.values()), orders


def _closing(
    model: PhaseModel, closing: api.BreakerClosing, ends: list[tuple[int, range]], place: str
) -> Iterator[Order]:
    delays = list(closing.pole_delays_s) or [0.0] * 3
    if len(delays) != 3 or min(closing.resistor_ohm, closing.resistor_s) < 0:
        raise InvalidInputError(
            place, "it needs three pole delays or none, and no negative resistor."
        )
    (bus, ports), *others = ends
    conductance = 1 / (closing.resistor_ohm / model.base_ohm(bus) + CLOSED_RESISTANCE)
    bypass_s = (closing.resistor_s or np.pi / model.circuit.omega) * bool(closing.resistor_ohm)
    for pole, delay in enumerate(delays):
        yield Order(
            closing.at_s + delay, ports[pole], conductance, closing.at_voltage_zero, bypass_s
        )
        yield from (Order(closing.at_s + delay, far[pole], _CLOSED) for _, far in others)
