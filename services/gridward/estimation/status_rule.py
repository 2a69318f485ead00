"""When to blame a switch's status, and not the meters. Feeders and balanced networks share this.

Each account of the measurements has a cost, counted in bad measurements:

    cost = unexplained + (chi_square - degrees_of_freedom) / limit^2

`unexplained` counts those that were dropped, and those that read non-zero on something open or
dead. `limit` is the normalised residual of a bad measurement. So the two terms are in one unit: a
measurement is dropped just when that takes more than `limit^2` from chi-square.
"""

_GAIN = 1.5
"""What a status must explain. It is above 1, so that one measurement alone never accuses it."""
COST_OF_NO_FIT = 2 * _GAIN
"""Where no state fits the case, another status is believed if it leaves one bad measurement."""


def cost(unexplained: int, excess_chi_square: float, limit: float) -> float:
    return unexplained + excess_chi_square / limit**2


def may_accuse(unexplained: int, fits: bool, case_cost: float) -> bool:
    """Whether there is enough amiss for a status to be named. `fits` is the chi-square test."""
    return unexplained >= 2 or (not fits and case_cost >= 1 + _GAIN)


def is_clearly_better(other_cost: float, case_cost: float) -> bool:
    """It must also explain most of what is amiss, or it may only mimic some other fault."""
    return other_cost < min(case_cost - _GAIN, case_cost / 2)


def is_about_as_good(other_cost: float, best_cost: float) -> bool:
    return other_cost < best_cost + 1
