"""A contingency: the equipment that fails, and the steps in load or generation that go with it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from gridward.errors import InvalidInputError
from gridward.network import Element, Grid
from gridward.v1 import contingency_pb2 as api

_KINDS = ("branch", "gen", "source", "load", "shunt")


class Change(NamedTuple):
    """What one bus's loads or generators gain, as a share of their present total."""

    generation: bool
    rows: tuple[int, ...]
    factor: float
    added: float
    """In pu, shared equally, where they have no total to scale."""


class Contingency(NamedTuple):
    name: str
    elements: tuple[Element, ...] = ()
    changes: tuple[Change, ...] = ()

    @classmethod
    def of(cls, grid: Grid, elements: Sequence[Element]) -> Self:
        return cls(" + ".join(grid.equipment_names(elements)), tuple(elements))

    def joined(self, other: "Contingency") -> "Contingency":
        elements = tuple(dict.fromkeys(self.elements + other.elements))
        return Contingency(f"{self.name} + {other.name}", elements, self.changes + other.changes)

    def applied(self, grid: Grid) -> Grid:
        """The grid at the instant after it, before anything responds."""
        grid = grid.switched(self.elements, in_service=False)
        for generation, rows, factor, added in self.changes:
            at, table = list(rows), grid.generators if generation else grid.loads
            columns = {"power": table.power.copy()}
            if generation:
                columns["power"].real[at] *= factor
            else:
                columns |= {
                    "current": grid.loads.current.copy(),
                    "impedance": grid.loads.impedance.copy(),
                }
                for column in columns.values():
                    column[at] *= factor
            columns["power"][at] += added / len(at)
            grid = grid.having(**{"generators" if generation else "loads": table.having(**columns)})
        return grid


def contingency_of(grid: Grid, given: api.Contingency, place: str) -> Contingency:
    place = given.origin or place
    if not given.elements and not given.changes:
        raise InvalidInputError(place, f'the contingency "{given.name}" changes nothing.')
    named = (grid.outage(text, place, _KINDS) for text in given.elements)
    outage = Contingency.of(grid, list(dict.fromkeys(e for part in named for e in part)))
    changes = tuple(_changes(grid, given.changes, place))
    buses = (f"bus {change.bus}" for change in given.changes)
    return Contingency(given.name or outage.name or " + ".join(buses), outage.elements, changes)


def _changes(grid: Grid, given: Sequence[api.InjectionChange], place: str) -> Iterable[Change]:
    for change in given:
        bus, what = grid.bus(change.bus, place), "generator" if change.generation else "load"
        table = grid.generators if change.generation else grid.loads
        if not len(rows := np.flatnonzero(table.in_service & (table.bus == bus))):
            raise InvalidInputError(place, f'bus "{change.bus}" has no {what} in service.')
        powers = table.power if change.generation else grid.loads.drawn(np.ones(len(grid.buses)))
        total = float(powers[rows].real.sum())
        wanted = {
            "to_mw": change.to_mw / grid.base_mva,
            "by_mw": total + change.by_mw / grid.base_mva,
            "by_pct": total * (1 + change.by_pct / 100),
        }.get(change.WhichOneof("amount") or "")
        if wanted is None:
            raise InvalidInputError(place, "give the change a to_mw, a by_mw or a by_pct.")
        scale = (wanted / total, 0.0) if total else (1.0, wanted)
        yield Change(change.generation, tuple(rows.tolist()), *scale)
