"""Remove the buses at which nothing happens. The result is exact at nominal frequency.

An unloaded stub folds into a shunt. A run of sections is the product of their ABCD matrices, and
becomes one line whose two end shunts may differ.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, count
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Flags
from gridward.equipment.converters import restore_converters
from gridward.equipment.ids import ElementId, ElementKind
from gridward.estimation.measurements import measurements_of
from gridward.estimation.model import Model
from gridward.network import BranchKind, Grid, element_names
from gridward.network.elements import TABLES
from gridward.v1.estimation_pb2 import Measurement, ReduceResult, RemovedBus
from gridward.v1.network_pb2 import Line, Network, Switch

_RESONANT = 1e-6  # Where less than this is left of a sum of impedances, they stay apart.


class _Run(NamedTuple):
    """Branches in series, with the buses along them, both ends included."""

    buses: list[int]
    branches: list[int]


class _Origin(NamedTuple):
    """`V = from_factor V[from_bus] + to_factor V[to_bus]`."""

    from_bus: int
    to_bus: int
    from_factor: complex
    to_factor: complex


def reduce(grid: Grid, keep: Sequence[str], measurements: Sequence[Measurement]) -> ReduceResult:
    model = Model(grid)
    terminal = measurements_of(model, measurements, "measurements", with_values=False).terminal
    flows = np.flatnonzero(terminal >= 2 * model.size)
    metered = (terminal[flows] - 2 * model.size) % max(grid.shown_branches, 1)

    kept = _essential(grid)
    kept[[grid.bus(bus, "keep_buses") for bus in keep]] = True
    kept[model.bus[terminal]] = True
    reducer = _Reducer(grid, kept)
    reducer.fold_stubs(spared=set(metered.tolist()))
    reducer.join_runs()

    result = ReduceResult(
        network=reducer.network(), removed_buses=reducer.removed(), measurements=measurements
    )
    parallel = Counter(
        ElementId.parse(name).place for name in element_names(result.network, "branch")
    )
    for row, branch in zip(flows.tolist(), metered.tolist(), strict=True):
        measurement = result.measurements[row]
        branch_id = reducer.renamed.get(branch) or ElementId.parse(grid.branches.names[branch])
        ends = branch_id.place
        measurement.to = ends[ends[0] == measurement.bus]
        measurement.circuit = branch_id.label if parallel[ends] > 1 else ""
    return result


def _essential(grid: Grid) -> Flags:
    """Buses with equipment, or that a controller reads. What is switched out counts too."""
    network, branches, generators = grid.network, grid.branches, grid.generators
    fixed = ~branches.in_service | ~np.isin(branches.kind, [BranchKind.LINE, BranchKind.SWITCH])
    devices = (network.generators, network.loads, network.transformers)
    models = [model for table in devices for device in table for model in device.dynamics]
    references = [name for model in models for name in model.references.values()]
    named = {bus for name in references for bus in ElementId.parse(name).buses or [name]}
    named |= {area.slack_bus for area in network.areas}
    kept: Flags = ~grid.buses.in_service | np.array([bus in named for bus in grid.buses.ids])
    ends = branches.from_bus[fixed], branches.to_bus[fixed], grid.taps.bus, grid.switched_shunts.bus
    kept[
        np.concatenate(
            [generators.bus, generators.regulated_bus, grid.loads.bus, grid.shunts.bus, *ends]
        )
    ] = 1
    return kept


class _Reducer:
    def __init__(self, grid: Grid, kept: Flags) -> None:
        self.grid, self.kept = grid, kept
        self.around: list[dict[int, int]] = [{} for _ in kept]
        """By bus: the far end of each branch that is left."""
        ends = zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True)
        for branch, (a, b) in enumerate(ends):
            self.around[a][branch], self.around[b][branch] = b, a
        self.shunt = np.zeros(len(kept), np.complex128)
        self.stubs: list[tuple[int, int, complex]] = []
        """A bus, the one that it hung from, and the ratio of their voltages."""
        self.origins: dict[int, _Origin] = {}
        self.gone: set[int] = set()
        self.added: list[Line | Switch] = []
        self.renamed: dict[int, ElementId] = {}
        branch_ids = map(ElementId.parse, grid.branches.names[: grid.shown_branches])
        self._taken = {(branch.place, branch.label) for branch in branch_ids}

    def fold_stubs(self, spared: set[int]) -> None:
        for bus in range(len(self.kept)):
            while not self.kept[bus] and len(self.around[bus]) == 1:
                ((branch, root),) = self.around[bus].items()
                (a, _), (c, _) = self._section(branch, root)
                if branch in spared or abs(a) < _RESONANT:
                    break
                self.shunt[root] += c / a
                self.stubs.append((bus, root, 1 / a))
                del self.around[bus][branch], self.around[root][branch]
                self.gone.add(branch)
                bus = root

    def join_runs(self) -> None:
        passed = ~self.kept & np.array([len(around) == 2 for around in self.around])
        for start in np.flatnonzero(~passed).tolist():
            for branch, bus in self.around[start].items():
                if passed[bus] and branch not in self.gone:
                    run = _Run([start, bus], [branch])
                    while passed[bus]:
                        ahead = self.around[bus].items()
                        branch, bus = next(way for way in ahead if way[0] != run.branches[-1])
                        run.branches.append(branch)
                        run.buses.append(bus)
                    if bus == start:  # No line may end where it starts, so a ring keeps one bus.
                        run = _Run(run.buses[:-1], run.branches[:-1])
                        passed[run.buses[-1]] = False
                    if len(run.branches) > 1:
                        self._join(run)

    def _section(self, branch: int, near: int, with_far_bus: bool = True) -> Complexes:
        """The ABCD matrix of a branch seen from `near`, with what has been folded into its end."""
        branches = self.grid.branches
        z, y_near, y_far = (
            column[branch]
            for column in (branches.impedance, branches.shunt_from, branches.shunt_to)
        )
        if branches.from_bus[branch] != near:
            y_near, y_far = y_far, y_near
        y_far += self.shunt[self.around[near][branch]] * with_far_bus
        return np.array([[1 + z * y_far, z], [y_near + y_far + y_near * z * y_far, 1 + z * y_near]])

    def _join(self, run: _Run) -> None:
        ways = zip(run.branches, run.buses, strict=False)
        sections = [self._section(branch, bus, branch != run.branches[-1]) for branch, bus in ways]
        before = list(accumulate(sections, np.matmul))
        after = list(accumulate(sections[::-1], lambda rest, section: section @ rest))[::-1]
        (a, b), (c, d) = before[-1]
        if abs(b) < _RESONANT * abs(self.grid.branches.impedance[run.branches]).sum():
            return
        first, last = run.buses[0], run.buses[-1]
        for k, bus in enumerate(run.buses[1:-1]):
            factors = (after[k + 1][0, 1] / b, before[k][0, 1] / b) if b else (1, 0)
            self.origins[bus] = _Origin(first, last, *factors)
        self.gone.update(run.branches)
        self._add_branch(run, b, *(((d - 1) / b, (a - 1) / b) if b else (c, 0j)))

    def _add_branch(self, run: _Run, z: complex, y_from: complex, y_to: complex) -> None:
        from_bus, to_bus = (self.grid.buses.ids[run.buses[end]] for end in (0, -1))
        choices = (ElementId(ElementKind.BRANCH, (from_bus, to_bus), str(k)) for k in count(1))
        new_id = next(one for one in choices if (one.place, one.label) not in self._taken)
        circuit = new_id.label
        self._taken.add((new_id.place, circuit))
        self.renamed |= dict.fromkeys(run.branches, new_id)
        every = self.grid.network.lines
        lines = [every[branch] for branch in run.branches if branch < len(every)]
        if not (lines or y_from):
            self.added.append(Switch(from_bus=from_bus, to_bus=to_bus, circuit=circuit))
            return
        half = (y_from + y_to).imag / 2
        line = Line(
            from_bus=from_bus,
            to_bus=to_bus,
            circuit=circuit,
            r_pu=z.real,
            x_pu=z.imag,
            b_pu=2 * half,
            g_from_pu=y_from.real,
            b_from_pu=y_from.imag - half,
            g_to_pu=y_to.real,
            b_to_pu=y_to.imag - half,
            length_km=sum(one.length_km for one in lines) * all(one.length_km for one in lines),
        )
        # A section that lacks a higher rating is held to its lower one.
        levels = ("rating_mva", "short_term_rating_mva", "emergency_rating_mva")
        rated = [[getattr(one, level) for level in levels] for one in lines if one.rating_mva]
        for k, level in enumerate(levels):
            if any(ratings[k] for ratings in rated):
                setattr(line, level, min(max(ratings[: k + 1]) for ratings in rated))
        self.added.append(line)

    def removed(self) -> Iterator[RemovedBus]:
        origins, ids = dict(self.origins), self.grid.buses.ids
        for bus, root, ratio in reversed(self.stubs):
            first, last, near, far = origins.get(root, _Origin(root, root, 1, 0))
            origins[bus] = _Origin(first, last, near * ratio, far * ratio)
        for bus, (first, last, near, far) in sorted(origins.items()):
            yield RemovedBus(
                id=ids[bus],
                from_bus=ids[first],
                to_bus=ids[last],
                from_factor_real=near.real,
                from_factor_imag=near.imag,
                to_factor_real=far.real,
                to_factor_imag=far.imag,
            )

    def network(self) -> Network:
        original, network = self.grid.network, Network()
        network.CopyFrom(original)
        removed = self.origins.keys() | {bus for bus, _, _ in self.stubs}
        _keep_only(network, ["buses"], removed)
        _keep_only(network, TABLES["branch"], self.gone)
        network.lines.extend(row for row in self.added if isinstance(row, Line))
        network.switches.extend(row for row in self.added if isinstance(row, Switch))
        for bus in sorted(set(np.flatnonzero(self.shunt).tolist()) - removed):
            y, at = self.shunt[bus] * original.base_mva, original.buses[bus].id
            network.shunts.add(bus=at, name="unloaded stubs", p_mw=y.real, q_mvar=y.imag)
        restore_converters(network, self.grid.converters)
        return network


def _keep_only(network: Network, tables: Iterable[str], removed: set[int]) -> None:
    """Rows are counted through the tables in turn."""
    position = count()
    for name in tables:
        rows = [row for row in getattr(network, name) if next(position) not in removed]
        network.ClearField(name)  # type: ignore[arg-type]
        getattr(network, name).extend(rows)
