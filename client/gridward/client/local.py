"""Run a request in this process, with the very handlers that the services use."""

import importlib
from collections.abc import Iterable, Iterator
from itertools import chain
from types import ModuleType
from typing import Any

from google.protobuf.message import Message

from gridward.progress import Progress
from gridward.rpc import Call
from gridward.rpc.catalog import method_taking
from gridward.rpc.handlers import answer, require_finite_result
from gridward.rpc.parts import merge


def service_module(name: str) -> ModuleType:
    """A service's `HANDLERS` and `warm_up`. Importing it loads the numerical libraries."""
    return importlib.import_module(f"gridward.{name}.service")


def run(request: Message, progress: Progress) -> Any:
    method = method_taking(request.DESCRIPTOR.full_name)
    whole = method.result()

    def emit(part: Message) -> None:
        merge([whole, require_finite_result(part)])

    handler = service_module(method.service).HANDLERS[method.name]
    rest = answer(method, handler, request, Call(progress, emit))
    return merge([whole, rest]) if whole.ListFields() else rest


def stream(requests: Iterable[Message]) -> Iterator[Any]:
    rest = iter(requests)
    for first in rest:
        method = method_taking(first.DESCRIPTOR.full_name)
        yield from service_module(method.service).HANDLERS[method.name](chain([first], rest))
