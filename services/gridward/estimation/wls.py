"""Weighted least squares by Gauss-Newton steps, each solved by an orthogonal factorisation."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Indices, Reals, sum_by
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind, Model, Probes
from gridward.estimation.observability import Coverage
from gridward.loadflow import dc_model
from gridward.sparse.covariance import Covariance
from gridward.sparse.fronts import Rows
from gridward.sparse.qr import SparseQR
from gridward.sparse.qr_plan import plan_of

_TOLERANCE = 1e-5  # pu or radians
MOST_STEPS = 40
_PATIENCE = 6  # Steps after which one that fails to shrink is taken for an oscillation.
_LONGEST_STEP = 0.3  # of a voltage magnitude
_COLLAPSED = 0.01  # pu


class Quantities(Protocol):
    """Some functions of a state, of a balanced network or of a feeder."""

    kind: Indices
    rows: Rows

    def linearise(self, state: Reals) -> tuple[Reals, Reals]: ...
    def matrix(self, derivatives: Reals) -> sparse.csr_array: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """The last step of a solve. Its arrays hold the used measurements alone."""

    converged: bool
    steps: int
    state: Reals
    linearised_at: Reals
    probes: Quantities
    """The measurements, then the constraints."""
    derivatives: Reals
    qr: SparseQR
    value: Reals
    sigma: Reals
    weight: Reals
    """1 for a measurement that counts in full, and 0 for one that was dropped."""
    residual: Reals

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.qr)

    @cached_property
    def variances(self) -> Reals:
        """Of the fitted values of its own probes."""
        return self.covariance.variances(self.probes.rows, self.derivatives)

    @property
    def chi_square(self) -> float:
        return float(self.weight @ (self.residual / self.sigma) ** 2)

    @property
    def degrees_of_freedom(self) -> int:
        return max(len(self.probes.kind) - int(np.sum(self.weight == 0)) - self.state.size, 0)

    def sigmas(self, probes: Quantities) -> Reals:
        """The standard deviations of any quantities of the state."""
        derivatives = probes.linearise(self.linearised_at)[1]
        return np.sqrt(self.covariance.variances(probes.rows, derivatives))


class Descent:
    """Says how much of each Gauss-Newton step to take, and when the state has stopped.

    It has once a step is within tolerance. Where small steps shrink fast the next is foreseen, and
    is saved if it is far within both the tolerance and the finest of the measurements' `sigma`.
    """

    def __init__(self, sigma: Reals) -> None:
        self.count, self.settled = 0, False
        self._share, self._last = 1.0, np.inf
        self._needless = min(_TOLERANCE / 10, sigma.min(initial=1) / 1000)

    def share_of(self, size: float, rise: float) -> float:
        """`size` is the step's largest part, and `rise` its largest change of a voltage."""
        self.count += 1
        if self.count > _PATIENCE and size > 0.9 * self._last:
            self._share = max(self._share / 2, 1 / 16)
        is_small = self.count > 1 and size < 10 * _TOLERANCE
        foreseen = is_small and size**2 / self._last < self._needless
        self.settled, self._last = bool(foreseen or self._share * size < _TOLERANCE), size
        return min(self._share, _LONGEST_STEP / max(rise, _LONGEST_STEP))


