"""Serve one analysis service from its handlers."""

import contextvars
import gc
import queue
import threading
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import Message

from gridward.errors import CancelledError, ServiceError
from gridward.rpc.catalog import Method, methods
from gridward.rpc.handlers import Call, Handlers, answer, require_finite_result
from gridward.rpc.parts import split
from gridward.rpc.server import Behaviour, Listen, Server
from gridward.v1.common_pb2 import FanOutReply

MOST_LIVE_STREAMS = 256
_PROGRESS_INTERVAL_S = 0.1
_BUFFERED_RESPONSES = 8


def serve(service: str, handlers: Handlers, listen: Listen, slots: int) -> None:
    """Run until signalled. At most `slots` analyses run at once; more are refused."""
    analyses, streams = threading.Semaphore(slots), threading.Semaphore(MOST_LIVE_STREAMS)

    def behaviour(method: Method) -> Behaviour:
        respond, free = (_converse, streams) if method.live else (_analyse, analyses)
        return partial(respond, method, handlers[method.name], free)

    own = [method for method in methods().values() if method.service == service]
    server = Server({method.descriptor: behaviour(method) for method in own}, listen)
    server.set_health(True, "", *server.services)
    gc.freeze()  # Or each full collection would stall live streams while it walks the libraries.
    server.run(threading.Event())


def _take(free: threading.Semaphore, method: Method) -> None:
    if not free.acquire(blocking=False):
        message = f"The {method.service} service is full. Try again, or try another replica."
        raise ServiceError("RESOURCE_EXHAUSTED", message)


def _converse(
    method: Method, handler: Any, free: threading.Semaphore, requests: Iterator[bytes], *_: Any
) -> Iterator[Message]:
    _take(free, method)
    try:
        yield from handler(map(method.request.FromString, requests))
    finally:
        free.release()


def _analyse(
    method: Method,
    handler: Any,
    free: threading.Semaphore,
    request: Message,
    context: grpc.ServicerContext,
    owner: str,
) -> Iterator[Message]:
    """Run the handler in a thread of its own, and stream what it sends."""
    _take(free, method)
    outbox = _Outbox(method, context)

    def work() -> None:
        try:
            try:
                outcome = answer(method, handler, request, Call(outbox.progress, outbox.emit))
            finally:
                free.release()
            outbox.send(outcome)
            outbox.close(None)
        except Exception as error:
            outbox.close(error)

    # The first response tells a worker that its job got this far, should the service now die.
    threading.Thread(target=contextvars.copy_context().run, args=[work], daemon=True).start()
    yield method.response(progress={})
    yield from outbox


class _Outbox:
    """A short queue from the solver to the stream, so a slow reader slows the solver down."""

    def __init__(self, method: Method, context: grpc.ServicerContext) -> None:
        self._response = method.response
        self._queue: queue.Queue[Message | Exception | None] = queue.Queue(_BUFFERED_RESPONSES)
        self._reported = time.monotonic()
        self._gone = threading.Event()
        if not context.add_callback(self._gone.set):
            self._gone.set()

    def progress(self, fraction: float, message: str) -> None:
        if self._gone.is_set() or time.monotonic() > self._reported + _PROGRESS_INTERVAL_S:
            self._reported = time.monotonic()
            self._put(self._response(progress={"fraction": fraction, "message": message}))

    def emit(self, part: Message) -> None:
        self.send(require_finite_result(part))

    def send(self, outcome: Message) -> None:
        field = "fan_out" if isinstance(outcome, FanOutReply) else "result"
        for part in split(outcome):
            self._put(self._response(**{field: part}))

    def close(self, error: Exception | None) -> None:
        try:
            self._put(error)
        except CancelledError:
            return

    def _put(self, item: Message | Exception | None) -> None:
        while not self._gone.is_set():
            try:
                return self._queue.put(item, timeout=0.2)
            except queue.Full:
                continue
        raise CancelledError("The caller has gone.")

    def __iter__(self) -> Iterator[Message]:
        while not self._gone.is_set():
            try:
                item = self._queue.get(timeout=0.2)
            except queue.Empty:
                continue
            if item is None:
                return
            if isinstance(item, Exception):
                raise item
            yield item
        raise CancelledError("The caller has gone.")
