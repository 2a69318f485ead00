"""Cross between the rows of a repeated field and NumPy columns, with no Python for each row.

Both directions follow the descriptors, so a new field needs nothing here.

Reading lets protobuf's own parser do the transposing. Messages that are laid end to end parse as
one, in which a repeated field gathers the values of all. So the rows are parsed as a twin of their
type in which every field is repeated. A row leaves out its default values, so before each row goes
a mark for every field that any row has, which tells whose value is whose.

Writing lays the wire format out in one array of bytes, and has protobuf parse that.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import Message
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from gridward.arrays import Flags, Indices, Reals

_VARINT, _FIXED64, _LENGTH = 0, 1, 2
_REAL_MARK, _WHOLE_MARK = 0x7FF8_0000_C0FF_EE01, 2**63 + 1
_MARKS: dict[int, Any] = {
    Field.TYPE_FIXED64: _REAL_MARK,
    Field.TYPE_UINT64: _WHOLE_MARK,
    Field.TYPE_STRING: "\0",
    Field.TYPE_BYTES: b"\0",
}
_WHOLE = (Field.TYPE_ENUM, Field.TYPE_INT32, Field.TYPE_INT64, Field.TYPE_UINT32)
_CARRIED_AS = {
    Field.TYPE_DOUBLE: Field.TYPE_FIXED64,
    Field.TYPE_STRING: Field.TYPE_STRING,
    **dict.fromkeys((Field.TYPE_BOOL, Field.TYPE_SINT32, *_WHOLE), Field.TYPE_UINT64),
}


class Optional(NamedTuple):
    """A column to write, whose field is left unset in some rows."""

    values: NDArray[Any]
    given: Flags


class Columns:
    """The rows of one repeated field of messages, by column. Each is decoded when first used."""

    def __init__(self, rows: Sequence[bytes], descriptor: Any) -> None:
        self._rows, self._fields = rows, descriptor.fields_by_name
        self._twin, marks = _twin(descriptor)
        merged = message_factory.GetMessageClass(descriptor).FromString(b"".join(rows))
        used = {field.name for field, _ in merged.ListFields()}
        # In a merged message, one member of a oneof hides the others.
        used.update(f.name for one in descriptor.oneofs if len(one.fields) > 1 for f in one.fields)
        self._parsed = self._twin.FromString(
            b"".join(map(marks.__getitem__, used)).join([b"", *rows])
        )
        self._found: dict[str, tuple[Indices, Any]] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A new array of a number, a flag or an enum."""
        rows, values = self.given(name)
        if len(rows) == len(self):
            return np.array(values)
        column = np.zeros(len(self), values.dtype)
        column[rows] = values
        return column

    def text(self, name: str) -> list[str]:
        """Do not change the list."""
        rows, values = self.given(name)
        if len(rows) == len(self):
            return values if isinstance(values, list) else list(values)
        if not len(rows):
            return [""] * len(self)
        column = np.full(len(self), "", object)
        column[rows] = values
        return list(column.tolist())

    def has(self, name: str) -> Flags:
        """Whether the field is set, or for one without presence, is not at its default."""
        has = np.zeros(len(self), np.bool_)
        has[self.given(name)[0]] = True
        return has

    def optional(self, name: str, if_unset: float) -> Reals:
        return np.where(self.has(name), self[name], if_unset)

    def lists(self, *names: str) -> dict[str, list[Any]]:
        """Plain values of the fields that are named, or of all. An unset optional one is None."""
        found = {}
        for name in names or self._fields:
            if (field := self._fields[name]).type == Field.TYPE_STRING:
                found[name] = self.text(name)
            else:
                column = self[name].astype(object)
                column[~self.has(name) & field.has_presence] = None
                found[name] = column.tolist()
        return found

    def inner(self, name: str) -> tuple[Indices, "Columns"]:
        """The messages in a field, with the row of each."""
        rows, values = self.given(name)
        return rows, Columns(list(values), self._fields[name].message_type)

    def all_finite(self) -> bool:
        return all(np.isfinite(values).all() for values in self._reals())

    def given(self, name: str) -> tuple[Indices, Any]:
        """The rows that have a value, and those values."""
        if name not in self._found:
            self._found[name] = self._decode(self._fields[name])
        return self._found[name]

    def _reals(self) -> Iterator[Reals]:
        for name, field in self._fields.items():
            if len(getattr(self._parsed, name)) <= len(self):
                continue
            if field.message_type:
                yield from self.inner(name)[1]._reals()
            elif field.type == Field.TYPE_DOUBLE:
                values = self.given(name)[1]
                yield np.frombuffer(b"".join(values)) if field.is_repeated else values

    def _decode(self, field: Any) -> tuple[Indices, Any]:
        mixed, size, kind = getattr(self._parsed, field.name), len(self), _carrier(field)
        numeric = kind in (Field.TYPE_FIXED64, Field.TYPE_UINT64)
        values: Any
        if len(mixed) <= size:
            rows, values = np.zeros(0, np.int64), np.zeros(0, np.uint64) if numeric else []
        elif len(mixed) == 2 * size and not field.is_repeated:
            rows, values = np.arange(size), np.asarray(mixed)[1::2] if numeric else mixed[1::2]
        else:
            every = np.asarray(mixed) if numeric else np.array(mixed[:], object)
            mark = np.array(_MARKS[kind], every.dtype)
            places = np.flatnonzero(every != mark)
            if len(places) != len(every) - size:  # A value is the same as the mark.
                counts = [len(getattr(self._twin.FromString(r), field.name)) for r in self._rows]
                places = np.repeat(np.arange(size), counts) + np.arange(sum(counts)) + 1
            rows, values = places - np.arange(len(places)) - 1, every[places]
        return rows, _numbers(np.ascontiguousarray(values), field.type) if numeric else values


