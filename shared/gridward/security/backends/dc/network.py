"""DC flows and transfer factors of one topology, in MW."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.loadflow import dc_model
from gridward.network import Grid, topology_of

_SWITCH_REACTANCE = 1e-6
"""In pu. With it every bus is a node of its own, so a switch opens like any other branch."""


class DcNetwork:
    """What an island's injections leave unbalanced is taken at its slack, or else its first bus."""

    def __init__(self, grid: Grid) -> None:
        branches = grid.branches
        generators = grid.generators
        impedance = np.where(branches.ideal, 1j * _SWITCH_REACTANCE, branches.impedance)
        grid = replace(grid, branches=replace(branches, impedance=impedance))
        topology = topology_of(grid)
        self.base_mva = grid.base_mva
        self.island = topology.island
        self.island_count = topology.island_count
        candidates = np.append(
            generators.bus[generators.slack & generators.in_service], np.arange(len(grid.buses))
        )
        references = candidates[np.unique(self.island[candidates], return_index=True)[1]]
        self.model = dc_model(grid, topology, np.delete(np.arange(len(grid.buses)), references))
        self.from_bus = branches.from_bus
        self.to_bus = branches.to_bus
        self._loop_flows = np.zeros(len(branches))
        if self.model.shift.any():
            unloaded = self.model.angles(*np.zeros((2, len(grid.buses))))
            self._loop_flows = self.base_mva * self.model.flows(unloaded)

    def flows(self, injection: Reals) -> Reals:
        model = self.model
        angle = np.zeros(len(injection))
        angle[model.free] = model.factors.solve(injection[model.free])
        return self._loop_flows + model.susceptance * (angle[self.from_bus] - angle[self.to_bus])

    def transfer_factors(self, branches: Indices) -> Reals:
        """The PTDF's rows for these branches alone: one sparse solve each, as B' is symmetric."""
        model = self.model
        rows = np.arange(len(branches))
        factors = np.zeros((len(branches), len(self.island)))
        factors[rows, self.from_bus[branches]] = model.susceptance[branches]
        factors[rows, self.to_bus[branches]] = -model.susceptance[branches]
        solved = np.zeros_like(factors)
        solved[:, model.free] = model.factors.solve(factors[:, model.free].T).T
        return solved

    def by_island(self, values: Reals | Flags, bus: Indices | None = None) -> Reals:
        """Totals of values that lie at these buses, or at every bus."""
        island = self.island if bus is None else self.island[bus]
        return np.asarray(np.bincount(island, values, self.island_count), float)
