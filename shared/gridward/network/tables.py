"""A `Network` message by columns, which both validation and the layout work on."""

from functools import cached_property
from itertools import repeat

import numpy as np

from gridward.arrays import Indices
from gridward.columns import Tables
from gridward.network.elements import TABLES, names_at
from gridward.v1.network_pb2 import Network


class NetworkTables(Tables):
    def __init__(self, network: Network, encoded: bytes | None = None) -> None:
        super().__init__(network, encoded)
        self.network = network
        self._bus_rows: dict[tuple[str, str], Indices] = {}

    @cached_property
    def bus_ids(self) -> list[str]:
        return self["buses"].text("id")

    @cached_property
    def bus_row(self) -> dict[str, int]:
        return dict(zip(self.bus_ids, range(len(self.bus_ids)), strict=True))

    def bus_rows(self, table: str, field: str) -> Indices:
        """The buses that a column names; -1 where that is not among the buses."""
        if (table, field) not in self._bus_rows:
            rows, ids = self[table].given(field)
            found = self._bus_rows[table, field] = np.full(len(self[table]), -1)
            found[rows] = np.fromiter(map(self.bus_row.get, ids, repeat(-1)), np.int64, len(ids))
        return self._bus_rows[table, field]

    def places(self, kind: str) -> Indices:
        """By element of a kind: a number for its bus, or for its two buses in either order."""
        ends = [
            np.concatenate([self.bus_rows(table, field) for table in TABLES[kind]])
            for field in bus_fields(kind)
        ]
        return np.asarray(np.min(ends, axis=0) * len(self.bus_ids) + np.max(ends, axis=0))

    def texts(self, kind: str, field: str) -> list[str]:
        texts: list[str] = []
        for table in TABLES[kind]:
            texts += self[table].text(field)
        return texts

    def labels(self, kind: str) -> list[str]:
        return self.texts(kind, "circuit" if kind == "branch" else "id")

    def names(self, kind: str) -> tuple[str, ...]:
        buses = [self.texts(kind, field) for field in bus_fields(kind)]
        return names_at(kind, buses, self.places(kind).tolist(), self.labels(kind))


def bus_fields(kind: str) -> tuple[str, ...]:
    return ("from_bus", "to_bus") if kind == "branch" else ("bus",)
