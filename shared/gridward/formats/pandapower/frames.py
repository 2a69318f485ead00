"""The data frames within the file, as rows with typed access."""

import json
from contextlib import suppress
from math import isfinite
from pathlib import Path
from typing import Any

from gridward.errors import InvalidInputError
from gridward.formats.text import read_text


class Item:
    """One row. Null and NaN give the default."""

    def __init__(self, place: str, index: object, values: dict[str, Any]) -> None:
        self.place, self.index = place, _label(index)
        self.columns = values.keys()
        self._values = {key: v for key, v in values.items() if v is not None and v == v}

    def has(self, column: str) -> bool:
        return column in self._values

    def text(self, column: str) -> str:
        return _label(self._values.get(column, ""))

    def number(self, column: str, default: float | None = None) -> float:
        value = self._values.get(column, default)
        if not isinstance(value, int | float) or abs(value) > 1e300 or not isfinite(value):
            raise self.error(f"{column} is {str(value)[:40]}, which is not a finite number.")
        return float(value)

    def json(self, column: str) -> dict[str, Any]:
        """An object, which may be stored as text. Empty if the cell holds none."""
        value = self._values.get(column)
        with suppress(ValueError, RecursionError):
            value = json.loads(value) if isinstance(value, str) else value
        return value if isinstance(value, dict) else {}

    def positive(self, column: str, default: float | None = None) -> float:
        if not 1e-30 < (value := self.number(column, default)) < 1e30:
            raise self.error(f"{column} is {value:g}; it must be above 0, and not absurd.")
        return value

    def limit(self, column: str) -> float | None:
        return self.number(column) if self.has(column) else None

    def power(self, p: str = "p_mw", q: str = "q_mvar") -> complex:
        return complex(self.number(p, 0), self.number(q, 0)) * self.number("scaling", 1)

    def tap_kind(self, tap: str = "tap") -> str:
        """pandapower 3 reads its own column alone, even where version 2's is still there."""
        if f"{tap}_changer_type" not in self.columns:
            return "Ideal" if self.number(f"{tap}_phase_shifter", 0) else "Ratio"
        return self.text(f"{tap}_changer_type")

    @property
    def off(self) -> bool:
        return not self.number("in_service", 1)

    def error(self, cause: str) -> InvalidInputError:
        return InvalidInputError(self.place, cause)


def _label(value: object) -> str:
    text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return text.encode(errors="replace").decode()


def read_frames(path: Path) -> tuple[Item, dict[str, list[Item]]]:
    """The network's own values, such as sn_mva, and its tables that have rows."""
    name, frames = "the network", {}
    try:
        content = json.loads(read_text(path))["_object"]
        content = json.loads(content) if isinstance(content, str) else content
        for name, value in content.items():
            if isinstance(value, dict) and value.get("_class") == "DataFrame":
                frame = json.loads(value["_object"])
                frames[name] = [
                    Item(
                        f"{path}, {name} {index}",
                        index,
                        dict(zip(frame["columns"], row, strict=True)),
                    )
                    for index, row in zip(frame["index"], frame["data"], strict=True)
                ]
        # NumPy's numbers are wrapped with their type.
        plain: dict[str, Any]
        plain = {k: v.get("_object") if isinstance(v, dict) else v for k, v in content.items()}
        for name in ("sn_mva", "f_hz"):
            plain[name] = float(plain[name])
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        cause = f"{name} is not as pandapower 2 or 3 writes it. Save it again with to_json."
        raise InvalidInputError(str(path), cause) from None
    return Item(str(path), "", plain), {name: rows for name, rows in frames.items() if rows}
