"""Tell the operating root from the others, and reach it by degrees where one leap misses it."""

from typing import NamedTuple

from gridward.arrays import Complexes
from gridward.loadflow.flow import Flow, Steps, settle
from gridward.loadflow.newton import SUSPECT_VM

_LEAST_STEP = 1 / 128


class Approach(NamedTuple):
    flow: Flow
    """The solution; short of one, the nearest solved flow, which still has some `support`."""
    reach: float = 1
    """How much of the support the grid can do without."""


def is_operating(flow: Flow, orientation: int) -> bool:
    """Whether a root is on the same side of the nose as a flow with this orientation."""
    vm = flow.unknowns.vm
    return flow.orientation * orientation >= 0 and vm[vm.argmin()] > SUSPECT_VM


def withdraw(start: Flow, support: Complexes) -> Steps[Approach]:
    """Begin with injections that do not exist, and that make the start a solution. Take them away
    in steps, with the controls acting at each, and never crossing the nose."""
    flow = start.copy()
    flow.support = support
    if not (yield from settle(flow)):
        return Approach(flow, 0)
    reach, step = 0.0, 0.5
    while reach < 1 and step >= _LEAST_STEP:
        trial, further = flow.copy(), min(reach + step, 1)
        trial.support = support * (1 - further)
        trial.reactive.hold(trial.reactive.side)
        if (yield from settle(trial)) and trial.orientation * flow.orientation >= 0:
            flow, reach = trial, further
        else:
            step = (further - reach) / 2
    return Approach(flow, reach)


def unstuck(flow: Flow, orientation: int = 1) -> Steps[Flow]:
    """A generator that used up its releases while others were switching gets as many again."""
    if not flow.reactive.stuck(flow.unknowns.vm).any():
        return flow
    again = flow.copy()
    again.reactive.hold(again.reactive.side)
    return again if (yield from settle(again)) and is_operating(again, orientation) else flow
