"""One kind of trouble, and everywhere that it shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridward.arrays import Flags, Reals
from gridward.network import Grid


@dataclass(frozen=True)
class Finding:
    kind: str
    """A fixed word for programs, such as "dead_buses"."""
    text: str
    """The cause, and what to do."""
    elements: tuple[str, ...]
    """The worst first, where they have an order."""
    severity: Literal["error", "warning"] = "warning"
    """An error keeps the case from being solved."""


def flagged(names: Sequence[str], flags: Flags) -> tuple[str, ...]:
    return tuple(names[k] for k in np.flatnonzero(flags).tolist())


def exceeding(names: Sequence[str], excess: Reals, margin: float) -> tuple[str, ...]:
    over = np.flatnonzero(excess > margin)
    return tuple(names[k] for k in over[np.argsort(-excess[over], kind="stable")])


def bus_names(grid: Grid) -> list[str]:
    return [f"bus:{bus}" if k < grid.shown_buses else bus for k, bus in enumerate(grid.buses.ids)]
