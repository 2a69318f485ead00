"""Tell the operating root from the others, and reach it by degrees where one leap misses it."""

from typing import NamedTuple

from gridward.arrays import Complexes
from gridward.loadflow.flow import Flow, Steps, outer_loop
from gridward.loadflow.newton import SUSPECT_VM

_MIN_STEP = 1 / 128


class HomotopyPoint(NamedTuple):
    flow: Flow
    """The solution; short of one, the nearest solved flow, which still has homotopy injections."""
    fraction: float = 1
    """The homotopy's parameter: the share of those injections that the grid can do without."""


def is_operating(flow: Flow, det_sign: int) -> bool:
    """Whether a root is on the same side of the nose as a flow with this sign of det J."""
    vm = flow.unknowns.vm
    return flow.det_sign * det_sign >= 0 and vm[vm.argmin()] > SUSPECT_VM


def continuation(start: Flow, injections: Complexes) -> Steps[HomotopyPoint]:
    """Begin with injections that do not exist, and that make the start a solution. Take them away
    in steps, with the controls acting at each, and never crossing the nose."""
    flow = start.copy()
    flow.homotopy_injections = injections
    if not (yield from outer_loop(flow)):
        return HomotopyPoint(flow, 0)
    fraction, step = 0.0, 0.5
    while fraction < 1 and step >= _MIN_STEP:
        trial, further = flow.copy(), min(fraction + step, 1)
        trial.homotopy_injections = injections * (1 - further)
        trial.reactive.hold(trial.reactive.side)
        if (yield from outer_loop(trial)) and trial.det_sign * flow.det_sign >= 0:
            flow, fraction = trial, further
        else:
            step = (further - fraction) / 2
    return HomotopyPoint(flow, fraction)


def with_releases_renewed(flow: Flow, det_sign: int = 1) -> Steps[Flow]:
    """A generator that used up its releases while others were switching gets as many again."""
    if not flow.reactive.stuck(flow.unknowns.vm).any():
        return flow
    again = flow.copy()
    again.reactive.hold(again.reactive.side)
    return again if (yield from outer_loop(again)) and is_operating(again, det_sign) else flow
