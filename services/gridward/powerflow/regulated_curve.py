"""A P-V curve along which taps, shunts and the other controls act.

The load rises in short steps, and the controls settle after each. Where no further step settles,
continuation takes over with the devices where they are, and finds the nose.
"""

from collections.abc import Iterator

import numpy as np

from gridward.loadflow.ac import Newton
from gridward.loadflow.flow import Flow, demand_of, outer_loop
from gridward.network import Grid
from gridward.powerflow.continuation import Continuation, CurvePoint
from gridward.powerflow.growth import grown

_MOST_VM_STEP = 0.02
_FIRST_STEP, _LEAST_STEP = 0.01, 2e-4  # Of the load factor.
_MOST_STEPS, _FURTHEST = 2000, 1e4


class RegulatedCurve:
    def __init__(self, start: Flow, growth: Grid) -> None:
        self.flow, self._growth = start, growth
        """The last that settled."""

    def trace(self) -> Iterator[CurvePoint]:
        newton, along, step = Newton(), 0.0, _FIRST_STEP
        vm = self.flow.unknowns.vm
        yield CurvePoint(0, vm, 0 * vm, True, {})
        for _ in range(_MOST_STEPS):
            if step < _LEAST_STEP * (1 + along) or along > _FURTHEST:
                break
            here, ahead = self.flow, self.flow.copy()
            ahead.adopt(grown(here.grid, self._growth, step))
            settled = newton.run(outer_loop(ahead)) and ahead.det_sign * here.det_sign > 0
            change = ahead.unknowns.vm - here.unknowns.vm
            fall, shortest = -change.min(), step < 4 * _LEAST_STEP * (1 + along)
            if not settled or (fall > _MOST_VM_STEP and not shortest):
                step /= 2
                continue
            self.flow, along, side = ahead, along + step, ahead.reactive.side
            switched = np.flatnonzero(side != here.reactive.side).tolist()
            yield CurvePoint(
                along, ahead.unknowns.vm, change, True, {k: int(side[k]) for k in switched}
            )
            step = min(step * (2 if fall < _MOST_VM_STEP / 2 else 1), 0.05 * (1 + along))
        rest = Continuation(self.flow, demand_of(self._growth, self.flow.topology)).trace()
        next(rest)
        yield from (point._replace(growth=along + point.growth) for point in rest)
