"""A scenario's events, checked against the grid and turned into actions."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.devices import System
from gridward.dynamics.circuit import Action, Circuit, switching
from gridward.dynamics.faults import fault_actions, require_not_negative
from gridward.errors import InvalidInputError, listed
from gridward.network.elements import TABLES
from gridward.v1.dynamics_pb2 import DynamicScenario, LoadChange, SetpointStep

_SETPOINTS = ("vref", "pref", "qref", "efd", "pm", "pext", "qext", "pref0")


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
            for element in grid.equipment(event.element, f"{place}.element", kinds):
                actions.append(switching(event.at_s, element, field == "closes"))
    for k, change in enumerate(scenario.load_changes):
        actions += _load_actions(system, change, f"scenario.load_changes[{k}]")
    for k, step in enumerate(scenario.setpoint_steps):
        actions.append(_setpoint_action(system, step, f"scenario.setpoint_steps[{k}]"))
    return sorted(actions, key=lambda action: action.time_s)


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
    generator = system.point.grid.element(step.element, f"{place}.element", ["gen"])
    slots = {name: system.port("gen", name)[generator.position] for name in _SETPOINTS}
    free = [name for name, slot in slots.items() if slot >= system.size]
    if step.setpoint not in free:
        has = f"Its set-points are {listed(free)}." if free else "It has none."
        cause = f'{generator.name} has no set-point "{step.setpoint[:40]}". {has}'
        raise InvalidInputError(f"{place}.setpoint", cause)
    what = f"{step.setpoint} of {generator.name} steps by {step.by_pu:g} pu"
    return Action(step.at_s, what, partial(_add, slots[step.setpoint], step.by_pu))


def _add(slots: Indices, amounts: Reals | float, circuit: Circuit) -> None:
    circuit.integrator.memory[slots] += amounts
