"""The contingencies that a request names."""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations, islice

from gridward import request_limits
from gridward.contingency import Contingency, contingency_of
from gridward.errors import InvalidInputError, Problem, refuse
from gridward.network import Grid
from gridward.v1 import contingency_pb2

MOST_CONTINGENCIES = 20_000_000


class ContingencyList:
    """Those named, or else every single one; then every pair of them, without holding the pairs."""

    def __init__(
        self,
        grid: Grid,
        outages: Sequence[str],
        named: Sequence[contingency_pb2.Contingency] = (),
        pairs: bool = False,
        branches_only: bool = False,
    ) -> None:
        if (outages or named) and branches_only:
            raise InvalidInputError("branches_only", "it has no meaning beside a list of outages.")
        self._pairs, self._singles, problems = pairs, list[Contingency](), list[Problem]()
        for k in range(len(outages) + len(named)):
            try:
                self._singles.append(
                    Contingency.of(grid, grid.outage(outages[k], f"outages[{k}]"))
                    if (n := k - len(outages)) < 0
                    else contingency_of(grid, named[n], f"contingencies[{n}]")
                )
            except InvalidInputError as error:
                problems += error.problems
        refuse(problems)
        if not self._singles:
            self._singles = [
                Contingency.of(grid, one) for one in grid.single_outages(branches_only)
            ]
        request_limits.require_at_most("outages", "contingencies", len(self), MOST_CONTINGENCIES)

    def __len__(self) -> int:
        count = len(self._singles)
        return count + self._pairs * count * (count - 1) // 2

    def __iter__(self) -> Iterator[Contingency]:
        return self.among(range(len(self)))

    def among(self, wanted: range) -> Iterator[Contingency]:
        every = chain(zip(self._singles), combinations(self._singles, 2) if self._pairs else ())
        for first, *second in islice(every, wanted.start, wanted.stop):
            yield first.joined(second[0]) if second else first
