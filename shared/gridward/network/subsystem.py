"""A part of a network, chosen by area, zone, voltage level or bus."""

import numpy as np

from gridward.arrays import Flags
from gridward.errors import InvalidInputError, did_you_mean
from gridward.network.grid import Grid
from gridward.v1.contingency_pb2 import RegionalLimits

_KV_ROUNDING = 1e-6


def buses_in(grid: Grid, region: RegionalLimits, place: str) -> Flags:
    """By bus: whether it meets every condition. A region with no bus is a typo, and is refused."""
    inside = np.arange(len(grid.buses)) < grid.shown_buses
    for field, wanted in (("area", region.areas), ("zone", region.zones)):
        if wanted:
            labels = [getattr(bus, field) for bus in grid.network.buses]
            for label in sorted(set(wanted) - set(labels)):
                hint = did_you_mean(label, set(labels))
                raise InvalidInputError(place, f'no bus is in {field} "{label}".{hint}')
            inside[: len(labels)] &= np.isin(labels, list(wanted))
    if region.buses:
        inside &= np.isin(np.arange(len(inside)), [grid.bus(bus, place) for bus in region.buses])
    inside &= grid.buses.nominal_kv >= region.kv_min - _KV_ROUNDING
    if region.HasField("kv_max"):
        inside &= grid.buses.nominal_kv <= region.kv_max + _KV_ROUNDING
    if not inside.any():
        raise InvalidInputError(place, "no bus meets all of these conditions.")
    return inside
