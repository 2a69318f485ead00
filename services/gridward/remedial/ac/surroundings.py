"""The flow around a contingency's violations, which a report draws as one-line diagrams."""

from collections import deque
from itertools import chain

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.equipment.ids import ElementId
from gridward.loadflow.flow import Flow
from gridward.loadflow.point import point_of
from gridward.security.backends.ac import AcEngine, Outcome
from gridward.security.limits import Quantity
from gridward.v1 import remedial_pb2 as api

_MAX_SEEDS, _BUSES_A_SEED, _MAX_BUSES = 32, 8, 64


class Surroundings:
    def __init__(self, engine: AcEngine) -> None:
        self._engine, self._grid = engine, engine.base.grid
        branches, shown = self._grid.branches, slice(self._grid.shown_branches)
        self._ends = np.array([branches.from_bus[shown], branches.to_bus[shown]])
        self._row = {bus: k for k, bus in enumerate(self._grid.buses.ids[: self._grid.shown_buses])}
        self._neighbours: list[list[int]] = [[] for _ in range(len(self._grid.buses))]
        for k in np.argsort(-np.abs(engine.base.point.flow_from[shown]), kind="stable").tolist():
            start, end = self._ends[:, k].tolist()
            self._neighbours[start].append(end)
            self._neighbours[end].append(start)

    def add(self, result: api.RemedyResult, outcome: Outcome, remedied: Flow | None) -> None:
        buses = self._around(self._seeds(result))
        inside = np.zeros(len(self._grid.buses), np.bool_)
        inside[buses] = True
        branches = np.flatnonzero(inside[self._ends].all(axis=0))
        result.surroundings.buses.extend(buses.tolist())
        result.surroundings.branches.extend(branches.tolist())
        unit = self._engine.limit_set(outcome).unit
        if outcome.is_solved:
            result.surroundings.after.CopyFrom(self._local(outcome.flow, unit, buses, branches))
        if remedied is not None:
            result.surroundings.remedied.CopyFrom(self._local(remedied, unit, buses, branches))

    def _seeds(self, result: api.RemedyResult) -> list[int]:
        """The worst violation of each kind, then what failed, then the other violations."""
        worst = {one.kind: one.element for one in reversed(result.violations)}
        others = (one.element for one in result.violations[:_MAX_SEEDS])
        names = chain(reversed(worst.values()), result.outages[: _MAX_SEEDS // 4], others)
        ids = dict.fromkeys(bus for name in names for bus in ElementId.parse(name).buses)
        return [self._row[bus] for bus in ids if bus in self._row][:_MAX_SEEDS]

    def _around(self, seeds: list[int]) -> Indices:
        """The nearest buses, those over the largest flows first."""
        found, waiting = set(seeds), deque(seeds)
        while waiting and len(found) < min(_BUSES_A_SEED * (len(seeds) + 1), _MAX_BUSES):
            for bus in self._neighbours[waiting.popleft()][:_MAX_BUSES]:
                if bus not in found:
                    found.add(bus)
                    waiting.append(bus)
        return np.array(sorted(found), np.int64)

    def _local(self, flow: Flow, unit: Reals, buses: Indices, branches: Indices) -> api.LocalFlow:
        limits, point, grid = self._engine.limits, point_of(flow), flow.grid
        values, size = np.nan_to_num(self._engine.measure(flow) * unit), len(grid.buses)
        given = np.bincount(grid.generators.bus, point.generation.real, size) * grid.base_mva
        drawn = np.bincount(grid.loads.bus, point.load.real, size) * grid.base_mva
        return api.LocalFlow(
            vm_pu=values[limits.section(Quantity.VOLTAGE)][buses].round(4),
            generation_mw=given[buses].round(3),
            load_mw=drawn[buses].round(3),
            p_from_mw=(point.flow_from.real[branches] * grid.base_mva).round(3),
            loading_pct=values[limits.section(Quantity.BRANCH)][branches].round(2),
            open_branches=branches[~grid.branches.in_service[branches]].tolist(),
        )