class Wls:
    """Fits any values of one set of meters."""

    def __init__(self, model: Model, meters: Measurements, coverage: Coverage) -> None:
        self.model, self.coverage = model, coverage
        self.used: Indices = np.flatnonzero(coverage.used)
        self._flat = model.kept(partial(_no_load_angles, model))
        kind, terminal, self._held = _constraints(model, coverage, self._flat)
        self.probes = Probes(
            model,
            np.append(meters.kind[self.used], kind),
            np.append(meters.terminal[self.used], terminal),
        )
        self._plan = plan_of(model.fronts, self.probes.rows)
        size = np.maximum.reduceat(abs(model.terminals.data), model.rows.start[:-1])
        self._rounding = 1e-14 * size[terminal]
        kind, terminal = self.probes.kind, self.probes.terminal
        self._angles = np.flatnonzero(kind == Kind.ANGLE)
        self._currents = np.flatnonzero((kind > Kind.Q) & model.is_current(terminal))

    def solve(self, measurements: Measurements, weight: Reals, start: Reals | None = None) -> Fit:
        """From `start`; else from a flat start, and then from the case's own voltages."""
        if start is not None and (fit := self.steps(measurements, weight, start)).converged:
            return fit
        if (fit := self.steps(measurements, weight)).converged:
            return fit
        stored = self.model.grid.buses.voltage[: self.model.size]
        return self.steps(
            measurements, weight, self._state(measurements, np.angle(stored), np.abs(stored))
        )

    def ammeters(self) -> Indices:
        """Among the used measurements: those of currents, which a flat start cannot weigh."""
        return self._currents

    def row_scales(self, sigma: Reals, weight: Reals) -> Reals:
        """By used measurement, and then by constraint: the square root of its weight in a fit."""
        # Rotations bear weights so far apart that a constraint holds to rounding.
        finest = sigma[self.probes.kind[: len(sigma)] <= Kind.Q].min(initial=1e-4)
        return np.append(np.sqrt(weight) / sigma, 1 / np.maximum(1e-4 * finest, self._rounding))

    def steps(
        self,
        measurements: Measurements,
        weight: Reals,
        start: Reals | None = None,
        most: int = MOST_STEPS,
    ) -> Fit:
        """Step until no part of the state moves by more than the tolerance."""
        model, probes, sigma = self.model, self.probes, measurements.sigma[self.used]
        target = np.append(measurements.value[self.used], self._held)
        scale = self.row_scales(sigma, weight)
        state = self._state(measurements, self._flat, 1.0) if start is None else start
        qr, descent, converged = SparseQR(model.fronts, self._plan), Descent(sigma), False
        with np.errstate(all="ignore"):
            while descent.count < most and not converged:
                blind = start is None and not descent.count and len(self._currents) > 0
                about, counted = self._first_look(target, scale) if blind else (None, scale)
                value, derivatives = probes.linearise(state, about)
                residual = target - value
                residual[self._angles] = wrapped(residual[self._angles])
                step = qr.fit(derivatives, counted, residual)
                size, rise = abs(step).max(), abs(step[:, 1][model.is_voltage]).max()
                before, state = state, state + step * descent.share_of(size, rise)
                if not np.isfinite(size) or state[:, 1][model.is_voltage].min() < _COLLAPSED:
                    break
                converged = descent.settled and not blind
            residual -= probes.rows.times(derivatives, step)
        read = slice(len(sigma))
        weight = weight * (counted[read] > 0)
        by_measurement = (target[read], sigma, weight, residual[read])
        return Fit(
            converged, descent.count, state, before, probes, derivatives, qr, *by_measurement
        )

    def _state(self, measurements: Measurements, angle: Reals, magnitude: Reals | float) -> Reals:
        """A start, with each island turned to its reference or its angle measurements."""
        model, island, reference = self.model, self.coverage.island, self.coverage.reference
        read = (
            self.coverage.used
            & (measurements.kind == Kind.ANGLE)
            & (measurements.terminal < model.size)
        )
        bus = np.append(measurements.terminal[read], reference[reference >= 0])
        wanted = np.append(measurements.value[read], model.stored_angle[reference[reference >= 0]])
        turn = np.angle(sum_by(island[bus], np.exp(1j * (wanted - angle[bus])), len(reference) + 1))
        state = np.zeros((model.size, 2))
        state[model.column, 0], state[model.column, 1] = angle + turn[island], magnitude
        return state

    def _first_look(self, target: Reals, scale: Reals) -> tuple[Complexes, Reals]:
        """No current flows at a flat start: take phasors as they were read, and skip the others."""
        rows, terminals = self._currents, len(self.model.bus)
        terminal, is_angle = self.probes.terminal[rows], self.probes.kind[rows] == Kind.ANGLE
        size, turn = np.zeros(terminals), np.zeros(terminals, np.complex128)
        size[terminal[~is_angle]] = np.maximum(target[rows[~is_angle]], 1e-6)
        turn[terminal[is_angle]] = np.exp(1j * target[rows[is_angle]])
        about, counted = np.zeros(len(target), np.complex128), scale.copy()
        about[rows] = (size * turn)[terminal]
        counted[rows] *= about[rows] != 0
        return about, counted


def wrapped(angle: Reals) -> Reals:
    """Within half a turn of zero."""
    return np.asarray(angle - 2 * np.pi * np.round(angle / (2 * np.pi)))


def case_injections(model: Model) -> tuple[Complexes, Complexes]:
    """By bus: the output of the case's generators, and what its loads draw at 1 pu."""
    generators, loads = model.grid.generators, model.grid.loads
    return (
        sum_by(model.generator_bus, generators.power * generators.in_service, model.size),
        sum_by(loads.bus, loads.drawn(np.ones(model.size)), model.size),
    )


def _no_load_angles(model: Model) -> Reals:
    """By bus: what phase shifters alone would give."""
    grid, topology = model.grid, model.topology
    if not np.angle(grid.branches.tap).any():
        return np.zeros(model.size)
    nodes = np.arange(topology.node_count)
    free = np.delete(nodes, np.unique(topology.island, return_index=True)[1])
    angle = dc_model(grid, topology, free).angles(*np.zeros((2, len(nodes))))
    return angle[topology.node[: model.size]]


def _constraints(model: Model, coverage: Coverage, flat: Reals) -> tuple[Indices, Indices, Reals]:
    """The kinds, terminals and values of what is held: zero injections, and what nothing reads."""
    empty, (p_assumed, q_assumed) = model.injections[coverage.held_empty], coverage.assumed
    references = coverage.reference[coverage.reference >= 0]
    unsolved = np.flatnonzero(coverage.island < 0)
    unsolved = unsolved[np.unique(model.column[unsolved], return_index=True)[1]]
    injection = np.subtract(*case_injections(model))
    held: list[tuple[Kind, Indices, Reals | float]] = [
        (Kind.P, empty, 0),
        (Kind.Q, empty, 0),
        (Kind.P, model.injections[p_assumed], injection.real[p_assumed]),
        (Kind.Q, model.injections[q_assumed], injection.imag[q_assumed]),
        (Kind.ANGLE, references, model.stored_angle[references]),
        (Kind.ANGLE, unsolved, flat[unsolved]),
        (Kind.MAGNITUDE, unsolved, 1),
    ]
    return (
        np.concatenate([np.full(len(at), kind) for kind, at, _ in held]),
        np.concatenate([at for _, at, _ in held]),
        np.concatenate([np.zeros(len(at)) + value for _, at, value in held]),
    )
