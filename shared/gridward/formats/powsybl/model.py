"""PowSyBl's tables as plain rows. Values are in kV, ohms, siemens, MW, Mvar and degrees."""

from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

_UNLIMITED = 1e30


class Row:
    def __init__(self, place: str, key: Any, values: dict[str, Any]) -> None:
        self.key, self._values = key, values
        self.id = str(key[0] if isinstance(key, tuple) else key)
        self.name = self.text("name").strip() or self.id
        self.place = f'{place} "{self.name}"'

    def text(self, column: str) -> str:
        value = self._values.get(column)
        return value if isinstance(value, str) else ""

    def limit(self, column: str) -> float | None:
        """None where it is left out or infinite."""
        try:
            value = float(self._values[column])
        except (KeyError, TypeError, ValueError):
            return None
        return value + 0.0 if abs(value) < _UNLIMITED else None

    def number(self, column: str, default: float = 0) -> float:
        return default if (value := self.limit(column)) is None else value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def flag(self, column: str) -> bool:
        return bool(self.number(column))


class Model:
    def __init__(self, network: Any, path: Path) -> None:
        self._network, self._path = network, path
        self.format: str = network.source_format
        self.is_scheduled = network.get_validation_level().name != "EQUIPMENT"
        self.rows = cache(self._rows)

    def _rows(self, table: str) -> list[Row]:
        """`table` is what follows "get_" in pypowsybl's method."""
        return self._of(getattr(self._network, f"get_{table}")(all_attributes=True), table)

    def by_id(self, table: str) -> dict[str, Row]:
        return {row.id: row for row in self.rows(table)}

    def grouped(self, table: str) -> dict[str, list[Row]]:
        """Steps and sections come in the order of their numbers."""
        groups = defaultdict(list)
        for row in sorted(self.rows(table), key=lambda row: row.key):
            groups[row.id].append(row)
        return groups

    def extension(self, name: str) -> dict[str, Row]:
        return {row.id: row for row in self._of(self._network.get_extensions(name), name)}

    def _of(self, frame: Any, table: str) -> list[Row]:
        place = f"{self._path}, {table.replace('_', ' ')}"
        pairs = zip(frame.index, frame.to_dict("records"), strict=True)
        rows = [Row(place, key, values) for key, values in pairs]
        if self.format == "CGMES":  # Its order differs from run to run, and circuits count in it.
            rows.sort(key=lambda row: (row.name, row.key))
        return rows
