"""Requests that call the end of a DC line a load, as release 2c145b0 had it, get it as a load."""

import re
from collections.abc import Iterator
from typing import Any, TypeVar

from google.protobuf.message import Message

from gridward.equipment.converters import stand_ins
from gridward.errors import listed
from gridward.v1.network_pb2 import Generator, Network

Request = TypeVar("Request", bound=Message)

_LOAD = re.compile(r"(?i)\bload(?:_mw|_mvar)?\s*:([^:+]+)(?::([^:+]+))?")


def with_converters_as_loads(request: Request) -> Request:
    """A copy in which each link with such an end is two injections; or else the request itself."""
    given: Any = getattr(request, "network", None)
    if not isinstance(given, Network) or not given.hvdc_links or given.HasField("state"):
        return request
    named = {
        (bus.strip(), label.strip()) for t in _texts(request) for bus, label in _LOAD.findall(t)
    }
    named -= {(load.bus, label) for load in given.loads for label in ("", load.id)}

    def is_named(end: Generator) -> bool:
        return not named.isdisjoint([(end.bus, end.id), (end.bus, "")])

    ends = [(row, end) for table, row, end in stand_ins(given) if table == "hvdc_links"]
    if not (rows := {row for row, end in ends if is_named(end)}):
        return request
    changed: Any = type(request)()
    changed.CopyFrom(request)
    network = changed.network
    for row, end in ends:
        link = network.hvdc_links[row]
        if row not in rows:  # An id that was counted stays, though its link moves up.
            (link.from_converter if end.bus == link.from_bus else link.to_converter).id = end.id
        elif is_named(end):
            power = {"p_mw": -end.p_mw, "q_mvar": -end.q_mvar}
            network.loads.add(bus=end.bus, id=end.id, out_of_service=end.out_of_service, **power)
        else:
            network.generators.append(end)
    for row in sorted(rows, reverse=True):
        del network.hvdc_links[row]
    names = listed(f"load:{end.bus}:{end.id}" for _, end in ends if is_named(end))
    network.notes.append(f"These ends of DC lines are named as loads, so each is one: {names}.")
    return changed  # type: ignore[no-any-return]


def _texts(message: Message) -> Iterator[str]:
    for field, value in message.ListFields():
        items = value if field.is_repeated else [value]
        if field.type == field.TYPE_STRING:
            yield from items
        elif field.message_type and field.message_type is not Network.DESCRIPTOR:
            for item in items:
                yield from _texts(item) if isinstance(item, Message) else ()
