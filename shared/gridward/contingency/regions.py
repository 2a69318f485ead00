"""Limits by area, zone and voltage level, laid out by bus and branch."""

import numpy as np

from gridward.arrays import Flags, Reals
from gridward.errors import InvalidInputError
from gridward.network import Grid
from gridward.network.subsystem import buses_in
from gridward.v1.contingency_pb2 import RegionalLimits, SecurityLimits

_MOST_PU = 2
_BY_BUS = (
    "vm_min_pu",
    "vm_max_pu",
    "outage_vm_min_pu",
    "outage_vm_max_pu",
    "vm_drop_max_pu",
    "vm_rise_max_pu",
)


class Regions:
    """A star point, and the bus within a source, are not buses to judge."""

    def __init__(self, grid: Grid, given: SecurityLimits) -> None:
        size, rows, branches = len(grid.buses), grid.network.buses, grid.branches
        self._by_bus = {name: np.full(size, np.inf) for name in _BY_BUS}
        for name, none in (("vm_min_pu", 0.0), ("vm_max_pu", np.inf)):
            own = [getattr(bus, name) or none for bus in rows]
            self._by_bus[name][: len(own)] = self._by_bus[f"outage_{name}"][: len(own)] = own
        self.loading = np.ones(len(branches))
        """By branch: the share of its rating that it may carry."""
        for region in given.regions:
            self._apply(grid, region, region.origin or "limits.regions")
        self._judged = ~grid.buses.star_point & (np.arange(size) < grid.shown_buses)
        self._banded = self._judged & _among(
            [grid.bus(bus, "monitored.buses") for bus in given.monitored.buses], size
        )
        watched = (
            grid.equipment(name, "monitored.branches", ["branch"])
            for name in given.monitored.branches
        )
        self.loading[
            ~_among([part.position for whole in watched for part in whole], len(branches))
        ] = np.inf
        self.has_steps = bool(np.isfinite(self.steps()).any())

    def band(self, outage: bool) -> tuple[Reals, Reals]:
        lowest, highest = (self._by_bus["outage_" * outage + name] for name in _BY_BUS[:2])
        return np.where(self._banded, lowest, -np.inf), np.where(self._banded, highest, np.inf)

    def steps(self) -> tuple[Reals, Reals]:
        drop, rise = (np.where(self._judged, self._by_bus[name], np.inf) for name in _BY_BUS[4:])
        return -drop, rise

    def _apply(self, grid: Grid, region: RegionalLimits, place: str) -> None:
        inside = buses_in(grid, region, place)
        given = {field.name: value for field, value in region.ListFields()}
        for name in (*_BY_BUS, "loading_max_pct"):
            value = given.get(name, given.get(name.removeprefix("outage_")))
            if value is None:
                continue
            if value <= 0:
                raise InvalidInputError(place, f"{name} must be above 0, not {value:g}.")
            if name.endswith("_pu") and value >= _MOST_PU:
                raise InvalidInputError(
                    place, f"{name} is {value:g}. Give it in pu, not in percent."
                )
            if name in self._by_bus:
                self._by_bus[name][inside] = value
            else:
                self.loading[inside[grid.branches.from_bus] | inside[grid.branches.to_bus]] = (
                    value / 100
                )
        for prefix in ("", "outage_"):
            if given.get(f"{prefix}vm_min_pu", 0) >= given.get(f"{prefix}vm_max_pu", np.inf):
                raise InvalidInputError(
                    place, f"{prefix}vm_min_pu must be below {prefix}vm_max_pu."
                )


def _among(rows: list[int], size: int) -> Flags:
    """No rows at all means every one."""
    chosen = np.full(size, not rows)
    chosen[rows] = True
    return chosen
