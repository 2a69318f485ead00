"""A `RemedyOptions` message, checked and laid out by bus and generator."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Reals
from gridward.errors import InvalidInputError
from gridward.network import Grid
from gridward.security.backends.grid_quantities import GridQuantities
from gridward.v1.contingency_pb2 import RATING_HIGHEST, SecurityLimits
from gridward.v1.network_pb2 import FlowControls
from gridward.v1.remedial_pb2 import RemedyOptions

CLASSES = ("interruptible", "firm", "critical")
_PUBLISHED_WEIGHTS = (1.0001, 1.0002, 1.0003)
_SHARE_TOLERANCE = 1e-6
_LOAD_PRICE = 20
"""Operators ignore a shift factor below about 5%."""
_NO_LIMIT_PU = 1.99


@dataclass(frozen=True, eq=False)
class Options:
    quantities: GridQuantities
    shares: Reals
    """By bus and class."""
    weights: Reals | None
    """By class and distance level; None to take them in that order."""
    price: float
    """Of a MW of load, in MW moved; infinite for the strict order."""
    ramp: Reals
    """By generator, in MW."""
    imbalance_limit: float
    q_limits: bool
    controls: FlowControls


def options_of(grid: Grid, given: RemedyOptions) -> Options:
    if given.strict_order and given.HasField("load_price"):
        raise InvalidInputError("load_price", "the strict order has no price. Give one of the two.")
    return Options(
        quantities=GridQuantities(grid, criteria_of(given), rating_scale_of(given)),
        shares=_shares(grid, given),
        weights=_weights(given) if given.HasField("weights") else None,
        price=np.inf if given.strict_order else _positive(given, "load_price", _LOAD_PRICE),
        ramp=_ramps(grid, given),
        imbalance_limit=_positive(given, "imbalance_limit_pct", np.inf) / 100,
        q_limits=given.q_limits,
        controls=given.controls,
    )


def criteria_of(given: RemedyOptions) -> SecurityLimits:
    """Its `limits`, with the options that are shorthand for some of them."""
    vm_min = _positive(given, "vm_min_pu", 0)
    vm_max = _positive(given, "vm_max_pu", 0)
    if vm_max and vm_min >= vm_max:
        raise InvalidInputError("vm_min_pu", "must be below vm_max_pu.")
    limits = SecurityLimits()
    limits.regions.add(
        vm_min_pu=vm_min or None, vm_max_pu=min(vm_max, _NO_LIMIT_PU) or None, origin="vm_min_pu"
    )
    if given.HasField("imbalance_limit_pct"):  # The user has said which islands survive.
        limits.island_imbalance_max_pct = 100
    limits.MergeFrom(given.limits)
    if given.emergency_ratings:
        limits.rating = limits.outage_rating = RATING_HIGHEST
    return limits


def rating_scale_of(given: RemedyOptions) -> float:
    return _positive(given, "rating_scale", 1)


def _positive(given: RemedyOptions, name: str, default: float) -> float:
    if not given.HasField(name):  # type: ignore[arg-type]
        return default
    if (value := getattr(given, name)) <= 0:
        raise InvalidInputError(name, f"must be above 0, not {value:g}.")
    return float(value)


def _by_row(rows: dict[int | None, tuple[float, ...]], default: Reals) -> Reals:
    """The row None holds for all that have no row of their own."""
    default[:] = rows.pop(None, default)
    for row, values in rows.items():
        default[row] = values
    return default


def _shares(grid: Grid, given: RemedyOptions) -> Reals:
    rows: dict[int | None, tuple[float, ...]] = {}
    for k, entry in enumerate(given.load_classes):
        place = entry.origin or f"load_classes[{k}]"
        whose = f'bus "{entry.bus}"' if entry.bus else "the other buses"
        shares = entry.interruptible, entry.firm, entry.critical
        if min(shares) < 0 or abs(sum(shares) - 1) > _SHARE_TOLERANCE:
            found = " + ".join(f"{share:g}" for share in shares)
            cause = f"the shares of {whose} are {found}. They must sum to 1, with none negative."
            raise InvalidInputError(place, cause)
        if (row := grid.bus(entry.bus, place) if entry.bus else None) in rows:
            raise InvalidInputError(place, f"the shares of {whose} are given twice.")
        rows[row] = tuple(share / sum(shares) for share in shares)
    return _by_row(rows, np.tile([0.0, 1.0, 0.0], (len(grid.buses), 1)))


def _ramps(grid: Grid, given: RemedyOptions) -> Reals:
    rows: dict[int | None, tuple[float, ...]] = {}
    for k, entry in enumerate(given.ramp_limits):
        place = entry.origin or f"ramp_limits[{k}]"
        if entry.ramp_mw < 0:
            raise InvalidInputError(place, f"ramp_mw is {entry.ramp_mw:g}; it cannot be negative.")
        row = grid.element(entry.element, place, ["gen"]).position if entry.element else None
        if row in rows:
            raise InvalidInputError(
                place, f"the ramp of {entry.element or 'the other generators'} is given twice."
            )
        rows[row] = (entry.ramp_mw,)
    ramp = np.full((len(grid.generators), 1), np.inf)
    _by_row(rows, ramp[: len(grid.network.generators)])
    return ramp.ravel()


def _weights(given: RemedyOptions) -> Reals:
    lists = []
    for name in ("by_class", "by_distance"):
        values = list(getattr(given.weights, name) or _PUBLISHED_WEIGHTS)
        if len(values) != 3 or min(values) <= 0:
            raise InvalidInputError(f"weights.{name}", "give three numbers above 0.")
        lists.append(values)
    return np.outer(lists[0], lists[1])
