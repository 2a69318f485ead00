"""The ITI (CBEMA) curve: the voltage events that ordinary equipment rides through."""

from itertools import pairwise
from math import inf, log

# Corners, as seconds and pu. Between them the curve is straight against the logarithm of time.
UPPER = [
    (1e-6, 5.0),
    (1.67e-4, 5.0),
    (1e-3, 2.0),
    (3e-3, 1.4),
    (3e-3, 1.2),
    (0.5, 1.2),
    (0.5, 1.1),
    (inf, 1.1),
]
LOWER = [
    (1e-6, 0.0),
    (0.02, 0.0),
    (0.02, 0.7),
    (0.5, 0.7),
    (0.5, 0.8),
    (10, 0.8),
    (10, 0.9),
    (inf, 0.9),
]


def _limit(curve: list[tuple[float, float]], duration_s: float) -> float:
    for (start, first), (end, last) in pairwise(curve):
        if duration_s <= end + 1e-12:
            return (
                first
                if first == last
                else first + (last - first) * log(duration_s / start) / log(end / start)
            )
    return curve[-1][1]


def within_iti(magnitude_pu: float, duration_s: float) -> bool:
    return bool(_limit(LOWER, duration_s) <= magnitude_pu <= _limit(UPPER, duration_s))
