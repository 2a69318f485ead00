"""What a redispatch costs, where the case gives its generators' costs."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from gridward.arrays import Reals
from gridward.network import Grid
from gridward.remedial.ac.variables import Redispatch
from gridward.v1.network_pb2 import GenerationCost

_TYPICAL_MOVE = 0.1
"""The share of its output's range over which a generator's marginal cost is taken."""
_FRICTION = 0.02
"""Of each move, as a share of the going price, so that none is made for nothing."""


class Costs:
    """For the generators of a `Redispatch`. A source buys and sells at the going price."""

    def __init__(self, grid: Grid, variable: Redispatch, unit: float) -> None:
        own, self._mw = grid.network.generators, unit * grid.base_mva
        self._curves = [
            own[k].cost if k < len(own) and own[k].HasField("cost") else None for k in variable.rows
        ]
        self._start, self._lever = variable.start * grid.base_mva, variable
        priced = np.array([curve is not None for curve in self._curves])
        self._priced = priced
        self.known = bool(
            priced.any() and (priced | ~variable.allowed | (variable.rows >= len(own))).all()
        )

    def added(self, x: Reals) -> Reals:
        """By generator, an hour."""
        ends = zip(self._curves, self._start, self._start + x * self._mw, strict=True)
        return np.array(
            [_cost(curve, to) - _cost(curve, start) if curve else 0 for curve, start, to in ends]
        )

    def by_move(self) -> tuple[Reals, Reals]:
        """Of a unit up and a unit down, with 1 as their mean; all 1 where the costs are not known.

        Each is set against the going price, and none is below 0: a move that only saves money is
        economic dispatch, and no business of a preventive action.
        """
        variable = self._lever
        if not self.known:
            return np.ones(len(self._start)), np.ones(len(self._start))
        step = _TYPICAL_MOVE * np.clip(variable.upper - variable.lower, 1, 1e4)
        up, down = (self.added(sign * step) / (sign * step) for sign in (1, -1))
        marginal = self._priced & (variable.upper > 0) & (variable.lower < 0)
        going = np.median(((up + down) / 2)[marginal if marginal.any() else self._priced])
        friction = _FRICTION * abs(going) or 1
        up, down = (
            np.maximum(gap, 0) * self._priced + friction for gap in (up - going, going - down)
        )
        mean = np.mean([up, down])
        return up / mean, down / mean


def _cost(curve: GenerationCost, mw: float) -> float:
    if not curve.points_mw:
        return float(polyval(mw, curve.coefficients or [0]))
    outputs, costs = np.array(curve.points_mw), np.array(curve.points_cost)
    k = int(np.clip(np.searchsorted(outputs, mw), 1, len(outputs) - 1))
    return float(
        costs[k] + (costs[k] - costs[k - 1]) * (mw - outputs[k]) / (outputs[k] - outputs[k - 1])
    )
