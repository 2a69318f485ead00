"""One run's numerical state, and the Python side of stepping it."""

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.devices import System
from gridward.devices.engine import network_equations
from gridward.devices.engine.autodiff import Slots
from gridward.dynamics import trapezoid
from gridward.dynamics.trapezoid import Equations, Matrix, Work
from gridward.sparse import Assembly, SingularError, SparseLU

_MOST_REPIVOTS = 4


class Integrator:
    def __init__(self, system: System) -> None:
        grid, size, entries = system.point.grid, system.size, system.tape.entries.astype(np.int64)
        self._tape, self._discrete = system.tape, system.discrete
        self._differential = system.differential
        self.memory = system.memory.copy()
        self.voltage: Complexes = self.memory[: 2 * len(grid.buses)].view(np.complex128)
        """Each bus's voltage now."""

        self._admittance = Assembly(*network_equations.bus_pairs(grid), len(grid.buses))
        columns = np.repeat(np.arange(len(grid.buses)), np.diff(self._admittance.indptr))
        pairs = np.array([self._admittance.indices, columns])
        self._equations = Equations(
            self.memory,
            np.zeros(size, np.uint8),
            system.limits.astype(np.uint32),
            np.ascontiguousarray(2 * pairs.T, np.uint32),
            np.zeros(len(columns), np.complex128),
            np.empty(0, np.uint32),
            np.empty(0),
        )

        rows, columns = np.hstack([entries[:, 2:].T, network_equations.real_places(*pairs)])
        by_unknown, every = columns < size, np.arange(size)
        self._pattern = Assembly(
            np.append(every, rows[by_unknown]), np.append(every, columns[by_unknown]), size
        )
        # Derivatives by constant inputs go to one spare place, after the matrix's own.
        place = np.full(len(rows), len(self._pattern.indices))
        place[by_unknown] = self._pattern.slot[size:]
        self._matrix = Matrix(
            np.zeros(len(rows)),
            np.column_stack([rows, place]).astype(np.uint32),
            self._pattern.slot[:size].astype(np.uint32),
            np.zeros(len(self._pattern.indices) + 1),
            np.zeros(len(self.memory)),
        )
        stand_in = np.append(np.full(size, 1e6), np.ones(np.count_nonzero(by_unknown)))
        self._lu = SparseLU(self._pattern.matrix(stand_in))
        rate, weight, f, correction = np.zeros((4, size))
        past, stopped = np.zeros((3, size)), np.zeros(size, np.bool_)
        updated = np.zeros(len(system.discrete.targets))
        self._work = Work(np.zeros(5), past, rate, weight, f, correction, stopped, updated)

    @property
    def time(self) -> float:
        return float(self._work.clock[trapezoid.TIME])

    @property
    def commanded(self) -> bool:
        """Whether a discrete controller is waiting for a command to be carried out."""
        return bool(self.memory[self._discrete.given].any())

    def rewire(self, admittances: Complexes, held: Flags) -> None:
        """Take new `network_equations.admittances`, and which unknowns keep their present value."""
        y, kind = self._equations.y, self._equations.kind
        y[:] = 0
        np.add.at(y, self._admittance.slot, admittances)
        self._matrix.jacobian[len(self._tape.entries) :] = network_equations.real_entries(y)
        kind[:] = np.where(held, trapezoid.HELD, self._differential * trapezoid.DIFFERENTIAL)
        self._work.clock[trapezoid.MATRIX_STEP] = -1

    def ramp(self, slots: Indices, rates: Reals) -> None:
        """From now on, change constant inputs at these further rates per second."""
        old = self._equations
        slots, which = np.unique(np.append(old.ramp_slots, slots), return_inverse=True)
        total = np.bincount(which, np.append(old.ramp_rates, rates)).astype(np.float64)
        self._equations = old._replace(ramp_slots=slots.astype(np.uint32), ramp_rates=total)

    def settle(self) -> bool:
        """Solve the algebraic unknowns after an event. False if they have no solution."""
        return self.advance(np.array([self.time]), np.empty(0, np.uint32), np.empty((1, 0)))[1]

    def advance(self, times: Reals, watched: Slots, rows: Reals) -> tuple[int, bool]:
        """Step to each time and fill its row.

        Returns how many were reached, and whether the solution holds. A command stops it early.
        """
        reached = repivots = 0
        while True:
            tapes = self._tape, self._discrete
            state = *tapes, self._equations, self._matrix, self._lu.factors, self._work
            more, status = trapezoid.advance(*state, times[reached:], watched, rows[reached:])
            reached, repivots = reached + more, 1 if more else repivots + 1
            if status != trapezoid.POOR_PIVOTS or repivots > _MOST_REPIVOTS or not self._repivot():
                return reached, status in (trapezoid.SOLVED, trapezoid.COMMANDED)

    def _repivot(self) -> bool:
        pattern = self._pattern
        parts = self._matrix.data[:-1], pattern.indices, pattern.indptr
        try:
            self._lu = SparseLU(sparse.csc_array(parts, shape=(pattern.size, pattern.size)))
        except SingularError:
            return False
        return True
