"""One linear program: the cheapest x that brings linearised quantities inside their bands."""

from typing import NamedTuple, Self

import highspy
import numpy as np

from gridward.arrays import Flags, Indices, Reals

ZERO = 1e-6
_NEGLIGIBLE = 1e-7
_TAKEN_IN, _LARGE_AMOUNT = 45, 200
_BENDS = np.array([0, 2, 6, 15, 40, 1e4])
"""Where the straight pieces that stand for a circle meet, in percent of its radius."""
_SLOPES = np.minimum((_BENDS[:-1] + _BENDS[1:]) / 200, 0.7)


class Constraints(NamedTuple):
    """`lower <= matrix @ x <= upper`, or else each 1 beyond costs `penalty`.

    A branch's limit is a circle, and its row only the tangent to it. Its flow also moves along that
    tangent, by `sideways @ x - centre`, and then gains the square of that over 200.
    """

    matrix: Reals
    lower: Reals
    upper: Reals
    penalty: Reals
    sideways: Reals
    """A row of zeros where the limit is straight."""
    centre: Reals

    @classmethod
    def straight(cls, matrix: Reals, lower: Reals, upper: Reals, penalty: float) -> Self:
        count = len(matrix)
        return cls(
            matrix, lower, upper, np.full(count, penalty), np.zeros_like(matrix), np.zeros(count)
        )

    @classmethod
    def joined(cls, *parts: "Constraints") -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Solution(NamedTuple):
    x: Reals
    beyond: Reals
    """By row: how far it is left outside its band."""
    prices: Reals
    """By row: what 1 more of its bound would cost."""
    cost: float
    """With the penalties."""


def solve(
    rows: Constraints, cost_up: Reals, cost_down: Reals, lower: Reals, upper: Reals, likely: Flags
) -> Solution:
    """Each entry of x has a column for each way that it can go. Few are ever used, so the LP
    starts with those that are `likely`, and takes in others only once its prices favour them."""
    count, size, curved = len(rows.lower), len(lower), np.flatnonzero(rows.sideways.any(axis=1))
    effects = np.vstack([rows.matrix, rows.sideways[curved]])
    highs, penalties = _elastic(rows, curved)
    cost, most = np.append(cost_up, cost_down), np.append(upper, -lower)
    least, outside = np.maximum(np.append(lower, -upper), 0), most > 0
    worth = np.minimum(most, _LARGE_AMOUNT)
    few = np.count_nonzero(outside) < 4 * _TAKEN_IN
    new, taken = np.flatnonzero(outside & (np.tile(likely | few, 2) | (least > 0))), []
    while True:
        columns = effects[:, new % size].T * np.where(new < size, 1, -1)[:, None]
        _add_columns(highs, cost[new], least[new], most[new], columns)
        taken.append(new)
        outside[new] = False
        _run(highs)
        highs_solution = highs.getSolution()
        prices = np.array(highs_solution.row_dual)
        gain = (value := prices @ effects, -value) - cost.reshape(2, size)
        new = np.flatnonzero(outside & (gain.ravel() > ZERO * (1 + np.abs(cost))))
        if not len(new):
            break
        new = _best_of(new, gain.ravel()[new], worth[new], size)
    found, chosen = np.array(highs_solution.col_value), np.concatenate(taken)
    found[found < ZERO] = 0
    own, x = found[len(penalties) :], np.zeros(2 * size)
    x[chosen] = own
    spent = float(penalties @ found[: len(penalties)] + cost[chosen] @ own)
    beyond = found[:count] + found[count : 2 * count]
    return Solution(x[:size] - x[size:], beyond, prices[:count], spent)


def _run(highs: highspy.Highs) -> None:
    """Penalties span many decades, so a warm start can stall. Then it starts afresh."""
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        highs.clearSolver()
        highs.setOptionValue("presolve", "on")
        highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"HiGHS ended with {status.name}")


def _best_of(candidates: Indices, gain: Reals, room: Reals, size: int) -> Indices:
    """The most effective each way, and those that could gain most in all."""
    if len(candidates) <= _TAKEN_IN:
        return candidates
    scores = gain * (candidates < size), gain * (candidates >= size), gain * room
    each = _TAKEN_IN // len(scores)
    best: Indices = np.unique([np.argpartition(-score, each)[:each] for score in scores])
    return candidates[best]


def _elastic(rows: Constraints, curved: Indices) -> tuple[highspy.Highs, Reals]:
    """The rows, with a variable for each side that they can miss on, and the circles' pieces."""
    highs, count, no_entries = highspy.Highs(), len(rows.lower), np.empty(0, np.int32)
    for option in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
        highs.setOptionValue(*option)
    lower, upper = (np.append(bound, rows.centre[curved]) for bound in (rows.lower, rows.upper))
    highs.addRows(len(lower), lower, upper, 0, no_entries, no_entries, np.empty(0))
    sides, pieces = np.eye(count, len(lower)), np.zeros((2, len(curved), len(_SLOPES), len(lower)))
    for n, row in enumerate(curved):
        pieces[:, n, :, row], pieces[:, n, :, count + n] = _SLOPES, [[1], [-1]]
    widths = np.tile(np.diff(_BENDS), 2 * len(curved))
    cost = np.concatenate([rows.penalty, rows.penalty, np.zeros(len(widths))])
    columns = np.vstack([sides, -sides, pieces.reshape(len(widths), len(lower))])
    _add_columns(
        highs, cost, np.zeros(len(cost)), np.append(np.full(2 * count, np.inf), widths), columns
    )
    return highs, cost


def _add_columns(
    highs: highspy.Highs, cost: Reals, least: Reals, most: Reals, columns: Reals
) -> None:
    column, row = np.nonzero(np.abs(columns) > _NEGLIGIBLE)
    start = np.searchsorted(column, np.arange(len(cost))).astype(np.int32)
    highs.addCols(
        len(cost), cost, least, most, len(row), start, row.astype(np.int32), columns[column, row]
    )
