"""Cut a result of any size into small messages, and put it together again."""

from collections.abc import Iterable, Iterator
from math import ceil
from typing import Any, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from gridward.messages import is_map
from gridward.v1.common_pb2 import Column, FanOutReply, Series

PART_BYTES = 2**20

Whole = TypeVar("Whole", bound=Message)


def split(message: Any, size: int = PART_BYTES) -> Iterator[Any]:
    """Messages of about `size` bytes, at least one, that `merge` makes whole.

    One row of a repeated field is never cut, so no row may be large.
    """
    total, kind = message.ByteSize(), type(message)
    if total <= size:
        yield message
    elif kind is Series:
        rows = max(len(column.values) for column in message.columns)
        for cut in _cuts(rows, ceil(total / size)):
            yield Series(
                columns=[Column(name=c.name, values=c.values[cut]) for c in message.columns]
            )
    elif kind is FanOutReply:
        partial = message.partial
        yield from (kind(partial=partial[cut]) for cut in _cuts(total, ceil(total / size)))
    else:
        fields = message.ListFields()
        yield kind(**{field.name: value for field, value in fields if not _divisible(field)})
        for field, value in fields:
            if _divisible(field):
                pieces = _runs(value, size) if field.is_repeated else split(value, size)
                yield from (kind(**{field.name: piece}) for piece in pieces)


def _divisible(field: FieldDescriptor) -> bool:
    return (field.is_repeated or field.message_type is not None) and not is_map(field)


def _cuts(length: int, count: int) -> Iterator[slice]:
    step = max(length // count, 1)
    return (slice(start, start + step) for start in range(0, max(length, 1), step))


def _runs(rows: Any, size: int) -> Iterator[Any]:
    if isinstance(rows[0], int | float):
        yield from (rows[cut] for cut in _cuts(len(rows), ceil(10 * len(rows) / size)))
        return
    start = filled = 0
    for end, row in enumerate(rows):
        weight = 4 + (row.ByteSize() if isinstance(row, Message) else len(row))
        if filled and filled + weight > size:
            yield rows[start:end]
            start, filled = end, 0
        filled += weight
    yield rows[start:]


def merge(parts: Iterable[Whole]) -> Whole:
    """One message from one or more parts. The first part becomes the whole."""
    rest = iter(parts)
    whole = next(rest)
    for part in rest:
        _merge_into(whole, part)
    return whole


def _merge_into(whole: Any, part: Any) -> None:
    """Protobuf's merge, except that a series gains rows rather than columns."""
    if isinstance(whole, Series):
        columns = {column.name: column for column in whole.columns}
        for column in part.columns:
            if column.name in columns:
                columns[column.name].MergeFrom(column)
            else:
                whole.columns.append(column)
    elif isinstance(whole, FanOutReply):
        whole.partial += part.partial
    else:
        for field, value in part.ListFields():
            if isinstance(value, Message) and whole.HasField(field.name):
                _merge_into(getattr(whole, field.name), value)
                part.ClearField(field.name)
        whole.MergeFrom(part)
