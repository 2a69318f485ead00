"""A scenario's events, checked against the grid and turned into actions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.devices import System
from gridward.dynamics.circuit import Circuit, Fault
from gridward.errors import InvalidInputError, listed
from gridward.network import BranchKind, Element, Grid
from gridward.network.elements import TABLES
from gridward.v1.dynamics_pb2 import DynamicFault, DynamicScenario, LoadChange, SetpointStep

_BOLTED_PU = 0.0001j
_SETPOINTS = ("vref", "pref", "qref", "efd", "pm", "pext", "qext")


class Action(NamedTuple):
    time_s: float
    what: str
    """In words, for the run's log."""
    apply: Callable[[Circuit], None]
    disturbs: bool = True
    """Whether a run must go on for a while after it. A tap's step is too small to ask for that."""


def switching(time_s: float, element: Element, in_service: bool) -> Action:
    what = f"{element.name} {'closes' if in_service else 'trips'}"
    return Action(time_s, what, lambda circuit: circuit.switch(element, in_service))


def in_whole_steps(period_s: float, step_s: float) -> float:
    return max(round(period_s / step_s), 1) * step_s


def actions_of(system: System, scenario: DynamicScenario) -> list[Action]:
    """In order of time."""
    grid, actions = system.point.grid, list[Action]()
    for k, fault in enumerate(scenario.faults):
        actions += fault_actions(grid, fault, f"scenario.faults[{k}]")
    for field, kinds in (("trips", tuple(TABLES)), ("closes", ("branch", "load", "shunt"))):
        for k, event in enumerate(getattr(scenario, field)):
            place = f"scenario.{field}[{k}]"
            require_not_negative(event, place, "at_s")
            element = grid.element(event.element, f"{place}.element", kinds)
            actions.append(switching(event.at_s, element, field == "closes"))
    for k, change in enumerate(scenario.load_changes):
        actions += _load_actions(system, change, f"scenario.load_changes[{k}]")
    for k, step in enumerate(scenario.setpoint_steps):
        actions.append(_setpoint_action(system, step, f"scenario.setpoint_steps[{k}]"))
    return sorted(actions, key=lambda action: action.time_s)


def require_not_negative(message: object, place: str, *fields: str) -> None:
    for field in fields:
        if (value := getattr(message, field)) < 0:
            raise InvalidInputError(f"{place}.{field}", f"is {value:g}; it cannot be negative.")


def fault_name(fault: DynamicFault) -> str:
    """The user's name for it, or else where it is and what it trips."""
    where = f"bus {fault.bus}" if fault.bus else f"{fault.line} at {_along_pct(fault):g}%"
    return fault.name or where + (f", tripping {listed(fault.trip)}" if fault.trip else "")


def _along_pct(fault: DynamicFault) -> float:
    return fault.at_pct if fault.HasField("at_pct") else 50


def fault_actions(grid: Grid, given: DynamicFault, place: str) -> list[Action]:
    require_not_negative(given, place, "on_s", "r_pu", "x_pu")
    fault, where = _located(grid, given, place)
    actions = [Action(given.on_s, f"Fault {where}", lambda circuit: circuit.faults.append(fault))]
    if not given.HasField("off_s"):
        if given.trip:
            raise InvalidInputError(f"{place}.trip", "these trip at clearing, so give off_s.")
        return actions
    if given.off_s < given.on_s:
        cause = f"the fault is cleared at {given.off_s:g} s, before it starts at {given.on_s:g} s."
        raise InvalidInputError(f"{place}.off_s", f"{cause} Give the time, not the duration.")
    clear = Action(given.off_s, f"Fault {where} is cleared", lambda c: c.faults.remove(fault))
    trips = (grid.element(name, f"{place}.trip", tuple(TABLES)) for name in given.trip)
    return [*actions, clear, *(switching(given.off_s, element, False) for element in trips)]


def _located(grid: Grid, given: DynamicFault, place: str) -> tuple[Fault, str]:
    impedance = complex(given.r_pu, given.x_pu) or _BOLTED_PU
    admittance = 1 / (impedance if abs(impedance) > 1e-9 else 1e-9j)
    if not given.WhichOneof("place"):
        raise InvalidInputError(place, "say where the fault is, with bus or line.")
    if given.HasField("bus"):
        if given.HasField("at_pct"):
            raise InvalidInputError(f"{place}.at_pct", "this is for a fault along a line.")
        return Fault(admittance, grid.bus(given.bus, f"{place}.bus")), f"at bus {given.bus}"
    line, pct = grid.element(given.line, f"{place}.line", ["branch"]), _along_pct(given)
    if grid.branches.kind[line.position] != BranchKind.LINE or grid.branches.ideal[line.position]:
        cause = f"{line.name} is a transformer or a switch. Put the fault at one of its buses."
        raise InvalidInputError(f"{place}.line", cause)
    if not 0 <= pct <= 100:
        raise InvalidInputError(f"{place}.at_pct", f"is {pct:g}; it must be from 0 to 100.")
    first = given.line.split(":")[1].strip()
    along = pct / 100 if first == line.name.split(":")[1] else 1 - pct / 100
    where = f"on {line.name}, {pct:g}% from bus {first}"
    return Fault(admittance, line=line.position, along=along), where


def _load_actions(system: System, change: LoadChange, place: str) -> Iterator[Action]:
    require_not_negative(change, place, "at_s", "over_s")
    grid = system.point.grid
    load = grid.element(change.element, f"{place}.element", ["load"])
    slots = np.array([system.port("load", name)[load.position] for name in "pq"])
    p, q = system.memory[slots]
    q_mvar = change.q_mvar if change.HasField("q_mvar") else change.p_mw * (q / p if p else 0)
    added = np.array([change.p_mw, q_mvar]) / grid.base_mva
    by = f"by {change.p_mw:.6g} MW and {q_mvar:z.6g} Mvar"
    if change.over_s < 1e-6:
        yield Action(change.at_s, f"{load.name} steps {by}", partial(_add, slots, added))
        return
    rates, end = added / change.over_s, change.at_s + change.over_s
    yield Action(change.at_s, f"{load.name} ramps {by}", lambda c: c.integrator.ramp(slots, rates))
    yield Action(end, f"{load.name} ends its ramp", lambda c: c.integrator.ramp(slots, -rates))


def _setpoint_action(system: System, step: SetpointStep, place: str) -> Action:
    require_not_negative(step, place, "at_s")
    unit = system.point.grid.element(step.element, f"{place}.element", ["gen"])
    slots = {name: system.port("gen", name)[unit.position] for name in _SETPOINTS}
    free = [name for name, slot in slots.items() if slot >= system.size]
    if step.setpoint not in free:
        has = f"Its set-points are {listed(free)}." if free else "It has none."
        cause = f'{unit.name} has no set-point "{step.setpoint[:40]}". {has}'
        raise InvalidInputError(f"{place}.setpoint", cause)
    what = f"{step.setpoint} of {unit.name} steps by {step.by_pu:g} pu"
    return Action(step.at_s, what, partial(_add, slots[step.setpoint], step.by_pu))


def _add(slots: Indices, amounts: Reals | float, circuit: Circuit) -> None:
    circuit.integrator.memory[slots] += amounts
