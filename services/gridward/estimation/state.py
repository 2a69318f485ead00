"""What follows from a fitted state: voltages, flows and losses, and each bus's loads and
generators."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridward.arrays import Complexes, Flags, Indices, Reals, sum_by
from gridward.estimation.model import Kind, Model, Probes
from gridward.estimation.observability import Coverage, carrying
from gridward.estimation.wls import Fit, wrapped


@dataclass(frozen=True, eq=False)
class EstimatedState:
    """In per unit and radians. Values mean nothing where `known` is not set."""

    model: Model
    coverage: Coverage
    fit: Fit

    @cached_property
    def vm(self) -> Reals:
        return np.asarray(self.fit.state[self.model.column, 1] * self.model.live)

    @cached_property
    def va(self) -> Reals:
        return wrapped(self.fit.state[self.model.column, 0]) * self.model.live

    @cached_property
    def certain(self) -> Flags:
        """By terminal: whether it is zero for certain."""
        certain = ~carrying(self.model)
        certain[self.model.injections] |= self.coverage.empty
        return certain

    @cached_property
    def known(self) -> Flags:
        return self.coverage.known | self.certain

    @cached_property
    def has_angle(self) -> Flags:
        """By bus. A lone voltmeter makes an island, but one whose angle would say nothing."""
        model, island, reference = self.model, self.coverage.island, self.coverage.reference
        arbitrary = np.setdiff1d(reference[reference >= 0], model.references)
        node_islands = island[np.unique(model.column, return_index=True)[1]]
        nodes = np.bincount(node_islands[node_islands >= 0])
        lone = island[arbitrary][nodes[island[arbitrary]] == 1]
        return np.asarray(self.known[model.voltages] & ~np.isin(island, lone))

    @cached_property
    def power(self) -> Complexes:
        """By terminal."""
        return np.where(self.certain, 0, self.model.powers(self.fit.state))

    @cached_property
    def branch_losses(self) -> Reals:
        model = self.model
        losses = (self.power[model.from_ends] + self.power[model.to_ends]).real
        return np.where(self.known[model.from_ends], losses, 0)

    @cached_property
    def _fitted_sigmas(self) -> Reals:
        """By kind and terminal: those that the bad-data test has worked out; else NaN."""
        own = cast(Probes, self.fit.probes)
        sigmas = np.full((len(Kind), len(self.model.bus)), np.nan)
        sigmas[own.kind, own.terminal] = np.sqrt(self.fit.variances)
        return sigmas

    def sigmas(self, kind: Kind, terminals: Indices) -> Reals:
        sigmas = self._fitted_sigmas[kind, terminals]
        rest = np.isnan(sigmas)
        sigmas[rest] = self.fit.sigmas(Probes(self.model, kind, terminals[rest]))
        return np.where(self.certain[terminals], 0, sigmas)

    @cached_property
    def _loss_derivatives(self) -> tuple[Probes, Reals]:
        """The two ends of a branch that carries power have the same columns, in the same order."""
        model = self.model
        counted = self.coverage.known[model.from_ends] & ~self.certain[model.from_ends]
        sent, received = (
            Probes(model, Kind.P, at[counted]) for at in (model.from_ends, model.to_ends)
        )
        at = self.fit.linearised_at
        return sent, sent.linearise(at)[1] + received.linearise(at)[1]

    @property
    def branch_loss_sigmas(self) -> Reals:
        (sent, derivatives), sigmas = self._loss_derivatives, np.zeros(len(self.model.bus))
        sigmas[sent.terminal] = np.sqrt(self.fit.covariance.variances(sent.rows, derivatives))
        return sigmas[self.model.from_ends]

    @property
    def loss_gradient(self) -> Reals:
        """Of the total losses, by the flattened state."""
        sent, derivatives = self._loss_derivatives
        return np.asarray(sent.matrix(derivatives).sum(axis=0))

    @property
    def loss_sigma(self) -> float:
        return float(np.sqrt(self.fit.qr.variance_of(self.loss_gradient)))

    @cached_property
    def generation_and_load(self) -> tuple[Complexes, Complexes]:
        """By bus. Meters see only the difference, so where there are generators the loads stay put,
        as far as the generators' limits let them."""
        model, grid = self.model, self.model.grid
        load = sum_by(grid.loads.bus, grid.loads.drawn(self.vm), model.size)
        injection = self.power[model.injections]
        makes_p = np.isin(model.voltages, model.generator_bus[makes_power(model)])
        keeps_p = makes_p | (model.has_generator & ~model.has_load)
        load = np.where(keeps_p, load.real, -injection.real) + 1j * np.where(
            model.has_generator, load.imag, -injection.imag
        )
        generators, on = grid.generators, grid.generators.in_service
        lowest, highest = (
            np.bincount(model.generator_bus[on], limit[on], model.size)
            for limit in (
                np.minimum(generators.p_min, generators.power.real),
                np.maximum(generators.p_max, generators.power.real),
            )
        )
        generation = (injection + load).real
        beyond = generation - np.clip(generation, lowest, highest)
        load -= np.where(
            makes_p & model.has_load & ~np.isin(model.voltages, model.supplies), beyond, 0
        )
        return injection + load, load


def makes_power(model: Model) -> Flags:
    """By generator: all in service but synchronous condensers and the like."""
    generators = model.grid.generators
    able = (
        (generators.power.real != 0)
        | (generators.p_max > 0)
        | (generators.p_min < 0)
        | generators.slack
    )
    return np.asarray(generators.in_service & able)


def distances(model: Model) -> tuple[Reals, Indices]:
    """By bus: the km of line to the nearest supply (infinite if unknown), and the bus before it."""
    branches, lines = model.grid.branches, model.grid.network.lines
    km = np.zeros(len(branches))
    km[: len(lines)] = [line.length_km or np.inf for line in lines]
    km[branches.ideal] = 0
    ways = np.flatnonzero((branches.in_service & np.isfinite(km))[: len(model.from_ends)])
    ways = ways[np.argsort(km[ways], kind="stable")]
    ends = np.sort([branches.from_bus[ways], branches.to_bus[ways]], axis=0)
    shortest = np.unique(ends[0] * model.size + ends[1], return_index=True)[1]
    graph = sparse.csr_array((km[ways[shortest]], ends[:, shortest]), (model.size, model.size))
    found = dijkstra(graph, False, model.supplies, return_predecessors=True, min_only=True)
    return found[0], found[1]
