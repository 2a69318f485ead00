"""Dropped measurements that only the case's impedances and taps speak against.

A wrong impedance or tap can spoil one good measurement and no other. That happens to

- a flow that Kirchhoff's current law does not give from the powers that were kept, and
- a voltage that one corridor parts from every voltage that was kept.

The residuals cannot tell such a meter from a bad one. So the result says what its reading would
mean, and a study that finds that beyond a limit does not call the grid secure.

A shunt in another status spoils one reactive injection likewise. No reading then shows the harm,
which comes when that shunt is lost, so such a measurement is always doubtful.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_flow

from gridward.arrays import Flags, Indices
from gridward.equipment.ids import ElementId
from gridward.estimation.estimator import Estimate
from gridward.estimation.model import Kind
from gridward.network import Grid
from gridward.v1.estimation_pb2 import BadMeasurement, EstimateResult

_CREDIBLE_VM_PU = (0.7, 1.3)
_MAX_CREDIBLE_LOADING_PCT = 300
"""No grid stands beyond these, so such a reading is the meter's fault."""
_SHUNT_MATCH = 0.3
"""Of a shunt's size. More calls more bad meters doubtful, and less misses an aged bank."""


def mark_unconfirmed(result: EstimateResult, estimate: Estimate) -> None:
    """`result.bad_measurements` are those of this estimate, in its order."""
    evidence = _Evidence(estimate)
    for bad, message in zip(estimate.bad, result.bad_measurements, strict=True):
        evidence.mark(bad.row, message)


def explained_by_a_shunt(estimate: Estimate) -> Indices:
    """The dropped reactive injections that another status or step of a shunt there would fit."""
    model = estimate.model
    measurements = estimate.measurements
    shunts = model.grid.shunts
    node = model.topology.node
    explained = []
    for bad in estimate.bad:
        terminal = measurements.terminal[bad.row]
        if measurements.kind[bad.row] != Kind.Q or terminal not in model.injections:
            continue
        bus = model.bus[terminal]
        missing = (bad.likely_value - measurements.value[bad.row]) / estimate.state.vm[bus] ** 2
        here = np.flatnonzero(node[shunts.bus] == node[bus]).tolist()
        if any(_could_give(model.grid, shunt, missing) for shunt in here):
            explained.append(bad.row)
    return np.array(explained, np.int64)


def _could_give(grid: Grid, shunt: int, missing: float) -> bool:
    """Whether it could really have this much more susceptance than the case gives it."""
    if grid.network.shunts[shunt].HasField("switching"):
        return True  # Its step is seldom known.
    susceptance = grid.shunts.admittance[shunt].imag
    change = -susceptance if grid.shunts.in_service[shunt] else susceptance
    return bool(abs(missing - change) < _SHUNT_MATCH * abs(change))


class _Evidence:
    """The measurements that were kept, on the graph of nodes and closed branches."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate
        self._model = model = estimate.model
        self._measurements = estimate.measurements
        self._node = model.topology.node[model.bus]
        """By terminal."""
        self._node_count = model.topology.node_count
        self._from_node = self._node[model.from_ends]
        self._to_node = self._node[model.to_ends]
        self._closed = model.grid.branches.in_service[: len(model.from_ends)]

    def mark(self, row: int, message: BadMeasurement) -> None:
        model = self._model
        terminal = int(self._measurements.terminal[row])
        kind = self._measurements.kind[row]
        reading = float(self._measurements.value[row])
        if terminal < model.size and kind == Kind.MAGNITUDE:
            lowest, highest = _CREDIBLE_VM_PU
            if lowest < reading < highest and not self._confirms_voltage(terminal):
                message.unconfirmed_element = ElementId.of_bus(model.grid.buses.ids[terminal]).name
                message.implied_value = reading
        elif terminal >= 2 * model.size and kind != Kind.ANGLE:
            branch = (terminal - 2 * model.size) % len(model.from_ends)
            loading_pct = self._loading_pct(branch, terminal, kind, reading)
            is_credible = 0 < loading_pct < _MAX_CREDIBLE_LOADING_PCT
            if is_credible and not self._confirms_flow(
                branch, Kind.Q if kind == Kind.Q else Kind.P
            ):
                message.unconfirmed_element = model.grid.branches.names[branch]
                message.implied_value = loading_pct

    def _loading_pct(self, branch: int, terminal: int, kind: int, reading: float) -> float:
        """With the reading in place of its own part of the estimated flow; 0 with no rating."""
        power = self._estimate.state.power[terminal]
        other_part = {Kind.P: power.imag, Kind.Q: power.real, Kind.MAGNITUDE: 0}[Kind(kind)]
        return float(100 * np.hypot(reading, other_part) / self._model.grid.branches.rating[branch])

    @cached_property
    def _kept(self) -> Indices:
        return self._estimate.wls.used[self._estimate.bad_data.clean.weight > 0]

    def _metered(self, kind: Kind) -> Flags:
        """By terminal."""
        rows = self._kept[self._measurements.kind[self._kept] == kind]
        metered = np.zeros(len(self._node), np.bool_)
        metered[self._measurements.terminal[rows]] = True
        return metered

    def _confirms_flow(self, branch: int, kind: Kind) -> bool:
        """Whether no path of unknown flows and injections could carry it instead."""
        model = self._model
        metered = self._metered(kind)
        unknown = self._closed & ~metered[model.from_ends] & ~metered[model.to_ends]
        if not unknown[branch]:
            return True
        unknown[branch] = False
        injects = (model.has_generator | model.has_load) & ~metered[model.injections]
        injecting = self._node[model.injections[injects]]
        earth = self._node_count
        starts = np.append(self._from_node[unknown], injecting)
        ends = np.append(self._to_node[unknown], np.full(len(injecting), earth))
        graph = sparse.csr_array((np.ones(len(starts)), (starts, ends)), (earth + 1, earth + 1))
        part = connected_components(graph, directed=False)[1]
        return bool(part[self._from_node[branch]] != part[self._to_node[branch]])

    def _confirms_voltage(self, bus: int) -> bool:
        """Whether two paths that share no corridor lead to voltages that were kept."""
        corridors = np.array([self._from_node, self._to_node])[:, self._closed]
        starts, ends = np.unique(np.hstack([corridors, corridors[::-1]]), axis=1)
        voltages = self._model.voltages
        metered = np.unique(self._node[voltages[self._metered(Kind.MAGNITUDE)[voltages]]])
        sink = self._node_count
        capacity = np.append(np.ones(len(starts)), np.full(len(metered), 2)).astype(np.int32)
        edges = np.append(starts, metered), np.append(ends, np.full(len(metered), sink))
        graph = sparse.csr_array((capacity, edges), (sink + 1, sink + 1))
        return bool(maximum_flow(graph, int(self._node[bus]), sink).flow_value >= 2)