class Tables:
    """A message's repeated fields of messages, each as `Columns`."""

    def __init__(self, message: Message, encoded: bytes | None = None) -> None:
        self._descriptor: Any = message.DESCRIPTOR
        encoded = message.SerializeToString() if encoded is None else encoded
        self._parsed = _twin(self._descriptor)[0].FromString(encoded)
        self._found: dict[str, Columns] = {}

    def __getitem__(self, name: str) -> Columns:
        if name not in self._found:
            row = self._descriptor.fields_by_name[name].message_type
            self._found[name] = self._columns(getattr(self._parsed, name)[:], row)
        return self._found[name]

    def _columns(self, rows: list[bytes], descriptor: Any) -> Columns:
        return Columns(rows, descriptor)


def fill_rows(message: Message, table: str, /, **columns: Any) -> None:
    """Append rows to a repeated field, from arrays, sequences of strings, and `Optional`s."""
    field: Any = message.DESCRIPTOR.fields_by_name[table]
    sizes = {len(c.values if isinstance(c, Optional) else c) for c in columns.values()}
    if len(sizes) > 1:
        raise ValueError(f"the columns of {table} differ in length")
    if not (size := sizes.pop()):
        return
    fields = field.message_type.fields_by_name
    pieces = [piece for name, c in columns.items() for piece in _pieces(fields[name], c, size)]
    length = sum((piece.length for piece in pieces), np.zeros(size, np.int64))
    head = _block(_tag(field.number, _LENGTH), _varints(length), np.ones(size, np.bool_))
    end = np.cumsum(length + head.length)
    wire, at = np.empty(end[-1], np.uint8), end - length - head.length
    for data, length in _joined([head, *pieces]):
        if data.ndim == 1:
            wire[np.repeat(at - np.cumsum(length) + length, length) + np.arange(len(data))] = data
        elif len(data):
            width = data.shape[1]
            windows = as_strided(wire, (len(wire) - width + 1, width), (1, 1)).view(f"V{width}")
            windows[at if len(data) == size else at[length > 0], 0] = data.view(f"V{width}")[:, 0]
        at += length
    message.MergeFromString(wire.tobytes())


def _carrier(field: Any) -> int:
    """The type as which the twin has a field. A list of numbers stays packed, as bytes."""
    packed = field.is_repeated and field.type != Field.TYPE_STRING
    if packed or field.type in (Field.TYPE_MESSAGE, Field.TYPE_BYTES):
        return Field.TYPE_BYTES
    return _CARRIED_AS[field.type]


