"""Which rows are independent, decided without rounding: in whole numbers modulo a prime."""

import numpy as np

from gridward.arrays import Flags, Indices
from gridward.compiled import kernel
from gridward.sparse.fronts import Fronts, Rows

PRIME = 2**31 - 1


class Echelon:
    """The span of the rows added so far, as at most one row that leads with 1 in each column."""

    def __init__(self, fronts: Fronts) -> None:
        front = fronts.of_column
        begin = fronts.start[front] + np.arange(len(front)) - fronts.first[front]
        start = np.append(0, np.cumsum(fronts.start[front + 1] - begin))
        self._rows = (fronts.member, begin, start, np.zeros(start[-1], np.int64))

    def add(self, rows: Rows, values: Indices, chosen: Indices) -> Flags:
        """Add the chosen rows in turn, and say which of them widened the span."""
        return _add(*self._rows, rows, values, chosen)

    def null_vector(self) -> Indices:
        """A vector at right angles to the span and, but for 1 chance in 2e9, to no other row."""
        vector = np.random.default_rng(0).integers(1, PRIME, len(self._rows[1]))
        _complete(*self._rows, vector)
        return vector


@kernel
def _reciprocal(value: int) -> int:
    """By Fermat's little theorem."""
    result, power = 1, PRIME - 2
    while power:
        if power & 1:
            result = result * value % PRIME
        value, power = value * value % PRIME, power >> 1
    return result


@kernel
def _add(
    member: Indices,
    begin: Indices,
    start: Indices,
    kept: Indices,
    rows: Rows,
    values: Indices,
    chosen: Indices,
) -> Flags:
    size = len(begin)
    row, widened = np.zeros(size, np.int64), np.zeros(len(chosen), np.bool_)
    missing = size - np.count_nonzero(kept[start[:-1]])
    for k, i in enumerate(chosen):
        if not missing:
            break
        lead = size
        for p in range(rows.start[i], rows.start[i + 1]):
            if values[p]:
                row[rows.column[p]], lead = values[p], min(lead, rows.column[p])
        while lead < size:
            at, shift, factor, lead = lead, begin[lead] - start[lead], row[lead], size
            if not kept[start[at]]:
                factor, widened[k], missing = _reciprocal(factor), True, missing - 1
            for p in range(start[at], start[at + 1]):
                column = member[p + shift]
                if widened[k]:
                    kept[p], row[column] = row[column] * factor % PRIME, 0
                elif kept[p]:
                    row[column] = (row[column] + (PRIME - factor) * kept[p]) % PRIME
                if row[column]:
                    lead = min(lead, column)
    return widened


@kernel
def _complete(
    member: Indices, begin: Indices, start: Indices, kept: Indices, vector: Indices
) -> None:
    for at in range(len(begin) - 1, -1, -1):
        if kept[start[at]]:
            total = 0
            for p in range(start[at] + 1, start[at + 1]):
                total += kept[p] * vector[member[p + begin[at] - start[at]]] % PRIME
            vector[at] = -total % PRIME
