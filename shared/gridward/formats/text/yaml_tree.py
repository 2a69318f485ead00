"""YAML and JSON as a tree of text that knows its lines. Nothing is given a type here."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import yaml

from gridward import request_limits
from gridward.errors import InvalidInputError

_MOST_ALIASED = 200_000
_CHARACTERS_A_VALUE = 100
_YAML_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "seq", "map")}
_JSON_TOKEN = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[\[\]{}\n]|[^\s,:\[\]{}"]+')


@dataclass(slots=True)
class Node:
    line: int
    value: "str | list[Node] | dict[str, Node] | None"
    size: int = 1
    """Nodes within it once aliases are expanded, itself included. Long text counts as several."""


class _Builder:
    """Grows the tree from a stream of nodes, without recursion."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.top: list[Node] = []
        self.open: list[tuple[Node, list[Node]]] = []

    def error(self, line: int, cause: str) -> InvalidInputError:
        return InvalidInputError(f"{self.name}, line {line}", cause)

    def add(self, node: Node) -> None:
        (self.open[-1][1] if self.open else self.top).append(node)

    def begin(self, node: Node) -> None:
        self.add(node)
        self.open.append((node, []))
        place = f"{self.name}, line {node.line}"
        request_limits.require_at_most(
            place, "levels of nesting", len(self.open), request_limits.NESTING
        )

    def end(self) -> None:
        node, items = self.open.pop()
        node.size += sum(item.size for item in items)
        node.value = items if isinstance(node.value, list) else self._mapping(items)

    def _mapping(self, items: list[Node]) -> dict[str, Node]:
        found: dict[str, Node] = {}
        for key, item in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self.error(key.line, "a key must be a word.")
            if key.value in found:
                first = found[key.value].line
                raise self.error(key.line, f'"{key.value}" is given twice, first on line {first}.')
            found[key.value] = (
                item if item.line == key.line else Node(key.line, item.value, item.size)
            )
        if merged := found.pop("<<", None):
            inherited: dict[str, Node] = {}
            for other in merged.value[::-1] if isinstance(merged.value, list) else [merged]:
                if not isinstance(other.value, dict):
                    raise self.error(merged.line, '"<<" needs keys and values to merge.')
                inherited |= other.value
            found = inherited | found
        return found


def json_outline(text: str, name: str) -> Node:
    builder, line = _Builder(name), 1
    try:
        json.loads(text, parse_int=len, parse_float=len, object_pairs_hook=len)
    except json.JSONDecodeError as error:
        raise builder.error(
            error.lineno, f"is not JSON at column {error.colno}: {error.msg}."
        ) from None
    except RecursionError:
        raise InvalidInputError(
            name, f"is nested more than {request_limits.NESTING} deep."
        ) from None
    for token in _JSON_TOKEN.findall(text):
        if token == "\n":
            line += 1
        elif token[0] == '"':
            builder.add(Node(line, _whole(json.loads(token)) if "\\" in token else token[1:-1]))
        elif token in "[{":
            builder.begin(Node(line, [] if token == "[" else {}))
        elif token in "]}":
            builder.end()
        else:
            builder.add(Node(line, None if token == "null" else token))
    return builder.top[0]


def yaml_outline(text: str, name: str) -> Node:
    builder, anchors, aliased = _Builder(name), dict[str | None, Node](), 0
    most = _MOST_ALIASED + len(text)
    for line, event in _events(text, builder):
        if isinstance(event, yaml.CollectionEndEvent):
            builder.end()
        elif isinstance(event, yaml.AliasEvent):
            node = anchors.get(event.anchor)
            if node is None or any(node is parent for parent, _ in builder.open):
                raise builder.error(line, f"*{event.anchor} names nothing that ends above it.")
            aliased += node.size
            request_limits.require_at_most(f"{name}, line {line}", "aliased values", aliased, most)
            builder.add(node)
        elif isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent):
            if event.tag and event.tag not in _PLAIN_TAGS:
                raise builder.error(line, f'the tag "{event.tag}" is not allowed. Take it out.')
            if isinstance(event, yaml.ScalarEvent):
                null = not event.style and event.value in _YAML_NULLS
                size = 1 + len(event.value) // _CHARACTERS_A_VALUE
                builder.add(node := Node(line, None if null else _whole(event.value), size))
            else:
                builder.begin(
                    node := Node(line, [] if isinstance(event, yaml.SequenceStartEvent) else {})
                )
            anchors[event.anchor] = node
    documents = [node for node in builder.top if node.value is not None]
    if len(documents) > 1:
        raise builder.error(documents[1].line, "a second document starts. Keep one to a file.")
    return documents[0] if documents else Node(1, {})


def _events(text: str, builder: _Builder) -> Iterator[tuple[int, yaml.Event]]:
    try:
        for event in yaml.parse(text, yaml.SafeLoader):
            yield event.start_mark.line + 1 if event.start_mark else 1, event
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cure = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        cure = cure or " Retype its no-break spaces." * ("\xa0" in text)
        raise builder.error(line, f"is not YAML: {error.problem}.{cure}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise builder.error(line, "holds a character that YAML does not allow.") from None


def _whole(text: str) -> str:
    """Join surrogate pairs and replace lone ones, which no message can hold."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
