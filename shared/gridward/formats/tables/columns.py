"""The tables and their columns, which follow from the fields of `Network`."""

import json
import re
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

from google.protobuf.json_format import MessageToDict, ParseDict, ParseError

from gridward.formats.text.fields import enum_words, is_real, scalar
from gridward.formats.text.sheets import Row
from gridward.messages import is_map
from gridward.v1.network_pb2 import Network

TABLES: dict[str, Any] = {
    field.name: field.message_type
    for field in Network.DESCRIPTOR.fields
    if field.message_type and field.is_repeated and not is_map(field)
}
_SHORT_NAMES = {"from_bus": "from", "to_bus": "to"}
_WORD = re.compile(r"[^\s;=\[{]+")
_PAIR = re.compile(r"[\s;,]*([^\s;=]+)\s*=\s*([^\s;=]*[^\s;=,])")


@dataclass(frozen=True)
class Column:
    """A field of a row, or of a message within it: `winding.r_pu` is headed `winding_r_pu`."""

    name: str
    parents: tuple[str, ...]
    field: Any

    def read(self, row: Row, message: Any, header: str) -> None:
        """Set the field from a cell that is not blank."""
        field = self.field
        try:
            if field.is_repeated:
                self._read_many(row, self._owner(message), header)
            elif field.message_type:
                if row.flag(header):
                    getattr(self._owner(message), field.name).SetInParent()
            else:
                value = row.number(header) if is_real(field) else scalar(field, row.text(header))
                self.put(message, value)
        except (ValueError, TypeError, ParseError, RecursionError) as error:
            raise row.error(f"{header}: {error}") from None

    def put(self, message: Any, value: object) -> None:
        setattr(self._owner(message), self.field.name, value)

    def cell(self, message: Any) -> object:
        """What to write; None where the field is unset."""
        field = self.field
        for step in self.parents:
            if not message.HasField(step):
                return None
            message = getattr(message, step)
        if field.has_presence and not message.HasField(field.name):
            return None
        value = getattr(message, field.name)
        if field.is_repeated:
            return _many_text(message, field) if value else None
        if field.enum_type:
            words = {number: word for word, number in enum_words(field.enum_type).items()}
            return words[value] if value or field.has_presence else None
        return True if field.message_type else value

    def _owner(self, message: Any) -> Any:
        return reduce(getattr, self.parents, message)

    def _read_many(self, row: Row, owner: Any, header: str) -> None:
        """Numbers as "1 2 3", a map as "H=6.5 D=0", or anything as JSON."""
        field, text, target = self.field, row.text(header), getattr(owner, self.field.name)

        def value(of: Any, word: str) -> Any:
            return row.parse_number(header, word) if is_real(of) else scalar(of, word)

        if text[0] in "[{":
            ParseDict({field.name: json.loads(text)}, owner)
        elif is_map(field):
            pairs = _PAIR.findall(text)
            if _PAIR.sub("", text).strip(" ;,") or len(dict(pairs)) < len(pairs):
                raise ValueError("write it as NAME=VALUE NAME=VALUE, with each name once.")
            for key, word in pairs:
                target[key] = value(field.message_type.fields[1], word)
        elif field.message_type:
            raise ValueError("write it as a JSON list.")
        else:
            several = field.type != field.TYPE_STRING
            words = [word.rstrip(",") for word in re.findall(r"[^\s;]+", text)]
            target.extend(value(field, word) for word in (words if several else [text]))


def _many_text(message: Any, field: Any) -> str:
    value = getattr(message, field.name)
    if is_real(field) or field.type == field.TYPE_UINT32:
        return " ".join(map(repr, value))
    if is_map(field):
        pairs = [f"{key}={item}" for key, item in sorted(value.items())]
        words = [str(word) for pair in value.items() for word in pair]
        if all(_WORD.fullmatch(word) and "," not in word for word in words):
            return " ".join(pairs)
    alone = type(message)(**{field.name: value})
    plain = MessageToDict(alone, preserving_proto_field_name=True)[field.name]
    return json.dumps(plain, ensure_ascii=False)


@cache
def columns_of(descriptor: Any, parents: tuple[str, ...] = ()) -> tuple[Column, ...]:
    """Every field, except those that have a table of their own."""
    columns: list[Column] = []
    for field in descriptor.fields:
        if field.name == "dynamics" or (descriptor is Network.DESCRIPTOR and field.name in TABLES):
            continue
        name = "_".join([*parents, field.name])
        columns.append(Column(_SHORT_NAMES.get(name, name), parents, field))
        if field.message_type and not field.is_repeated:
            columns += columns_of(field.message_type, (*parents, field.name))
    return tuple(columns)
