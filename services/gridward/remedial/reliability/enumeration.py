"""Every state with up to so many components out, each with its exact probability."""

from dataclasses import dataclass
from itertools import chain, combinations, islice
from math import comb

import numpy as np

from gridward.arrays import Reals
from gridward.progress import Progress
from gridward.remedial.reliability.problem import Problem
from gridward.remedial.reliability.states import Losses, State
from gridward.remedial.reliability.tally import Tally, net_repair_rate
from gridward.security.backends.dc import TOLERANCE_MW

_BLOCK = 10_000


@dataclass(frozen=True)
class Enumeration:
    problem: Problem
    depth: int

    @property
    def states(self) -> int:
        return sum(comb(len(self.problem.components.elements), k) for k in self._depths)

    @property
    def blocks(self) -> int:
        return -(-self.states // _BLOCK)

    @property
    def _depths(self) -> range:
        return range(min(self.depth, len(self.problem.components.elements)) + 1)

    def evaluate(self, block: int, progress: Progress) -> Tally:
        problem, unavailability = self.problem, self.problem.components.unavailability
        every = chain(*(combinations(range(len(unavailability)), k) for k in self._depths))
        losses, tally = problem.fresh()
        states = losses.in_working_order(islice(every, block * _BLOCK, (block + 1) * _BLOCK))
        all_in, odds = np.prod(1 - unavailability), unavailability / (1 - unavailability)
        for state in states:
            progress(tally.states / len(states), "Enumerating")
            probability = float(all_in * odds[list(state)].prod())
            tally.states += 1
            tally.weight += probability
            if losses.at(state, problem.highest_level)[0]:
                loss = _by_level(losses, state, problem.distinct_levels[0])
                rate = net_repair_rate(problem.components, state)
                tally.blame(
                    state, losses.name(state), problem.over_curve(tally, probability, loss, rate)
                )
        return tally


def _by_level(losses: Losses, state: State, levels: Reals) -> Reals:
    """The loss at each level of load, from few solves.

    The total is convex in the level, so where a middle point lies on the chord, all of it does.
    """
    loss = np.empty((len(levels), len(losses.none)))
    for end in (0, -1):
        loss[end] = losses.at(state, float(levels[end]))
    spans = [(0, len(levels) - 1)]
    while spans:
        low, high = spans.pop()
        if high - low > 1:
            along = (levels[low:high] - levels[low]) / (levels[high] - levels[low])
            loss[low:high] = loss[low] + along[:, None] * (loss[high] - loss[low])
            middle = (low + high) // 2
            solved = losses.at(state, float(levels[middle])) if loss[high, 0] else losses.none
            if np.abs(solved - loss[middle]).max() > TOLERANCE_MW:
                loss[middle] = solved
                spans += [(low, middle), (middle, high)]
    return loss
