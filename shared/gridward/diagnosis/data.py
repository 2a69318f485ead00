"""What the data shows without a power flow."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.diagnosis.finding import Finding, bus_names, flagged
from gridward.loadflow.bus_types import bus_types_of
from gridward.network import BranchKind, Grid, Topology, topology_of

_LEAST_IMPEDANCE_PU = 1e-7
_RATIO_RANGE = (0.7, 1.4)
_SETPOINT_RANGE_PU = (0.85, 1.15)
_MOST_OHM_PER_KM = 50
_MOST_RATED_DROP_PU = 10
_PLACEHOLDER_RATING_PU = 50  # Files say 9999 MVA for no limit.


def data_findings(grid: Grid) -> Iterator[Finding]:
    topology = topology_of(grid)
    yield from _islands(grid, topology)
    yield from _branches(grid, topology)
    yield from _generators(grid, topology)


def _outside(values: Reals, bounds: tuple[float, float]) -> Flags:
    return (values < bounds[0]) | (values > bounds[1])


def _disagree(group: Indices, values: Reals, counted: Flags, margin: float) -> Flags:
    """The counted rows whose group holds values that are further apart than the margin."""
    size = int(group.max(initial=0)) + 1
    low, high = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(low, group[counted], values[counted])
    np.maximum.at(high, group[counted], values[counted])
    return np.asarray(counted & ((high - low)[group] > margin))


def _islands(grid: Grid, topology: Topology) -> Iterator[Finding]:
    bus_types, generators, loads = bus_types_of(grid, topology), grid.generators, grid.loads
    island, live, buses = topology.bus_island, bus_types.live[topology.node], bus_names(grid)
    if not live.any():
        text = (
            "Nothing supplies the network. Put a source or a voltage-holding generator in service."
        )
        yield Finding("no_supply", text, tuple(buses), "error")
        return
    demand = (loads.power + loads.current + loads.impedance).real * loads.in_service
    unserved = demand[~live[loads.bus]].sum() * grid.base_mva
    yield Finding(
        "dead_buses",
        f"No generator or source reaches these buses, so {unserved:.4g} MW of load is not served. "
        "Look for an open switch or a missing branch.",
        flagged(buses, grid.buses.in_service & ~live),
    )
    balancing = np.isin(np.arange(len(generators)), bus_types.balancing)
    count = np.bincount(island[generators.bus[balancing]], minlength=topology.island_count)
    yield Finding(
        "islands",
        f"The network is in {np.count_nonzero(count)} live islands, each balanced by one of these.",
        flagged(generators.names, balancing & (np.count_nonzero(count) > 1)),
    )
    yield Finding(
        "no_slack",
        "An island has no slack, so its largest generator takes up the imbalance. Choose a slack.",
        flagged(generators.names, balancing & ~generators.slack),
    )
    yield Finding(
        "several_slacks",
        "One island has several slack buses, so their stored angles fix the flow between them.",
        flagged(generators.names, balancing & (count[island[generators.bus]] > 1)),
    )
    capacity = np.where(generators.in_service, generators.p_max, 0)
    short = np.bincount(island[loads.bus], demand, len(count)) > np.bincount(
        island[generators.bus], capacity, len(count)
    )
    yield Finding(
        "short_of_capacity",
        "The island of this slack has more load than its generators can give. Are kW given as MW?",
        flagged(generators.names, balancing & short[island[generators.bus]]),
    )


def _branches(grid: Grid, topology: Topology) -> Iterator[Finding]:
    branches, kv = grid.branches, grid.buses.nominal_kv
    size, line = abs(branches.impedance), branches.kind == BranchKind.LINE
    kv_from, kv_to = kv[branches.from_bus], kv[branches.to_bus]
    km = np.zeros(len(branches))
    km[line] = [row.length_km for row in grid.network.lines]
    transformer = branches.kind == BranchKind.TRANSFORMER
    ends = np.sort([topology.node[branches.from_bus], topology.node[branches.to_bus]], axis=0)
    pair = np.unique(ends[0] * topology.node_count + ends[1], return_inverse=True)[1]
    tap = np.where(topology.node[branches.from_bus] == ends[0], branches.tap, 1 / branches.tap)
    parallel = transformer & branches.in_service
    rating = np.where(branches.rating < _PLACEHOLDER_RATING_PU, branches.rating, 0)
    checks = {
        "negative_resistance": (
            "The resistance is negative, which is right only in an equivalent or a star winding.",
            branches.impedance.real < 0,
        ),
        "tiny_impedance": (
            f"An impedance below {_LEAST_IMPEDANCE_PU:g} pu spoils precision. Make it a switch.",
            ~branches.ideal & (size < _LEAST_IMPEDANCE_PU),
        ),
        "huge_impedance": (
            "The impedance is too high for the branch's rating or length. Are ohms given as pu?",
            (size * rating > _MOST_RATED_DROP_PU)
            | (km > 0) & (size * kv_to**2 / grid.base_mva > _MOST_OHM_PER_KM * km),
        ),
        "mixed_voltages": (
            "A line or switch joins different nominal voltages, so it acts as a transformer.",
            ~transformer & (kv_from * kv_to > 0) & (abs(kv_from - kv_to) > 0.1 * kv_to),
        ),
        "odd_ratio": (
            "The ratio is far from 1. It is in pu of the buses' nominal voltages, not in kV.",
            _outside(np.abs(branches.tap), _RATIO_RANGE),
        ),
        "circulating_current": (
            "Parallel transformers differ by over 0.1 in ratio or phase, so current circulates.",
            _disagree(pair, tap.real, parallel, 0.1) | _disagree(pair, tap.imag, parallel, 0.1),
        ),
        "bypassed": (
            "Closed switches join the two ends of this branch.",
            ~branches.ideal & (ends[0] == ends[1]),
        ),
    }
    for kind, (text, flags) in checks.items():
        yield Finding(kind, text, flagged(branches.names, flags & branches.in_service))


def _generators(grid: Grid, topology: Topology) -> Iterator[Finding]:
    generators, power = grid.generators, grid.generators.power.real
    holding = generators.in_service & generators.holds_voltage
    checks = {
        "conflicting_setpoints": (
            "These generators hold one voltage at different setpoints; only one of them counts.",
            _disagree(
                topology.node[generators.regulated_bus], generators.vm_setpoint, holding, 1e-4
            ),
        ),
        "odd_setpoint": (
            "The voltage setpoint is far from 1 pu.",
            holding & _outside(generators.vm_setpoint, _SETPOINT_RANGE_PU),
        ),
        "unreachable_regulation": (
            "The regulated bus is in another island, so the generator holds its own bus.",
            holding
            & (
                topology.bus_island[generators.regulated_bus] != topology.bus_island[generators.bus]
            ),
        ),
        "crossed_limits": (
            "A lower limit of P or Q is above the upper one.",
            (generators.p_min > generators.p_max) | (generators.q_min > generators.q_max),
        ),
        "dispatch_outside_limits": (
            "The scheduled active power is outside the generator's limits.",
            ~generators.slack
            & ((power > generators.p_max + 1e-4) | (power < generators.p_min - 1e-4)),
        ),
    }
    for kind, (text, flags) in checks.items():
        yield Finding(kind, text, flagged(generators.names, flags & generators.in_service))
