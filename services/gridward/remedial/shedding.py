"""The load that can be shed, and the order in which it goes."""

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.remedial.system import System


class Shedding:
    """One variable for each class of load at each bus."""

    def __init__(self, system: System) -> None:
        amounts = system.load[:, None] * system.options.shares
        self.bus, self.load_class = np.nonzero(amounts)
        self.available: Reals = amounts[self.bus, self.load_class]
        self._shape, self._weights = amounts.shape, system.options.weights

    def objectives(self, levels: Indices) -> list[Reals]:
        """Least MW; then least critical, and firm; then least far away, and next door."""
        level = levels[self.bus]
        if self._weights is not None:
            return [self._weights[self.load_class, level] / self._weights.min()]
        groups = [self.load_class == 2, self.load_class == 1, level == 2, level == 1]
        notable = [group * 1.0 for group in groups if group.any() and not group.all()]
        return [np.ones(len(level)), *notable]

    def by_bus_and_class(self, amounts: Reals) -> Reals:
        shed = np.zeros(self._shape)
        shed[self.bus, self.load_class] = amounts
        return shed
