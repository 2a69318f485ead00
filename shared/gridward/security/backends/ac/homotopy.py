"""Solve a contingency's flow on the upper half of the P-V curve, or show that there is none.

Newton's method is tried first. If it fails, or its root lies beyond the nose, the contingency is
brought on by a homotopy. With f the mismatch after the contingency and V0 the base case's voltages,

    f(V) = (1 - t) f(V0)

has the root V0 at t = 0, and the flow that is sought at t = 1. The homotopy injections f(V0) stand
for what the lost equipment carried. t rises in steps, and the controls act at each.
"""

import numpy as np

from gridward.arrays import Complexes, sum_by
from gridward.loadflow.flow import Flow, Steps, outer_loop
from gridward.loadflow.homotopy import (
    HomotopyPoint,
    continuation,
    is_operating,
    with_releases_renewed,
)


def solve(start: Flow, det_sign: int) -> Steps[HomotopyPoint]:
    """`det_sign` is the sign of det J in the base case."""
    flow = start.copy()
    if (yield from outer_loop(flow)) and is_operating(flow, det_sign):
        if flow.reactive.has_switched:
            flow = yield from with_releases_renewed(flow, det_sign)
        return HomotopyPoint(flow)
    return (yield from continuation(start, homotopy_injections(start)))


def homotopy_injections(flow: Flow) -> Complexes:
    """By node: f(V0), with the regulating generators at their present reactive output."""
    generators = flow.grid.generators
    vm = flow.unknowns.vm
    regulating = generators.in_service & generators.holds_voltage
    reactive = np.where(regulating, 1j * generators.power.imag, 0)
    generation = sum_by(flow.topology.node[generators.bus], reactive, len(vm))
    injection = flow.voltage * (flow.matrix @ flow.voltage).conj()
    power, current, impedance = flow.demand
    mismatch = injection + power + (current + impedance * vm) * vm - generation
    return np.asarray(mismatch * flow.free_types.live)
