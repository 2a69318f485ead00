"""The unbalanced power flow at fixed taps, by current injection.

The nodal matrix holds the sources' impedances and each load's rated admittance, and is factorised
once. Each step injects what the loads draw beyond that admittance. It needs no radial network and
no balanced start, and a step costs one sparse solve.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Flags, Indices, sum_by
from gridward.compiled import kernel
from gridward.errors import NoSolutionError
from gridward.phases.loads import Loads, admittances
from gridward.phases.model import FeederModel, Positions
from gridward.phases.nodes import EARTH
from gridward.sparse import Factors, SingularError, SparseLU, solve

TOLERANCE = 1e-8  # pu
_ROUNDING = 1e-6  # A delta's voltage to earth rests on stray admittances, and is no surer.
_MOST_STEPS = 400
_MISRATED = 1.25  # A factor; a rating between lines that is meant to earth is out by 1.73.


@dataclass(frozen=True, eq=False)
class PhaseFlow:
    model: FeederModel
    positions: Positions
    voltage: Complexes
    """By node."""
    currents: Complexes
    """By end, into its element."""
    load_currents: Complexes
    """By leg of a load or generator, from its start to its end."""
    iterations: int = 0

    @cached_property
    def end_voltages(self) -> Complexes:
        return np.append(self.voltage, 0)[self.model.ends.node]

    @cached_property
    def powers(self) -> Complexes:
        """By end, into its element."""
        return np.asarray(self.end_voltages * self.currents.conj())

    @cached_property
    def load_powers(self) -> Complexes:
        return np.asarray(self.model.loads.across(self.voltage) * self.load_currents.conj())

    @cached_property
    def misrated(self) -> Flags:
        """By leg of a load or generator: whether it is supplied, but far from its rated voltage."""
        loads = self.model.loads
        ratio = abs(loads.across(self.voltage)) / loads.rated
        return self.model.supplied & ((ratio > _MISRATED) | (ratio * _MISRATED < 1))

    @property
    def losses(self) -> float:
        return float(self.powers.real.sum())


class PhaseSolver:
    """Solves one feeder at any positions and demand, and keeps what these have in common."""

    def __init__(self, model: FeederModel) -> None:
        if not model.supplies:
            raise NoSolutionError("The feeder has no source in service.")
        self.model, size, loads = model, len(model.nodes), model.loads
        self._rated = (loads.demand() * (loads.sign > 0)).conj() / loads.rated**2
        self._norton = np.zeros(size, np.complex128)
        rows, columns = ([model.ends.node[ends]] for ends in model.entry_ends)
        rows += [loads.start, loads.end, loads.start, loads.end, np.arange(size)]
        columns += [loads.start, loads.end, loads.end, loads.start, np.arange(size)]
        for supply in model.supplies:
            np.add.at(self._norton, supply.nodes, supply.admittance @ supply.emf)
            rows.append(supply.nodes.repeat(len(supply.nodes)))
            columns.append(np.tile(supply.nodes, len(supply.nodes)))
        row, column = np.concatenate(rows), np.concatenate(columns)
        self._kept: Indices = np.flatnonzero((row != EARTH) & (column != EARTH))
        keys, self._slot = np.unique((column * size + row)[self._kept], return_inverse=True)
        self._pattern = keys % size, np.searchsorted(keys, size * np.arange(size + 1))
        self._lu: SparseLU | None = None
        self._at: Positions | None = None

    def _factorised(self, positions: Positions) -> SparseLU:
        if self._lu and self._at and all(map(np.array_equal, positions, self._at)):
            return self._lu
        model, by_leg, self._at = self.model, self._rated, None
        self._between_ends = model.between_ends(positions)
        values = [self._between_ends.data, by_leg, by_leg, -by_leg, -by_leg, model.leakage]
        values += [supply.admittance.ravel() for supply in model.supplies]
        data = sum_by(self._slot, np.concatenate(values)[self._kept], len(self._pattern[0]))
        try:
            if self._lu is None:
                shape = (len(model.nodes),) * 2
                self._lu = SparseLU(sparse.csc_array((data, *self._pattern), shape))
            else:
                self._lu.update(data)
        except SingularError:
            cause = "a part of it has no path for current, or resonates at its nominal frequency"
            raise NoSolutionError(f"The feeder has no solution: {cause}.") from None
        self._at = Positions(positions.taps.copy(), positions.steps.copy())
        return self._lu

    def solve(
        self,
        positions: Positions,
        demand: Complexes | None = None,
        start: Complexes | None = None,
        tolerance: float = TOLERANCE,
    ) -> PhaseFlow:
        model, loads, lu = self.model, self.model.loads, self._factorised(positions)
        demand = self._available(loads.demand() if demand is None else demand)
        voltage = lu.solve(self._norton) if start is None else start.copy()
        steps = _iterate(lu.factors, loads, demand, self._rated, self._norton, voltage, tolerance)
        if not steps:
            node = np.argmin(np.where(model.live & (model.nodes.number <= 3), abs(voltage), np.inf))
            raise NoSolutionError(
                "The unbalanced power flow does not converge. The voltage is weakest near bus "
                f"{model.nodes.ids[model.nodes.bus[node]]}: the feeder may not carry this load."
            )
        across = loads.across(voltage)
        drawn = admittances(loads, demand, across) * across
        return PhaseFlow(model, positions, voltage, self.currents(voltage), drawn, steps)

    def impedance_times(self, injected: Complexes) -> Complexes:
        """The voltages that currents into the nodes add, at the positions last solved."""
        assert self._lu is not None
        return self._lu.solve(injected)

    def with_loads_at(self, voltage: Complexes) -> Complexes:
        """One step: the voltages that follow if the loads draw what they would at these."""
        loads, size = self.model.loads, len(voltage) + 1
        across, demand = loads.across(voltage), self._available(loads.demand())
        beyond = (admittances(loads, demand, across) - self._rated) * across
        injected = sum_by(loads.end, beyond, size) - sum_by(loads.start, beyond, size)
        return self.impedance_times(self._norton + injected[:-1])

    def _available(self, demand: Complexes) -> Complexes:
        """A generator needs a supply to work against."""
        return np.asarray(demand * (self.model.supplied | (self.model.loads.sign > 0)))

    def currents(self, voltage: Complexes) -> Complexes:
        """By end, at the positions last solved."""
        return np.asarray(self._between_ends @ np.append(voltage, 0)[self.model.ends.node])


@kernel
def _iterate(
    factors: Factors,
    loads: Loads,
    demand: Complexes,
    rated: Complexes,
    norton: Complexes,
    voltage: Complexes,
    tolerance: float,
) -> int:
    """Overwrite the voltages with the solution. Returns the steps taken, or 0 if they fail."""
    size, start, end = len(voltage), loads.start, loads.end
    now, new = np.zeros(size + 1, np.complex128), np.zeros(size + 1, np.complex128)
    across, share, last = np.empty(len(demand), np.complex128), 1.0, np.inf
    now[:size] = voltage
    for step in range(1, _MOST_STEPS + 1):
        for k in range(len(demand)):
            across[k] = now[start[k]] - now[end[k]]
        drawn = admittances(loads, demand, across)
        new[:size] = norton
        for k in range(len(demand)):
            beyond = (drawn[k] - rated[k]) * across[k]
            new[start[k]] -= beyond
            new[end[k]] += beyond
        solve(factors, new[:size])
        change = 0.0
        for k in range(size):
            move = new[k] - now[k]
            change = max(change, abs(move.real), abs(move.imag))
            voltage[k] = now[k] = now[k] + share * move
        if not np.isfinite(voltage.sum()):
            break
        if change < tolerance or last <= change < _ROUNDING:
            return step
        if change >= last and step > 5:  # It swings, so take shorter steps.
            share = max(0.7 * share, 0.2)
        last = change
    return 0
