"""Weighted sums over states, and the indices that follow from them.

Frequency needs no sequence of events. Among the states that lose load, every failure that leads
from one to another is matched by a repair that leads back. So the sum over them of probability
times (repair rates of what is out, less failure rates of what is in) leaves just the crossings
into loss of load. That holds for the system, where a failure never helps; for a bus or a class it
is an approximation. With a load curve, the hours in which the load's own rise starts a loss add.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gridward.arrays import Reals
from gridward.remedial.reliability.components import Components
from gridward.remedial.reliability.states import State
from gridward.v1.remedial_pb2 import ReliabilityBlock

PROBABILITY, LOSS, LOSS_SQUARED, CROSSINGS, CROSSINGS_SQUARED = range(5)
_KEPT_OUTAGES = 200


@dataclass
class Tally:
    sums: Reals
    """By the five kinds above, and by zone."""
    by_element: Reals
    states: int = 0
    weight: float = 0
    by_outage: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    running: list[float] = field(default_factory=list)
    """Triples of samples, loss and squared loss, for the plot of convergence."""

    @classmethod
    def empty(cls, zones: int, components: Components) -> Self:
        return cls(np.zeros((5, zones)), np.zeros(len(components.elements)))

    def add(self, weight: Reals, loss: Reals, crossings: Reals) -> None:
        """Rows of `loss` and `crossings` are by zone, one for each weight."""
        kinds = np.array([loss > 0, loss, loss**2, crossings, crossings**2])
        self.sums += (weight[:, None] * kinds).sum(1)

    def blame(self, state: State, name: str, weighted_loss: float) -> None:
        self.by_element[list(state)] += weighted_loss
        self.by_outage[name] += weighted_loss

    def block(self, number: int) -> ReliabilityBlock:
        return ReliabilityBlock(
            number=number,
            states=self.states,
            weight=self.weight,
            sums=self.sums.ravel().tolist(),
            by_element=self.by_element.tolist(),
            by_outage=dict(self.worst_outages(_KEPT_OUTAGES)),
            running=self.running,
        )

    def absorb(self, block: ReliabilityBlock) -> None:
        so_far = [self.states, self.sums[LOSS, 0], self.sums[LOSS_SQUARED, 0]]
        self.running += (np.reshape(block.running, (-1, 3)) + so_far).ravel().tolist()
        self.states += block.states
        self.weight += block.weight
        self.sums += np.reshape(block.sums, self.sums.shape)
        self.by_element += block.by_element
        for name, loss in block.by_outage.items():
            self.by_outage[name] += loss

    def worst_outages(self, most: int) -> list[tuple[str, float]]:
        return sorted(self.by_outage.items(), key=lambda item: (-item[1], item[0]))[:most]

    def relative_error(self) -> float:
        """Of the system's EDNS, when the weights count samples."""
        loss, squared = self.sums[LOSS, 0], self.sums[LOSS_SQUARED, 0]
        return (
            float(standard_error(loss, squared, self.states) * self.states / loss)
            if loss
            else np.inf
        )


def standard_error(total: Reals, squares: Reals, count: Reals | int) -> Reals:
    """Of the mean of `count` samples."""
    variance = np.maximum(squares / count - (total / count) ** 2, 0)
    return np.asarray(np.sqrt(variance / np.maximum(count - 1, 1)))


def net_repair_rate(components: Components, state: State) -> float:
    out = list(state)
    rates = components.failure_rate
    return float((components.repair_rate[out] + rates[out]).sum() - rates.sum())
