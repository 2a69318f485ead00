"""What follows from a fitted state: voltages, flows and losses, and each bus's loads and units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridward.arrays import Complexes, Flags, Indices, Reals, sum_by
from gridward.estimation.model import Kind, Model, Probes
from gridward.estimation.observability import Coverage, carrying
from gridward.estimation.wls import Fit, wrapped
from gridward.v1.network_pb2 import Network


@dataclass(frozen=True, eq=False)
class State:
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

    def sigmas(self, kind: Kind, terminals: Indices) -> Reals:
        sigmas = self.fit.sigmas(Probes(self.model, kind, terminals))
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
        """By bus. Meters see only the difference, so where there are units the loads stay put."""
        model, grid = self.model, self.model.grid
        load = sum_by(grid.loads.bus, grid.loads.drawn(self.vm), model.size)
        injection = self.power[model.injections]
        makes_p = np.isin(model.voltages, model.unit_bus[_makes_power(model)])
        keeps_p = makes_p | (model.has_unit & ~model.has_load)
        load = np.where(keeps_p, load.real, -injection.real) + 1j * np.where(
            model.has_unit, load.imag, -injection.imag
        )
        return injection + load, load


def _makes_power(model: Model) -> Flags:
    """By unit: all in service but synchronous condensers and the like."""
    units = model.grid.generators
    able = (units.power.real != 0) | (units.p_max > 0) | (units.p_min < 0) | units.slack
    return np.asarray(units.in_service & able)


def network_in(state: State) -> Network:
    """A copy of the network whose power flow is this state, which must be observable."""
    model, grid, network = state.model, state.model.grid, Network()
    network.CopyFrom(grid.network)
    for k in np.flatnonzero(model.live).tolist():
        network.buses[k].vm_pu, network.buses[k].va_deg = state.vm[k], np.degrees(state.va[k])
    _move_loads(state, network)
    _move_units(state, network)
    return network


def _shared(total: Reals, bus: Indices, own: Reals, taking: Flags) -> Reals:
    """What each element adds so that its bus has the total: by size, or else equally."""
    weight = np.where(taking, abs(own) + 1e-12, 1e-30)
    change = total - np.bincount(bus, own, len(total))
    return np.asarray(change[bus] * weight / np.bincount(bus, weight, len(total))[bus])


def _move_loads(state: State, network: Network) -> None:
    model, grid, total = state.model, state.model.grid, state.generation_and_load[1]
    on = np.flatnonzero(grid.loads.in_service & model.live[grid.loads.bus])
    bus, drawn, every = grid.loads.bus[on], grid.loads.drawn(state.vm)[on], on >= 0
    more_p = _shared(total.real, bus, drawn.real, every) * grid.base_mva
    more_q = _shared(total.imag, bus, drawn.imag, every) * grid.base_mva
    for k, p, q in zip(on.tolist(), more_p, more_q, strict=True):
        network.loads[k].p_mw += p
        network.loads[k].q_mvar += q
    for k in np.flatnonzero(~model.has_load & (total != 0)).tolist():
        power = total[k] * grid.base_mva
        network.loads.add(
            bus=grid.buses.ids[k], name="estimated", p_mw=power.real, q_mvar=power.imag
        )


def _move_units(state: State, network: Network) -> None:
    model, grid, total = state.model, state.model.grid, state.generation_and_load[0]
    units, node = grid.generators, model.topology.node
    on = np.flatnonzero(units.in_service & model.live[model.unit_bus])
    bus, own = model.unit_bus[on], units.power[on]
    # A source has no output of its own in the case, and takes all the change at its bus.
    is_source = on >= len(network.generators)
    taking = is_source | ~np.isin(bus, bus[is_source])
    output = own + _shared(total.real, bus, own.real, taking & _makes_power(model)[on])
    output += 1j * _shared(total.imag, bus, own.imag, taking)
    # Units that hold one voltage from several places would share Q by rule, not as estimated.
    target = node[units.regulated_bus[on]]
    holders = np.unique(np.stack([target, node[units.bus[on]]])[:, units.holds_voltage[on]], axis=1)
    contested = np.bincount(holders[0], minlength=len(node))[target] > 1
    for k, at, power, shared in zip(on.tolist(), bus, output, contested, strict=True):
        if k < len(network.generators):
            unit, held = network.generators[k], units.regulated_bus[k]
            if shared or model.island[held] != model.island[at]:
                unit.regulated_bus, held = "", at
            unit.p_mw, unit.q_mvar = power.real * grid.base_mva, power.imag * grid.base_mva
            unit.vm_setpoint_pu = state.vm[held]
        else:
            source = network.sources[k - len(network.generators)]
            voltage = state.vm[at] * np.exp(1j * state.va[at])
            voltage += complex(source.r_pu, source.x_pu) * np.conj(power / voltage)
            source.vm_pu, source.va_deg = abs(voltage), np.degrees(np.angle(voltage))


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
