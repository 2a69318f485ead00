"""Solve a contingency's flow on the upper half of the P-V curve, or show that there is none."""

import numpy as np

from gridward.arrays import Complexes, sum_by
from gridward.loadflow.approach import Approach, is_operating, unstuck, withdraw
from gridward.loadflow.flow import Flow, Steps, settle


def solve(start: Flow, orientation: int) -> Steps[Approach]:
    """Go straight there. If that fails or crosses the nose, let the contingency come on gradually.

    Injections that do not exist first make the base case's voltages a solution, as if they carried
    what the lost equipment did. They are then withdrawn in steps, with the controls acting at each.
    """
    flow = start.copy()
    if (yield from settle(flow)) and is_operating(flow, orientation):
        return Approach(
            (yield from unstuck(flow, orientation)) if flow.reactive.has_switched else flow
        )
    return (yield from withdraw(start, holding_support(start)))


def holding_support(flow: Flow) -> Complexes:
    generators, vm, (power, current, impedance) = (
        flow.grid.generators,
        flow.unknowns.vm,
        flow.demand,
    )
    held = np.where(
        generators.in_service & generators.holds_voltage,
        generators.power - generators.power.real,
        0,
    )
    given = sum_by(flow.topology.node[generators.bus], held, len(vm))
    sent = flow.voltage * (flow.matrix @ flow.voltage).conj()
    return np.asarray(
        (sent + power + (current + impedance * vm) * vm - given) * flow.free_types.live
    )
