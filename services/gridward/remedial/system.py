"""A grid's DC base case, with all that its remedies need."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gridward.arrays import Reals
from gridward.errors import InvalidInputError
from gridward.loadflow import AcSolver
from gridward.network import Grid
from gridward.remedial.distances import Distances
from gridward.remedial.options import Options, options_of
from gridward.security.backends.dc import DcEngine
from gridward.security.limits import Limits
from gridward.text.assumptions import start_from_limits
from gridward.v1.remedial_pb2 import RemedyOptions

_ONLY_IN_AC = (
    "most_generators",
    "most_controls",
    "least_move_mw",
    "controls",
    "forbidden_actions",
    "forbidden_elements",
    "movable_generators",
    "include_surroundings",
)


class System(DcEngine):
    def __init__(self, grid: Grid, options: Options, with_contingencies: bool = True) -> None:
        super().__init__(grid, options.quantities, with_contingencies)
        self.options = options
        self.distances = Distances(grid)
        self._with_contingencies = with_contingencies

    def notes(self) -> Iterator[str]:
        if generators := self.dispatched_beyond_limits():
            yield start_from_limits(generators)

    def limit_mw(self, after_outage: bool) -> Reals:
        """By branch; infinite where there is none."""
        limit_set = self.limits.post_contingency if after_outage else self.limits.normal
        return np.asarray(limit_set.limit.upper * self.grid.base_mva)

    @cached_property
    def ac_solver(self) -> AcSolver:
        return AcSolver(self.grid)

    @cached_property
    def ac_limits(self) -> Limits:
        return self.quantities.limits(with_contingencies=self._with_contingencies)


def dc_system(grid: Grid, given: RemedyOptions, with_contingencies: bool = True) -> System:
    for field, _ in given.ListFields():
        if field.name in _ONLY_IN_AC:
            raise InvalidInputError(field.name, "only an AC remedy takes this. Add --ac.")
    return System(grid, options_of(grid, given), with_contingencies)
