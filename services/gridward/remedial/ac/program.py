"""One linear program: the cheapest amounts that bring linearised quantities inside their bands."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridward.arrays import Reals

ZERO = 1e-6
_NEGLIGIBLE = 1e-7


class Rows(NamedTuple):
    """`lower <= matrix @ amounts <= upper`, or else each 1 beyond costs `penalty`."""

    matrix: Reals
    lower: Reals
    upper: Reals
    penalty: Reals


class Answer(NamedTuple):
    amounts: Reals
    beyond: Reals
    """By row: how far it is left outside its band."""
    prices: Reals
    """By row: what 1 more of its bound would cost."""
    cost: float
    """With the penalties."""


def solve(rows: Rows, cost_up: Reals, cost_down: Reals, lower: Reals, upper: Reals) -> Answer:
    """Each amount has a variable for each way that it can go, and each row one for each side."""
    rising, falling, count = np.flatnonzero(upper > 0), np.flatnonzero(lower < 0), len(rows.lower)
    eye, none = np.eye(count), np.zeros(count)
    dense = np.hstack([rows.matrix[:, rising], -rows.matrix[:, falling], eye, -eye])
    matrix = sparse.csc_array(np.where(np.abs(dense) > _NEGLIGIBLE, dense, 0))
    cost = np.concatenate([cost_up[rising], cost_down[falling], rows.penalty, rows.penalty])
    least = np.maximum(np.concatenate([lower[rising], -upper[falling], none, none]), 0)
    most = np.concatenate([upper[rising], -lower[falling], none + np.inf, none + np.inf])
    highs = highspy.Highs()
    for option in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
        highs.setOptionValue(*option)
    no_entries = np.empty(0, np.int32)
    highs.addRows(count, rows.lower, rows.upper, 0, no_entries, no_entries, np.empty(0))
    pattern = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    highs.addCols(len(cost), cost, least, most, matrix.nnz, *pattern, matrix.data)
    highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"HiGHS ended with {status.name}")
    solution = highs.getSolution()
    found, amounts = np.array(solution.col_value), np.zeros(len(lower))
    found[found < ZERO] = 0
    up, down, below, above = np.split(found, np.cumsum([len(rising), len(falling), count]))
    amounts[rising] += up
    amounts[falling] -= down
    return Answer(amounts, below + above, np.array(solution.row_dual), float(cost @ found))
