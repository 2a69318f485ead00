"""The one check of limits: what is measured in a solved flow, and the band that each must keep."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.compiled import kernel
from gridward.contingency.regions import Regions
from gridward.errors import InvalidInputError
from gridward.loadflow.controls.sharing import allowance_of, least_output
from gridward.loadflow.flow import Flow
from gridward.loadflow.point import branch_flows, bus_voltages, carried, generation_of, point_of
from gridward.network import Grid
from gridward.v1 import contingency_pb2 as api

BRANCH, VOLTAGE, STEP, INTERFACE, ACTIVE, REACTIVE = range(6)
"""The sections of the vector of quantities, all in pu."""
WORSENING = 1e-3
"""A limit that the base case breaks counts again once this share of a rating, or pu, worse."""
_ROUNDING = 1e-6
_Q_ALLOWANCE = 0.01


class Band(NamedTuple):
    """By quantity."""

    lower: Reals
    upper: Reals


class Criteria(NamedTuple):
    """The limits that apply either before a contingency or after one."""

    limit: Band
    alarm: Band
    """Beyond this a quantity is reported: wider by rounding, and by what is known already."""
    unit: Reals
    """What turns each quantity into its violation's unit."""

    def broken(self, values: Reals) -> Indices:
        return _outside(values, *self.alarm)


class Limits:
    """`rating_scale` multiplies every rating."""

    def __init__(
        self,
        grid: Grid,
        given: api.SecurityLimits,
        rating_scale: float = 1,
    ) -> None:
        if given.load_loss_max_mw < 0:
            raise InvalidInputError("load_loss_max_mw", "it cannot be negative.")
        self.grid, self._given, self._regions = grid, given, Regions(grid, given)
        self.load_loss_max = given.load_loss_max_mw / grid.base_mva
        self.interfaces = _interface_ends(grid, given.interfaces)
        """By interface: 1 at each branch end that it adds. The from ends come first."""
        buses, generators = len(grid.buses), len(grid.generators)
        steps = buses * self._regions.has_steps
        sizes = [len(grid.branches), buses, steps, len(given.interfaces), generators, generators]
        self.edges: list[int] = np.cumsum([0, *sizes]).tolist()
        """Where each section begins."""
        chosen = given.rating, given.outage_rating or given.rating
        self.ratings = [rating_scale * _rating(grid, one) for one in chosen]
        self.before, self.plain_after = (self._criteria(outage) for outage in (False, True))
        self.after = self.plain_after
        """Once it stands on a base case, this passes over what that breaks already."""
        watched = np.isfinite(self.ratings[0]) | np.isfinite(self.ratings[1])
        watched[self.interfaces.indices % len(watched) if len(watched) else []] = True
        self._watches_switches = bool((watched & grid.branches.ideal).any())
        self._base_vm: Reals | None = None
        self.base_values = np.full(self.edges[-1], np.nan)

    def section(self, which: int) -> slice:
        return slice(self.edges[which], self.edges[which + 1])

    def locate(self, row: int) -> tuple[int, int]:
        """A quantity's section, and its row there."""
        section = bisect_right(self.edges, row) - 1
        return section, row - self.edges[section]

    def notes(self) -> Iterator[str]:
        if not np.isfinite(np.minimum(*self.ratings)[self.grid.branches.in_service]).any():
            yield "No branch has a rating, so nothing can overload."

    def measure(self, flow: Flow) -> Reals:
        """Every quantity; NaN for a bus that is dead or a generator that does not run."""
        grid, (vm, _, voltage), generation = flow.grid, bus_voltages(flow), generation_of(flow)
        if self._watches_switches:
            point = point_of(flow)
            flows = point.flow_from, point.flow_to
        else:
            flows = branch_flows(flow, voltage)
        values, (_, at_vm, at_step, at_interface, at_p, at_q, _) = (
            np.empty(self.edges[-1]),
            self.edges,
        )
        values[:at_vm] = carried(grid.branches, vm, *flows)
        generators = grid.generators
        _fill(
            vm,
            generation,
            generators.bus,
            generators.in_service,
            values[at_vm:at_step],
            values[at_p:at_q],
            values[at_q:],
        )
        if at_interface > at_step:
            values[at_step:at_interface] = values[at_vm:at_step] - (
                vm if self._base_vm is None else self._base_vm
            )
        if at_p > at_interface:
            values[at_interface:at_p] = self.interfaces @ np.concatenate(flows).real
        return values

    def stand_on(self, base: Flow) -> None:
        """Take a solved flow as the base case. What it breaks is reported once, and after that only
        where a contingency makes it worse. A generator's limit is then not reported again."""
        self._base_vm, self.after = None, self._criteria(outage=True)
        self.base_values = values = self.measure(base)
        self._base_vm = values[self.section(VOLTAGE)]
        rows, (limit, alarm, _) = self.before.broken(values), self.after
        size = np.ones(len(values))
        for which in (BRANCH, INTERFACE):
            size[self.section(which)] = limit.upper[self.section(which)]
        size[self.edges[ACTIVE] :] = np.inf
        for side, bound in ((1, alarm.upper), (-1, alarm.lower)):
            known = rows[
                side
                * (values - (self.before.limit.upper if side > 0 else self.before.limit.lower))[
                    rows
                ]
                > 0
            ]
            bound[known] = side * np.maximum(
                side * bound[known], side * values[known] + WORSENING * size[known]
            )

    def violations(self, values: Reals, rows: Indices, contingency: str) -> list[api.Violation]:
        """Those rows of a measured vector as messages, worst first within each kind."""
        (lower, upper), _, unit = self.after if contingency else self.before
        found = []
        for row in rows.tolist():
            value, (section, k) = values.item(row), self.locate(row)
            limit = upper.item(row) if (above := value > upper.item(row)) else lower.item(row)
            excess = abs(value - limit) / (abs(limit) if section in (BRANCH, INTERFACE) else 1)
            scale, was = unit.item(row), self.base_values.item(row)
            violation = api.Violation(
                kind=self.kind(section, above),
                element=self.name(section, k),
                value=value * scale,
                limit=limit * scale,
                contingency=contingency,
                base_value=was * scale
                if contingency and isfinite(was) and section != STEP
                else None,
            )
            found.append((section, -excess, row, violation))
        return [entry[-1] for entry in sorted(found)]

    def kind(self, section: int, above: bool) -> api.ViolationKind.ValueType:
        return _KINDS[section][above]

    def name(self, section: int, row: int) -> str:
        if section == BRANCH:
            return self.grid.branches.names[row]
        if section == INTERFACE:
            return f"interface:{self._given.interfaces[row].name or row + 1}"
        return (
            f"bus:{self.grid.buses.ids[row]}"
            if section < INTERFACE
            else self.grid.generators.names[row]
        )

    def _criteria(self, outage: bool) -> Criteria:
        grid, regions, generators, rating = (
            self.grid,
            self._regions,
            self.grid.generators,
            self.ratings[outage],
        )
        most = rating * regions.loading
        steps = (
            regions.steps()
            if outage
            else Band(*np.full((2, len(grid.buses)), [[-np.inf], [np.inf]]))
        )
        across = (
            np.array(
                [
                    one.outage_rating_mw
                    if outage and one.HasField("outage_rating_mw")
                    else one.rating_mw
                    for one in self._given.interfaces
                ]
            )
            / grid.base_mva
        )
        free = np.where(generators.holds_voltage, 0, np.inf)
        span = generators.q_max - generators.q_min
        q_allowance = _Q_ALLOWANCE * np.where(np.isfinite(span), np.abs(span), 0) + 100 * _ROUNDING
        sections: list[tuple[Any, ...]] = [  # Lower, upper, allowance, unit.
            (-np.inf, most, _ROUNDING * np.minimum(most, 1e6), 100 / rating),
            (*regions.band(outage), _ROUNDING, 1),
            (*steps, _ROUNDING, 1) if regions.has_steps else (0, 0, 0, 0),
            (-across, across, _ROUNDING * across, grid.base_mva),
            (least_output(generators), generators.p_max, allowance_of(generators), grid.base_mva),
            (generators.q_min - free, generators.q_max + free, q_allowance, grid.base_mva),
        ]
        table = np.empty((4, self.edges[-1]))
        for which, columns in enumerate(sections):
            for into, column in zip(table, columns, strict=True):
                into[self.section(which)] = column
        lower, upper, allowance, unit = table
        return Criteria(Band(lower, upper), Band(lower - allowance, upper + allowance), unit)


