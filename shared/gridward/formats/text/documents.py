"""A YAML or JSON file into a protobuf message.

document = read_document(path)
case = document.take_path("case")         # keys that are not fields come out first
request = document.fill(StudyRequest())   # the rest must be fields
document.place("outages", 2)              # "study.yaml, line 14, outages[2]"
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from gridward import request_limits
from gridward.errors import InvalidInputError, did_you_mean, listed
from gridward.formats.text import read_text
from gridward.formats.text.fields import scalar
from gridward.formats.text.yaml_tree import Node, json_outline, yaml_outline
from gridward.messages import Path as KeyPath
from gridward.messages import is_map, path_text

M = TypeVar("M", bound=Message)


def read_document(path: Path | str) -> "Document":
    path = Path(path)
    outline = json_outline if path.suffix.lower() == ".json" else yaml_outline
    return Document(path, outline(read_text(path), str(path)))


class Document:
    """Keys and their values: a whole file, or a part of one."""

    def __init__(self, path: Path, node: Node, at: KeyPath = ()) -> None:
        self.path, self._node, self._at = path, node, at
        self._left = dict(self._keys(node, at))
        self._asked: list[str] = []

    def __contains__(self, key: str) -> bool:
        return key in self._left

    def is_text(self, key: str) -> bool:
        return key in self._left and isinstance(self._left[key].value, str)

    def place(self, *keys: str | int) -> str:
        """Where a value stands; if it is absent, where its nearest parent does."""
        node = self._node
        for key in keys:
            inner: Any = node.value
            try:
                node = inner[key] if not isinstance(inner, str) else node
            except (LookupError, TypeError):
                break
        return self._place(node, (*self._at, *keys))

    def take_text(self, key: str) -> str | None:
        node = self._take(key)
        return None if node is None else self._text(node, (*self._at, key))

    def take_path(self, key: str) -> Path | None:
        """A file named relative to this document's folder."""
        text = self.take_text(key)
        return None if text is None else self.beside(text)

    def take_paths(self, key: str) -> list[Path]:
        """A list, or one file as a list of one."""
        items = _items(self._take(key), (*self._at, key))
        return [self.beside(self._text(node, at)) for node, at in items]

    def take_items(self, key: str) -> list[tuple["str | Document", str]]:
        """A list of texts and of "key: value" parts, or one of them alone, each with its place."""
        return [
            (
                Document(self.path, node, at)
                if isinstance(node.value, dict)
                else self._text(node, at),
                self._place(node, at),
            )
            for node, at in _items(self._take(key), (*self._at, key))
        ]

    def take_part(self, key: str) -> "Document | None":
        node = self._take(key)
        return None if node is None else Document(self.path, node, (*self._at, key))

    def fill(self, message: M) -> M:
        """Put every key that was not taken into the message, which is returned."""
        self._fill(message, self._left, self._at, self._asked)
        return message

    def beside(self, text: str) -> Path:
        return self.path.parent / text.replace("\\", "/")

    def _take(self, key: str) -> Node | None:
        self._asked.append(key)
        node = self._left.pop(key, None)
        return None if node is None or node.value is None else node

    def _fill(
        self, message: Any, keys: dict[str, Node], at: KeyPath, others: Iterable[str] = ()
    ) -> None:
        descriptor, given = message.DESCRIPTOR, dict[str, str]()
        for key, node in keys.items():
            here = (*at, key)
            field = descriptor.fields_by_name.get(key) or descriptor.fields_by_camelcase_name.get(
                key
            )
            if field is None:
                known = list(dict.fromkeys([*others, *descriptor.fields_by_name]))
                hint = did_you_mean(key, known) or f" The keys here are {listed(known, 30)}."
                raise self._error(node, here, f"there is no such key.{hint}")
            if node.value is None:
                continue
            rival = given.setdefault((field.containing_oneof or field).name, key)
            if rival != key:
                raise self._error(node, here, f'"{rival}" is given too. Keep one of the two.')
            self._set(message, field, node, here)

    def _set(self, message: Any, field: Any, node: Node, at: KeyPath) -> None:
        if len(at) > request_limits.NESTING:  # Aliases can nest deeper than the text does.
            raise self._error(node, at[:1], f"is nested more than {request_limits.NESTING} deep.")
        if not (field.message_type or field.is_repeated):
            setattr(message, field.name, self._scalar(field, node, at))
            return
        target = getattr(message, field.name)
        if is_map(field):
            key_field, value_field = field.message_type.fields
            for key, item in self._keys(node, at).items():
                typed = self._scalar(key_field, Node(item.line, key), at)
                if value_field.message_type:
                    self._fill(target[typed], self._keys(item, (*at, key)), (*at, key))
                else:
                    target[typed] = self._scalar(value_field, item, (*at, key))
        elif not field.is_repeated:
            target.SetInParent()
            self._fill(target, self._keys(node, at), at)
        elif field.message_type:
            for item, here in _items(node, at):
                self._fill(target.add(), self._keys(item, here), here)
        else:
            target.extend([self._scalar(field, item, here) for item, here in _items(node, at)])

    def _scalar(self, field: FieldDescriptor, node: Node, at: KeyPath) -> Any:
        try:
            return scalar(field, self._text(node, at))
        except ValueError as error:
            raise self._error(node, at, str(error)) from None

    def _text(self, node: Node, at: KeyPath) -> str:
        if not isinstance(node.value, str):
            raise self._error(node, at, f"needs one value, not {_kind(node)}.")
        return node.value

    def _keys(self, node: Node, at: KeyPath) -> dict[str, Node]:
        if not isinstance(node.value, dict):
            raise self._error(node, at, f'needs "key: value" pairs, not {_kind(node)}.')
        return node.value

    def _place(self, node: Node, at: KeyPath) -> str:
        return f"{self.path}, line {node.line}" + (f", {path_text(at)}" if at else "")

    def _error(self, node: Node, at: KeyPath, cause: str) -> InvalidInputError:
        return InvalidInputError(self._place(node, at), cause)


def _items(node: Node | None, at: KeyPath) -> list[tuple[Node, KeyPath]]:
    if node is None:
        return []
    if isinstance(node.value, list):
        return [(item, (*at, position)) for position, item in enumerate(node.value)]
    return [(node, at)]


def _kind(node: Node) -> str:
    if isinstance(node.value, str):
        return f'"{node.value[:40]}"'
    if node.value is None:
        return "nothing"
    return "a list" if isinstance(node.value, list) else '"key: value" pairs'
