"""Work on any protobuf message through its descriptor."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from math import isfinite
from typing import Any, TypeVar

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.wrappers_pb2 import BytesValue

from gridward.v1.common_pb2 import Column, Series
from gridward.v1.feeder_pb2 import PhaseState
from gridward.v1.network_pb2 import Network

M = TypeVar("M", bound=Message)
Path = tuple[str | int, ...]
"""Field names, row numbers and map keys, from the outside in."""

_LONG_TABLE = 50
_VALUES_TAG = Column(values=[0]).SerializeToString()[:1]


def is_map(field: FieldDescriptor) -> bool:
    return field.message_type is not None and field.message_type.GetOptions().map_entry


def path_text(path: Path) -> str:
    """A path as it is written in code: `events[2].time_s`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)[1:]


def non_finite(message: Message, skip: tuple[str, ...] = ()) -> Iterator[tuple[Path, float]]:
    """Every NaN and infinity in a message, except within messages of the types named in `skip`."""
    if skip and message.DESCRIPTOR.name in skip:
        return
    for field, value in message.ListFields():
        if isinstance(value, float):
            if not isfinite(value):
                yield (field.name,), value
        elif isinstance(value, Message):
            yield from (((field.name, *path), bad) for path, bad in non_finite(value, skip))
        elif field.message_type and len(value) > _LONG_TABLE and _all_finite(message, skip):
            continue
        elif field.message_type or (field.type == field.TYPE_DOUBLE and not isfinite(sum(value))):
            yield from (((field.name, *path), bad) for path, bad in _in_items(value, skip))


def _in_items(container: Any, skip: tuple[str, ...]) -> Iterator[tuple[Path, float]]:
    items: Iterable[tuple[Any, Any]]
    items = container.items() if isinstance(container, Mapping) else enumerate(container)
    for key, item in items:
        if isinstance(item, Message):
            for path, bad in non_finite(item, skip):
                yield (key, *path), bad
        elif isinstance(item, float) and not isfinite(item):
            yield (key,), item


def _all_finite(message: Message, skip: tuple[str, ...]) -> bool:
    """A quick test, which has protobuf's parser gather each field's numbers from all the rows."""

    def total(gathered: Message) -> float:
        parts = (value for _, value in gathered.ListFields())
        return sum(total(part) if isinstance(part, Message) else sum(part) for part in parts)

    return isfinite(
        total(_gatherer(message.DESCRIPTOR, skip).FromString(message.SerializeToString()))
    )


@cache
def _gatherer(root: Any, skip: tuple[str, ...]) -> Any:
    """A type in which every number is repeated and no message is, so that rows merge into one."""
    file: Any = descriptor_pb2.FileDescriptorProto(name="gatherer.proto")
    reached = [root]
    for number, descriptor in enumerate(reached):
        add = file.message_type.add(name=f"M{number}").field.add
        for field in descriptor.fields:
            same = {"name": field.name, "number": field.number, "type": field.type}
            if field.type == field.TYPE_DOUBLE:
                add(**same, label=field.LABEL_REPEATED)
            elif (inner := field.message_type) and inner.name not in skip:
                reached += [inner] * (inner not in reached)
                add(**same, label=field.LABEL_OPTIONAL, type_name=f"M{reached.index(inner)}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("M0"))


def with_defaults(given: M, defaults: M) -> M:
    """A new message, in which what `given` leaves unset is as in `defaults`."""
    whole = type(given)()
    whole.MergeFrom(defaults)
    whole.MergeFrom(given)
    return whole


def add_rows(table: Any, **columns: Any) -> None:
    """Append rows to a repeated field from columns of equal length. None leaves a field unset."""
    lists = [
        column.tolist() if hasattr(column, "tolist") else column for column in columns.values()
    ]
    for values in zip(*lists, strict=True):
        table.add(**dict(zip(columns, values, strict=True)))


def has_dynamics(network: Network) -> bool:
    tables = network.generators, network.loads, network.transformers
    return any(element.dynamics for table in tables for element in table)


def series_of(columns: Mapping[str, Any]) -> Series:
    """A `Series` of arrays, by name."""
    series = Series()
    add_columns(series, columns.items())
    return series


def add_columns(series: Series, columns: Iterable[tuple[str, Any]]) -> None:
    """Packed doubles are encoded as bytes are, so an array goes in whole, and not by numbers."""
    for name, values in columns:
        encoded = BytesValue(value=values.astype("<f8", copy=False).tobytes()).SerializeToString()
        series.columns.add(name=name).MergeFromString(encoded and _VALUES_TAG + encoded[1:])


def columns_of(table: Any, *names: str) -> dict[str, list[Any]]:
    """The columns of a `Series`, or of the rows of a repeated field: those named, or all.

    An unset optional field gives None, and an enum its `enum_word`.
    """
    if isinstance(table, Series):
        found = {column.name: list(column.values) for column in table.columns}
        return {name: found[name] for name in names} if names else found
    if not len(table):
        return {name: [] for name in names}
    fields = table[0].DESCRIPTOR.fields_by_name
    return {name: [_cell(row, fields[name]) for row in table] for name in names or fields}


def _cell(row: Message, field: FieldDescriptor) -> Any:
    value = getattr(row, field.name)
    if field.is_repeated:
        return dict(value) if is_map(field) else list(value)
    if field.has_presence and not row.HasField(field.name):
        return None
    return enum_word(row, field.name) if field.enum_type else value


def enum_word(message: Message, field: str) -> str:
    """An enum field's value in words: JOB_STATE_QUEUED gives "queued"."""
    enum: Any = message.DESCRIPTOR.fields_by_name[field].enum_type
    prefix = enum.values[0].name.removesuffix("UNSPECIFIED")
    value = enum.values_by_number.get(getattr(message, field), enum.values[0])
    return str(value.name.removeprefix(prefix).replace("_", " ").lower())


def seen_voltage(node: PhaseState) -> float:
    """The voltage that customers on a phase see, and that is judged."""
    return node.vm_line_pu if node.HasField("vm_line_pu") else node.vm_pu
