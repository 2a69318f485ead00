"""Work on any protobuf message through its descriptor."""

from collections.abc import Iterable, Iterator, Mapping
from math import isfinite
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

Path = tuple[str | int, ...]
"""Field names, row numbers and map keys, from the outside in."""


def is_map(field: FieldDescriptor) -> bool:
    return field.message_type is not None and field.message_type.GetOptions().map_entry


def path_text(path: Path) -> str:
    """A path as it is written in code: `events[2].time_s`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)[1:]


def non_finite(message: Message, skip: str = "") -> Iterator[tuple[Path, float]]:
    """Every NaN and infinity in a message, except under its field `skip`."""
    for field, value in message.ListFields():
        if field.name == skip or field.cpp_type not in _MAY_HOLD_FLOATS:
            continue
        if isinstance(value, float):
            if not isfinite(value):
                yield (field.name,), value
        elif isinstance(value, Message):
            yield from (((field.name, *path), bad) for path, bad in non_finite(value))
        elif field.message_type is not None or not isfinite(sum(value)):
            yield from (((field.name, *path), bad) for path, bad in _non_finite_items(value))


_MAY_HOLD_FLOATS = {
    FieldDescriptor.CPPTYPE_DOUBLE,
    FieldDescriptor.CPPTYPE_FLOAT,
    FieldDescriptor.CPPTYPE_MESSAGE,
}


def _non_finite_items(container: Any) -> Iterator[tuple[Path, float]]:
    items: Iterable[tuple[Any, Any]]
    items = container.items() if isinstance(container, Mapping) else enumerate(container)
    for key, item in items:
        if isinstance(item, Message):
            for path, bad in non_finite(item):
                yield (key, *path), bad
        elif isinstance(item, float) and not isfinite(item):
            yield (key,), item


def add_rows(table: Any, **columns: Any) -> None:
    """Append rows to a repeated field from columns of equal length. None leaves a field unset."""
    lists = [
        column.tolist() if hasattr(column, "tolist") else column for column in columns.values()
    ]
    for values in zip(*lists, strict=True):
        table.add(**dict(zip(columns, values, strict=True)))
