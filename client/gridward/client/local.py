"""Run a request in this process, with the very handlers that the services use."""

import importlib
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from types import ModuleType
from typing import Any

from google.protobuf.message import Message

from gridward import study
from gridward.errors import CancelledError
from gridward.progress import Progress, between, part_of
from gridward.rpc import Call
from gridward.rpc.catalog import method_taking
from gridward.rpc.handlers import answer, require_finite_result
from gridward.rpc.parts import merge
from gridward.rpc.status import failure_of
from gridward.v1.study_pb2 import StudyRequest, StudyResult


def service_module(name: str) -> ModuleType:
    """A service's `HANDLERS` and `warm_up`. Importing it loads the numerical libraries."""
    return importlib.import_module(f"gridward.{name}.service")


def run(request: Message, progress: Progress) -> Any:
    if isinstance(request, StudyRequest):
        return _run_study(request, progress)
    method = method_taking(request.DESCRIPTOR.full_name)
    whole = method.result()

    def emit(part: Message) -> None:
        merge([whole, require_finite_result(part)])

    handler = service_module(method.service).HANDLERS[method.name]
    rest = answer(method, handler, request, Call(progress, emit))
    return merge([whole, rest]) if whole.ListFields() else rest


def _run_study(request: StudyRequest, progress: Progress) -> StudyResult:
    """The gateway's own stages, one step after another."""
    ended: dict[str, Message] = {}
    began_s = time.time()
    while isinstance(stage := study.advance(request, ended, began_s), study.Stage):
        within = between(progress, *stage.span)
        for done, (name, order) in enumerate(stage.steps):
            step: Any = type(order)(network=stage.network)  # type: ignore[call-arg]
            step.MergeFrom(order)
            try:
                ended[name] = run(step, part_of(within, done, len(stage.steps), name))
            except CancelledError:
                raise
            except Exception as error:
                ended[name] = failure_of(error)
    return stage


def stream(requests: Iterable[Message]) -> Iterator[Any]:
    rest = iter(requests)
    for first in rest:
        method = method_taking(first.DESCRIPTOR.full_name)
        yield from service_module(method.service).HANDLERS[method.name](chain([first], rest))
