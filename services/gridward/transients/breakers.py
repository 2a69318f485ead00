"""A scenario's closings, openings and faults, as orders to single poles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridward.equipment.ids import ElementId
from gridward.errors import InvalidInputError, did_you_mean, listed
from gridward.network import Element, Grid
from gridward.network.elements import TABLES
from gridward.phases.circuit import CLOSED_RESISTANCE
from gridward.transients.fault_paths import paths_of
from gridward.transients.layout import Layout, Poles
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
    poles: Poles
    closed_s: list[float] = field(default_factory=list)
    opened_s: list[float] = field(default_factory=list)


def find_switched(grid: Grid, text: str, place: str) -> Element:
    """By its full name; or by a bank's id, or any branch's or bank's own name."""
    if ElementId.parse(text).kind in TABLES:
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


def starting_states(
    find: Callable[[str, str], Element], scenario: api.SwitchingScenario
) -> dict[Element, bool]:
    """Each switched element is at first in the state that its first operation changes."""
    operations = []
    for kind in ("opens", "closes"):
        for k, operation in enumerate(getattr(scenario, kind)):
            element = find(operation.element, place := f"scenario.{kind}[{k}]")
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


def plan(model: Layout, scenario: api.SwitchingScenario) -> tuple[list[Breaker], list[Order]]:
    """Also adds the faults' poles to the model's circuit."""
    breakers: dict[str, Breaker] = {}
    orders: list[Order] = []

    def ends_of(text: str, place: str) -> list[Poles]:
        element = model.find_switched(text, place)
        if not model.breakers[element]:
            raise InvalidInputError(place, f"{element.name} is on a bus that is out of service.")
        named_buses = ElementId.parse(text).buses
        first = named_buses[0] if named_buses else ""
        ends = sorted(model.breakers[element], key=lambda end: model.bus_ids[end.bus] != first)
        breakers.setdefault(element.name, Breaker(element.name, ends[0]))
        return ends

    for k, closing in enumerate(scenario.closes):
        orders += _closing(
            model, closing, ends_of(closing.element, place := f"scenario.closes[{k}]"), place
        )
    for k, opening in enumerate(scenario.opens):
        ends = ends_of(opening.element, f"scenario.opens[{k}]")
        orders += (
            Order(opening.at_s, end.ports[pole], 0, at_zero=True)
            for end in ends
            for pole in end.used
        )
    for k, fault in enumerate(scenario.faults):
        poles, own = _fault(model, fault, f"scenario.faults[{k}].")
        name = f"fault:{fault.bus}"
        name += f" ({k + 1})" * (name in breakers)
        breakers[name] = Breaker(name, poles)
        orders += own
    if any(order.time_s < 0 for order in orders):
        raise InvalidInputError("scenario", "an event's time is negative.")
    return list(breakers.values()), orders


def _fault(model: Layout, fault: api.WaveformFault, place: str) -> tuple[Poles, list[Order]]:
    bus, paths = model.find_bus(fault.bus, f"{place}bus"), paths_of(fault.type, fault.r_ohm, place)
    if fault.HasField("off_s") and fault.off_s < fault.on_s:
        raise InvalidInputError(f"{place}off_s", "it is before on_s.")
    has = (np.flatnonzero(model.phases[bus]) + 1).tolist()
    if not (phases := paths.phases_among(has, paths.named(fault.phases, f"{place}phases"))):
        own = ", ".join(map(str, has))
        cause = f'bus "{fault.bus}" lacks a phase for this fault. Its phases are: {own}.'
        raise InvalidInputError(f"{place}bus", cause)
    # A path moves with its phase, so that its current is recorded under that phase's name.
    usual, poles = np.flatnonzero(paths.involved), np.array(phases) - 1
    weights = np.zeros((3, 3))
    weights[np.ix_(poles, poles)] = paths.weights[np.ix_(usual, usual)]
    ports, orders = model.circuit.add_poles([(model.terminal[bus], weights)], closed=False), []
    for pole, impeded in zip(poles.tolist(), paths.impeded[usual], strict=True):
        if weights[pole].any():
            resistance = impeded * fault.r_ohm / model.base_ohm(bus) + CLOSED_RESISTANCE
            orders.append(Order(fault.on_s, ports[pole], 1 / resistance))
            orders += [Order(fault.off_s, ports[pole], 0, at_zero=True)] * fault.HasField("off_s")
    return Poles(bus, ports), orders


def _closing(
    model: Layout, closing: api.BreakerClosing, ends: list[Poles], place: str
) -> Iterator[Order]:
    delays = list(closing.pole_delays_s) or [0.0] * 3
    if len(delays) != 3 or min(closing.resistor_ohm, closing.resistor_s) < 0:
        raise InvalidInputError(
            place, "it needs three pole delays or none, and no negative resistor."
        )
    first, *others = ends
    conductance = 1 / (closing.resistor_ohm / model.base_ohm(first.bus) + CLOSED_RESISTANCE)
    bypass_s = (closing.resistor_s or np.pi / model.circuit.omega) * bool(closing.resistor_ohm)
    for pole in first.used:
        at_s = closing.at_s + delays[pole]
        yield Order(at_s, first.ports[pole], conductance, closing.at_voltage_zero, bypass_s)
    for far in others:
        yield from (Order(closing.at_s + delays[k], far.ports[k], _CLOSED) for k in far.used)
