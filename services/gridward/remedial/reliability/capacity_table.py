"""Generation adequacy alone, exactly, from the table of available capacity."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Reals
from gridward.errors import InvalidInputError
from gridward.progress import Progress
from gridward.remedial.reliability.problem import Problem
from gridward.remedial.reliability.tally import CROSSINGS, LOSS, PROBABILITY, Tally
from gridward.security.backends.dc import TOLERANCE_MW

_MAX_ROWS = 2_000_000


@dataclass(frozen=True)
class CapacityTable:
    """A shortfall falls on the classes in order, and within a class on all buses alike."""

    problem: Problem
    blocks: int = 1

    def evaluate(self, block: int, progress: Progress) -> Tally:
        problem, system = self.problem, self.problem.system
        losses, tally = problem.fresh()
        capacity, probability, frequency = self._table(losses.generator_capacity, progress)
        below, weighted, crossing = (
            np.append(0, np.cumsum(column))
            for column in (probability, probability * capacity, frequency)
        )

        def short_of(load: Reals) -> Reals:
            """Probability, expected shortfall and crossings an hour, over the load curve."""
            rows = np.searchsorted(capacity, load - TOLERANCE_MW)
            begins = np.maximum(below[rows] - np.roll(below[rows], 1), 0)
            by_hour = np.array(
                [below[rows], load * below[rows] - weighted[rows], crossing[rows] + begins]
            )
            return np.asarray(by_hour.mean(1))

        # A class loses load once capacity is short of that class and all that outrank it.
        amounts = system.load[:, None] * system.options.shares
        totals = amounts.sum(0)
        steps = np.array([short_of(problem.curve * totals[k:].sum()) for k in range(4)])
        by_class = steps[:3] * (totals > 0)[:, None]
        by_class[:, 1] -= steps[1:, 1] * (totals > 0)
        at_buses = amounts[losses.load_buses]
        by_bus = by_class[np.argmax(at_buses > 0, 1)]
        by_bus[:, 1] = at_buses @ np.divide(by_class[:, 1], totals, np.zeros(3), where=totals > 0)
        tally.sums[[PROBABILITY, LOSS, CROSSINGS]] = np.vstack([steps[:1], by_class, by_bus]).T
        tally.states, tally.weight = int(np.count_nonzero(probability)), 1
        return tally

    def _table(self, generator_capacity: Reals, progress: Progress) -> tuple[Reals, Reals, Reals]:
        """Each capacity, its probability, and that times its net repair rate."""
        system, components = self.problem.system, self.problem.components
        if len(unlimited := np.flatnonzero(np.isinf(generator_capacity))):
            name = system.grid.generators.names[unlimited[0]]
            raise InvalidInputError(name, "it has no p_max_mw, so generation is never short.")
        failing = [k for k, element in enumerate(components.elements) if element.kind == "gen"]
        sizes = generator_capacity[[components.elements[k].position for k in failing]]
        whole = [s for s in (1, 0.1, 0.01) if np.allclose(sizes / s, np.round(sizes / s), 0, 1e-6)]
        step = max(whole[0] if whole else 1e-3, sizes.sum() / _MAX_ROWS)
        rows = np.round(sizes / step).astype(int)
        probability, frequency = np.zeros((2, rows.sum() + 1))
        probability[0] = 1
        for done, (k, size) in enumerate(zip(failing, rows, strict=True)):
            progress(done / len(failing), "Building the capacity table")
            out = components.unavailability[k]
            moves = out * components.repair_rate[k] * probability
            frequency = out * frequency + moves + np.roll((1 - out) * frequency - moves, size)
            probability = out * probability + np.roll((1 - out) * probability, size)
        certain = generator_capacity.sum() - sizes.sum() + system.embedded.sum()
        return certain + step * np.arange(len(probability)), probability, frequency