@cache
def _twin(descriptor: Any) -> tuple[Any, dict[str, bytes]]:
    """The class in which every field is repeated, and the encoding of a mark in each field."""
    file = descriptor_pb2.FileDescriptorProto(name="twin.proto", syntax="proto2")
    fields: Any = file.message_type.add(name="Twin").field
    for field in descriptor.fields:
        fields.add(
            name=field.name, number=field.number, type=_carrier(field), label=Field.LABEL_REPEATED
        )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    twin = message_factory.GetMessageClass(pool.FindMessageTypeByName("Twin"))
    return twin, {f.name: twin(**{f.name: [_MARKS[f.type]]}).SerializeToString() for f in fields}


def _numbers(bits: NDArray[np.uint64], kind: int) -> NDArray[Any]:
    if kind == Field.TYPE_DOUBLE:
        return bits.view(np.float64)
    if kind == Field.TYPE_BOOL:
        return np.asarray(bits != 0)
    whole = bits.view(np.int64)
    return (whole >> 1) ^ -(whole & 1) if kind == Field.TYPE_SINT32 else whole


class _Piece(NamedTuple):
    """A part of each row: equal blocks for the rows that have it, or else bytes end to end."""

    data: NDArray[np.uint8]
    length: Indices


def _pieces(field: Any, column: Any, size: int) -> Iterator[_Piece]:
    values, given = column if isinstance(column, Optional) else (column, np.ones(size, np.bool_))
    if field.type == Field.TYPE_STRING:
        data, length = _texts(values.tolist() if isinstance(values, np.ndarray) else values)
        yield _block(_tag(field.number, _LENGTH), _varints(length), length > 0)
        yield _Piece(data, length)
    elif field.type == Field.TYPE_DOUBLE:
        bits = np.ascontiguousarray(values, "<f8").view(np.uint8).reshape(size, 8)
        yield _block(_tag(field.number, _FIXED64), bits, given)
    else:
        whole = np.asarray(values, np.int64)
        whole = (whole << 1) ^ (whole >> 63) if field.type == Field.TYPE_SINT32 else whole
        yield _block(_tag(field.number, _VARINT), _varints(whole), given)


def _joined(pieces: list[_Piece]) -> Iterator[_Piece]:
    """Neighbouring blocks that every row has are placed as one."""
    for whole, run in groupby(pieces, lambda p: p.data.ndim == 2 and len(p.data) == len(p.length)):
        if whole:
            data = np.hstack([piece.data for piece in run])
            yield _Piece(data, np.full(len(data), data.shape[1]))
        else:
            yield from run


def _texts(texts: Sequence[str]) -> tuple[NDArray[np.uint8], Indices]:
    joined = "\0".join(texts).encode() + b"\0"
    if len(ends := np.flatnonzero(np.frombuffer(joined, np.uint8) == 0)) == len(texts):
        return np.frombuffer(joined.translate(None, b"\0"), np.uint8), np.diff(ends, prepend=-1) - 1
    each = [text.encode() for text in texts]
    return np.frombuffer(b"".join(each), np.uint8), np.array([len(text) for text in each])


def _block(tag: NDArray[np.uint8], body: NDArray[np.uint8], given: Flags) -> _Piece:
    body = body if given.all() else body[given]
    data = np.empty((len(body), len(tag) + body.shape[1]), np.uint8)
    data[:, : len(tag)], data[:, len(tag) :] = tag, body
    return _Piece(data, given * data.shape[1])


@cache
def _tag(number: int, wire_type: int) -> NDArray[np.uint8]:
    return np.asarray(_varints(np.array([number << 3 | wire_type]))[0])


def _varints(values: Indices) -> NDArray[np.uint8]:
    """One a row, all padded to the width of the largest, which the format allows."""
    bits = values.astype(np.uint64)
    width = max(1, -(-int(bits.max()).bit_length() // 7))
    data = np.empty((len(bits), width), np.uint8)
    for k in range(width):
        data[:, k] = (bits >> np.uint64(7 * k)) & np.uint64(0x7F) | np.uint64(
            0x80 * (k < width - 1)
        )
    return data