_KINDS = [
    (api.VIOLATION_KIND_OVERLOAD,) * 2,
    (api.VIOLATION_KIND_LOW_VOLTAGE, api.VIOLATION_KIND_HIGH_VOLTAGE),
    (api.VIOLATION_KIND_VOLTAGE_STEP,) * 2,
    (api.VIOLATION_KIND_INTERFACE,) * 2,
    (api.VIOLATION_KIND_GENERATOR_P,) * 2,
    (api.VIOLATION_KIND_GENERATOR_Q,) * 2,
]


def _rating(grid: Grid, chosen: api.Rating.ValueType) -> Reals:
    branches = grid.branches
    higher = {
        api.RATING_B: branches.short_term_rating,
        api.RATING_C: branches.emergency_rating,
        api.RATING_HIGHEST: branches.highest_rating,
    }
    return higher.get(chosen, branches.rating)


def _interface_ends(grid: Grid, interfaces: Sequence[api.Interface]) -> sparse.csr_array:
    branches, places = grid.branches, []
    for n, interface in enumerate(interfaces):
        place = interface.origin or f"interfaces[{n}]"
        after = interface.outage_rating_mw if interface.HasField("outage_rating_mw") else 1
        if not interface.branches or min(interface.rating_mw, after) <= 0:
            raise InvalidInputError(place, "an interface needs branches, and a rating_mw above 0.")
        for name in interface.branches:
            row = grid.element(name, place, ["branch"]).position
            reverse = grid.bus(name.split(":")[1].strip(), place) != branches.from_bus[row]
            places.append((n, row + reverse * len(branches)))
    rows, columns = np.array(places, np.int64).reshape(-1, 2).T
    return sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), (len(interfaces), 2 * len(branches))
    )


@kernel
def _fill(
    vm: Reals,
    generation: Complexes,
    bus: Indices,
    in_service: Flags,
    voltage: Reals,
    p: Reals,
    q: Reals,
) -> None:
    for i in range(len(vm)):
        voltage[i] = vm[i] if vm[i] > 0 else np.nan
    for k in range(len(bus)):
        runs = in_service[k] and vm[bus[k]] > 0
        p[k], q[k] = (generation[k].real, generation[k].imag) if runs else (np.nan, np.nan)


@kernel
def _outside(values: Reals, lower: Reals, upper: Reals) -> Indices:
    found, count = np.empty(len(values), np.int64), 0
    for k in range(len(values)):
        if values[k] < lower[k] or values[k] > upper[k]:
            found[count], count = k, count + 1
    return found[:count].copy()
