"""Solve a contingency's flow on the upper half of the P-V curve, or show that there is none."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, sum_by
from gridward.loadflow.flow import Flow, Steps, settle
from gridward.loadflow.newton import SUSPECT_VM

_LEAST_STEP = 1 / 128


class Approach(NamedTuple):
    flow: Flow
    """The solution; short of one, the nearest solved flow, which still has some `support`."""
    reach: float = 1
    """How much of the contingency the grid bears."""


def solve(start: Flow, orientation: int) -> Steps[Approach]:
    """Go straight there. If that fails or crosses the nose, let the contingency come on gradually.

    Injections that do not exist first make the base case's voltages a solution, as if they carried
    what the lost equipment did. They are then withdrawn in steps, with the controls acting at each.
    """
    flow = start.copy()
    if (yield from settle(flow)) and is_operating(flow, orientation):
        return Approach(flow)
    flow, whole = start.copy(), _holding_support(start)
    flow.support = whole
    if not (yield from settle(flow)):
        return Approach(flow, 0)
    reach, step = 0.0, 0.5
    while reach < 1 and step >= _LEAST_STEP:
        trial, further = flow.copy(), min(reach + step, 1)
        trial.support = whole * (1 - further)
        trial.reactive.hold(trial.reactive.side)
        if (yield from settle(trial)) and trial.orientation * flow.orientation >= 0:
            flow, reach = trial, further
        else:
            step = (further - reach) / 2
    return Approach(flow, reach)


def is_operating(flow: Flow, orientation: int) -> bool:
    """Whether a root is on the same side of the nose as a flow with this orientation."""
    vm = flow.unknowns.vm
    return flow.orientation * orientation >= 0 and vm[vm.argmin()] > SUSPECT_VM


def _holding_support(flow: Flow) -> Complexes:
    units, vm, (power, current, impedance) = flow.grid.generators, flow.unknowns.vm, flow.demand
    held = np.where(units.in_service & units.holds_voltage, units.power - units.power.real, 0)
    given = sum_by(flow.topology.node[units.bus], held, len(vm))
    sent = flow.voltage * (flow.matrix @ flow.voltage).conj()
    return np.asarray(
        (sent + power + (current + impedance * vm) * vm - given) * flow.free_types.live
    )
