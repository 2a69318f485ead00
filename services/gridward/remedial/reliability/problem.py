"""What every method of working out reliability starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.remedial.reliability.components import HOURS_A_YEAR, Components
from gridward.remedial.reliability.states import Losses
from gridward.remedial.reliability.tally import Tally
from gridward.remedial.system import System

_HOURS_A_WEEK = 168


@dataclass(frozen=True, eq=False)
class Problem:
    system: System
    components: Components
    curve: Reals
    """Each hour's load level, as a cycle. A single 1 at peak."""

    @property
    def hours(self) -> int:
        """Of a year: the curve's own if it has 52 weeks or a leap day. Any other curve repeats."""
        whole_year = abs(len(self.curve) - HOURS_A_YEAR) <= _HOURS_A_WEEK
        return len(self.curve) if whole_year else HOURS_A_YEAR

    @cached_property
    def highest_level(self) -> float:
        """A state that loses no load at this level loses none at a lower one."""
        return float(self.curve.max())

    def fresh(self) -> tuple[Losses, Tally]:
        losses = Losses(self.system, self.components)
        return losses, Tally.empty(len(losses.none), self.components)

    def over_curve(self, tally: Tally, weight: float, loss: Reals, net_repair_rate: float) -> float:
        """Add a state for every hour, given its loss by distinct level. Returns its EDNS."""
        level, hours = self.distinct_levels[1:]
        lost = loss > 0
        begins = np.zeros(loss.shape)
        np.add.at(begins, level, lost[level] & ~lost[np.roll(level, 1)])
        share = weight * hours / len(self.curve)
        tally.add(share, loss, lost * net_repair_rate + begins / hours[:, None])
        return float(share @ loss[:, 0])

    @cached_property
    def distinct_levels(self) -> tuple[Reals, Indices, Indices]:
        """In rising order; each hour's place among them; and how many hours each has."""
        return np.unique(self.curve, return_inverse=True, return_counts=True)
