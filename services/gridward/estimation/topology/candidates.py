"""Choose the branches whose other status is worth a refit. The cheapest tests come first."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind, Model
from gridward.estimation.topology.linear_test import status_effect
from gridward.estimation.topology.neighbourhood import Neighbourhood, reads_non_zero
from gridward.estimation.wls import Fit, Wls
from gridward.loadflow.bus_types import bus_types_of
from gridward.network import Grid, topology_of
from gridward.network.elements import Element
from gridward.network.topology import loop_marks

_MAX_HOPS = 3
_MAX_NEAR = 40  # Branches looked at for one cluster. More finds a remoter cause, and takes longer.
_UNTESTED_HOPS = 2  # A branch that the linear test cannot judge is refitted if nearer than this.
_MAX_RISE = 3  # In bad measurements: what a status may add to the chi-square of those kept.
_MIN_REACH = 0.25  # The share of a bad measurement's residual that a status must be able to move.
_SECOND_CHANCES = 3
"""Of the branches that fail the linear test, the best are refitted all the same for a group of
measurements. A fit that a wrong status has bent is a poor point to linearise about."""


class Candidate(NamedTuple):
    """Candidates sort with the likeliest first."""

    fails_linear_test: bool
    chi_square_rise: float
    hops: float
    branch: int


class Linearisation(NamedTuple):
    wls: Wls
    fit: Fit


def with_other_status(grid: Grid, branch: int) -> Grid:
    element = Element("branch", branch, grid.branches.names[branch])
    return grid.switched([element], in_service=not grid.branches.in_service[branch])


class Screen:
    """`linearisation` is None where there is nothing to fit."""

    def __init__(
        self,
        model: Model,
        measurements: Measurements,
        linearisation: Linearisation | None,
        limit: float,
    ) -> None:
        self._model = model
        self._measurements = measurements
        self._linearisation = linearisation
        self._limit = limit
        self.neighbourhood = Neighbourhood(model, measurements)
        kept = np.zeros(len(measurements), np.bool_)
        if linearisation:
            kept[linearisation.wls.used] = linearisation.fit.weight > 0
        non_zero = reads_non_zero(measurements, limit)
        self._proven_live = self._terminals_of(kept & non_zero)
        self._reads_live = self._terminals_of(non_zero)
        # At a branch's end, a magnitude or an angle is a current's.
        is_current = np.isin(measurements.kind, (Kind.MAGNITUDE, Kind.ANGLE))
        self._has_ammeter = self._terminals_of(kept & is_current)

    def candidates(self, cluster: Indices, is_group: bool) -> list[Candidate]:
        """For some neighbouring measurements that do not fit."""
        model = self._model
        hops = self.neighbourhood.branch_hops(cluster, _MAX_HOPS)
        hops[self._around_dead_islands(cluster)] = 0
        near = np.flatnonzero(np.isfinite(hops) & self._switchable)
        near = near[np.argsort(hops[near], kind="stable")][:_MAX_NEAR]
        carries = self._proven_live[model.from_ends] | self._proven_live[model.to_ends]
        tested = (self._tested(branch, hops[branch], cluster) for branch in near[~carries[near]])
        ranked = sorted(candidate for candidate in tested if candidate)
        passing = sum(not candidate.fails_linear_test for candidate in ranked)
        second_chances = _SECOND_CHANCES if is_group else 0
        return ranked[: passing + second_chances]

    def _tested(self, branch: int, hops: float, cluster: Indices) -> Candidate | None:
        """None for a branch that is ruled out."""
        model = self._model
        ends = np.array([model.from_ends[branch], model.to_ends[branch]])
        is_closed = model.grid.branches.in_service[branch]
        untested = Candidate(False, 0.0, hops, int(branch))
        if not is_closed and self._reads_live[ends].any():
            return untested._replace(chi_square_rise=-np.inf)
        if is_closed and self._is_bridge[branch]:
            cut_off = self._cut_off_by(branch)
            if self._proven_live[cut_off].any():
                return None
            if cut_off[self._measurements.terminal[cluster]].any():
                return untested
        if self._linearisation is None or not self._is_linear(self._linearisation, branch, ends):
            return untested if hops < _UNTESTED_HOPS else None

        wls, fit = self._linearisation
        effect = status_effect(wls, fit, branch, self._limit)
        fitted = np.searchsorted(wls.used, cluster[wls.coverage.used[cluster]])
        reaches = (effect.reach[fitted] > _MIN_REACH * abs(fit.residual[fitted])).any()
        passes = reaches and effect.chi_square_rise < _MAX_RISE * self._limit**2
        return Candidate(not passes, effect.chi_square_rise, hops, int(branch))

    def _is_linear(self, linearisation: Linearisation, branch: int, ends: Indices) -> bool:
        """Whether the linear test can judge this branch."""
        from_island, to_island = linearisation.wls.coverage.island[self._model.bus[ends]]
        if from_island < 0 or from_island != to_island:
            return False
        return (
            self._model.grid.branches.impedance[branch] != 0 and not self._has_ammeter[ends].any()
        )

    def _terminals_of(self, measured: Flags) -> Flags:
        terminals = np.zeros(len(self._model.bus), np.bool_)
        terminals[self._measurements.terminal[measured]] = True
        return terminals

    @cached_property
    def _end_buses(self) -> Indices:
        """The from buses, and the to buses."""
        model = self._model
        return np.array([model.bus[model.from_ends], model.bus[model.to_ends]])

    @cached_property
    def _switchable(self) -> Flags:
        """By branch: whether its status can matter."""
        on_buses = self._model.grid.buses.in_service[self._end_buses].all(axis=0)
        return np.asarray(on_buses & self._model.live[self._end_buses].any(axis=0))

    @cached_property
    def _is_bridge(self) -> Flags:
        """By branch: whether it is the only way between two parts of its island."""
        grid = self._model.grid
        each_bus_apart = topology_of(grid, node=np.arange(len(grid.buses)))
        return np.asarray(loop_marks(grid, each_bus_apart) == 0)

    def _around_dead_islands(self, cluster: Indices) -> Flags:
        """By branch: whether it could supply a dead bus at which one of these is read."""
        model = self._model
        buses = model.bus[self._measurements.terminal[cluster]]
        dead_islands = model.island[buses[~model.live[buses]]]
        return np.asarray(np.isin(model.island[self._end_buses], dead_islands).any(axis=0))

    def _cut_off_by(self, branch: int) -> Flags:
        """By terminal: whether its bus loses its supply when this branch opens."""
        model = self._model
        grid = with_other_status(model.grid, branch)
        topology = topology_of(grid)
        live = bus_types_of(grid, topology).live[topology.node[: model.size]]
        return np.asarray((model.live & ~live)[model.bus])
