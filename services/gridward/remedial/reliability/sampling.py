"""Monte Carlo sampling of states and hours.

Samples come in blocks. A block's numbers depend on the seed and its own number alone, so it does
not matter which worker draws it.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gridward.arrays import Reals
from gridward.progress import Progress
from gridward.remedial.reliability.problem import Problem
from gridward.remedial.reliability.states import State
from gridward.remedial.reliability.tally import Tally, net_repair_rate

_DRAWS_A_BLOCK = 7_500_000
"""Samples times components. A large block meets more of its states again, and solves fewer."""
_SMALLEST_BLOCK, _LARGEST_BLOCK = 500, 100_000
_PLOTTED_A_BLOCK = 10


@dataclass(frozen=True)
class Sampling:
    problem: Problem
    samples: int
    seed: int
    may_stop_early: bool
    """Then the blocks are a tenth of the size, as a run stops only at the end of one."""

    @property
    def block_size(self) -> int:
        size = _DRAWS_A_BLOCK // max(len(self.problem.components.elements), 1)
        return min(max(size, _SMALLEST_BLOCK), _LARGEST_BLOCK) // (10 if self.may_stop_early else 1)

    @property
    def blocks(self) -> int:
        return -(-self.samples // self.block_size)

    def draw(self, block: int) -> tuple[dict[State, list[int]], list[int]]:
        """The samples in each state, and each sample's hour."""
        count = min(self.block_size, self.samples - block * self.block_size)
        random = np.random.default_rng([self.seed, block])
        unavailability = self.problem.components.unavailability
        sample, component = np.nonzero(random.random((count, len(unavailability))) < unavailability)
        edges, out = np.searchsorted(sample, np.arange(count + 1)).tolist(), component.tolist()
        found: dict[State, list[int]] = defaultdict(list)
        for k in range(count):
            found[tuple(out[edges[k] : edges[k + 1]])].append(k)
        return found, random.integers(len(self.problem.curve), size=count).tolist()

    def evaluate(self, block: int, progress: Progress) -> Tally:
        problem, curve = self.problem, self.problem.curve.tolist()
        losses, tally = problem.fresh()
        found, hours = self.draw(block)
        lost: Reals = np.zeros(len(hours))
        for done, state in enumerate(losses.in_working_order(found)):
            progress(done / len(found), "Sampling")
            if not (worst := losses.at(state, problem.highest_level))[0]:
                continue
            by_hour = defaultdict(list)
            for sample in found[state]:
                by_hour[hours[sample]].append(sample)
            for hour, samples in by_hour.items():
                loss = (
                    worst if curve[hour] == problem.highest_level else losses.at(state, curve[hour])
                )
                if loss[0]:
                    earlier = losses.at(state, curve[hour - 1]) if len(curve) > 1 else loss
                    begins = (loss > 0) & (earlier == 0)
                    crossings = (loss > 0) * net_repair_rate(problem.components, state) + begins
                    tally.add(np.array([float(len(samples))]), loss[None], crossings[None])
                    tally.blame(state, losses.name(state), len(samples) * loss[0])
                    lost[samples] = loss[0]
        tally.states = tally.weight = len(hours)
        marks = np.unique(np.linspace(0, len(hours), _PLOTTED_A_BLOCK + 1).astype(int))
        for mark in marks[marks > 0].tolist():
            tally.running += [mark, lost[:mark].sum(), (lost[:mark] ** 2).sum()]
        return tally
