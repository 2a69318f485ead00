"""The linear program: choose injections that balance each island and overload nothing.

Its variables are amounts at buses. A branch's limit joins it only once that limit is broken, so no
more of the PTDF is ever built than those rows. HiGHS keeps its basis from one solve to the next.
"""

from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridward.arrays import Indices, Reals
from gridward.progress import Progress, quiet
from gridward.security.backends.dc import TOLERANCE_MW
from gridward.security.backends.dc.network import DcNetwork

_ROWS_A_ROUND = 30
_ZERO_PRICE = 1e-7


class UnrelievableError(Exception):
    """No choice of the variables keeps the branches in `args[0]` within their limits."""


class Solution(NamedTuple):
    amounts: Reals
    flows: Reals
    prices: list[dict[int, float]]
    """For each objective: how much it would fall for a further MW of each binding limit."""


class Program:
    """Variable k puts `sign[k]` times its amount into `bus[k]`."""

    def __init__(
        self,
        network: DcNetwork,
        limit: Reals,
        bus: Indices,
        sign: Reals,
        progress: Progress = quiet,
    ) -> None:
        self._network, self._limit, self._bus, self._sign = network, limit, bus, sign
        self._progress = progress
        self._columns = np.arange(len(bus), dtype=np.int32)
        self._watched: Indices = np.empty(0, np.int64)
        self._injection: Reals = np.empty(0)
        self._trigger = limit + TOLERANCE_MW
        self._highs = highspy.Highs()
        for option in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
            self._highs.setOptionValue(*option)
        self._highs.addVars(len(bus), *np.zeros((2, len(bus))))
        shape = network.island_count, len(bus)
        balance = sparse.csr_array((sign, (network.island[bus], self._columns)), shape=shape)
        self._add_rows(balance, *np.zeros((2, network.island_count)))

    def solve(
        self,
        injection: Reals,
        lower: Reals,
        upper: Reals,
        objectives: Sequence[Reals],
        opening: Reals | None = None,
    ) -> Solution:
        """Minimise each objective among the optima of those before it. No cost is negative.

        `injection` is what the buses inject with all amounts at 0. `opening` is a cost whose
        optimum should be near the answer; it finds the limits that matter.
        """
        if not np.array_equal(injection, self._injection):
            self._injection, self._base_flows = injection.copy(), self._network.flows(injection)
        self._lower, self._upper = lower.copy(), upper.copy()
        unbalanced = -self._network.by_island(injection)
        low, high = self._flow_bounds(self._watched)
        self._row_lower, self._row_upper = np.append(unbalanced, low), np.append(unbalanced, high)
        self._amounts = np.full(len(lower), np.nan)
        if opening is not None:
            self._minimise(opening)
        prices: list[dict[int, float]] = []
        for cost in objectives:
            if not (least := self._at_floor(cost)):
                self._minimise(cost)
            if least or self._at_floor(cost):
                np.copyto(self._upper, self._lower, where=cost > 0)
                prices.append({})
            else:
                prices.append(self._keep_to_optima())
        return Solution(self._amounts, self._flows, prices)

    def _at_floor(self, cost: Reals) -> bool:
        """Whether all that has a cost is at its lower bound. Never so before the first solve."""
        return bool(cost @ (self._amounts - self._lower) < TOLERANCE_MW / 100)

    def _minimise(self, cost: Reals) -> None:
        highs, rows = self._highs, np.arange(len(self._row_lower), dtype=np.int32)
        highs.changeColsCost(len(cost), self._columns, cost)
        highs.changeColsBounds(len(cost), self._columns, self._lower, self._upper)
        highs.changeRowsBounds(len(rows), rows, self._row_lower, self._row_upper)
        broken = self._watched[:0]
        while True:
            self._progress(0.5, f"Solving with {len(self._watched)} branch limits")
            self._run()
            self._answer = highs.getSolution()
            before, self._amounts = self._amounts, np.array(self._answer.col_value)
            if (before == self._amounts).all() and not len(broken):
                return
            moved = np.bincount(self._bus, self._sign * self._amounts, len(self._injection))
            self._flows = self._network.flows(self._injection + moved)
            (broken,) = (np.abs(self._flows) > self._trigger).nonzero()
            if not len(broken):
                return
            worst = np.argsort(self._limit[broken] - np.abs(self._flows[broken]))
            self._watch(broken[worst[:_ROWS_A_ROUND]])

    def _run(self) -> None:
        for _ in range(2):
            self._highs.run()
            if (status := self._highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                return
            self._highs.clearSolver()  # A warm start can stall where a cold one does not.
        if status == highspy.HighsModelStatus.kInfeasible and len(self._watched):
            raise UnrelievableError(self._watched)
        raise ArithmeticError(f"HiGHS ended with {status.name}")

    def _keep_to_optima(self) -> dict[int, float]:
        """By complementary slackness, all that has a price is the same at every optimum."""
        held = np.abs(self._answer.col_dual) > _ZERO_PRICE
        self._lower[held] = self._upper[held] = self._amounts[held]
        price = np.abs(self._answer.row_dual)
        tight = np.flatnonzero(price > _ZERO_PRICE)
        self._row_lower[tight] = self._row_upper[tight] = np.array(self._answer.row_value)[tight]
        first = self._network.island_count
        return {int(self._watched[row - first]): float(price[row]) for row in tight if row >= first}

    def _watch(self, branches: Indices) -> None:
        low, high = self._flow_bounds(branches)
        factors = self._network.transfer_factors(branches)[:, self._bus] * self._sign
        self._add_rows(sparse.csr_array(np.where(np.abs(factors) > 1e-9, factors, 0)), low, high)
        self._row_lower = np.append(self._row_lower, low)
        self._row_upper = np.append(self._row_upper, high)
        self._watched = np.append(self._watched, branches)
        self._trigger[branches] = np.inf

    def _flow_bounds(self, branches: Indices) -> tuple[Reals, Reals]:
        limit, flow = self._limit[branches], self._base_flows[branches]
        return -limit - flow, limit - flow

    def _add_rows(self, rows: sparse.csr_array, lower: Reals, upper: Reals) -> None:
        pattern = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self._highs.addRows(len(lower), lower, upper, rows.nnz, *pattern, rows.data)
