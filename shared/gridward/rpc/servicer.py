"""Serve one analysis service from its handlers."""

import gc
import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import Message

from gridward.errors import ServiceError
from gridward.rpc.catalog import Method, methods
from gridward.rpc.server import Behaviour, Listen, Server
from gridward.rpc.solvers import Solvers

MOST_LIVE_STREAMS = 256


def serve(service: str, module: str, listen: Listen, slots: int) -> None:
    """Run until signalled. At most `slots` analyses run at once; more are refused.

    `module` names the module that holds the service's `HANDLERS` and `warm_up`.
    """
    analyses, streams = threading.Semaphore(slots), threading.Semaphore(MOST_LIVE_STREAMS)
    solvers = Solvers(service, module)

    def behaviour(method: Method) -> Behaviour:
        if not method.live:
            return partial(_analyse, method, solvers, analyses)
        loaded = importlib.import_module(module)
        loaded.warm_up()  # A live stream cannot wait for a process to start, or kernels to load.
        return partial(_converse, method, loaded.HANDLERS[method.name], streams)

    own = [method for method in methods().values() if method.service == service]
    behaviours = {method.descriptor: behaviour(method) for method in own}
    server = Server(behaviours, listen, most_calls=slots + MOST_LIVE_STREAMS)
    server.set_health(True, "", *server.services)
    gc.freeze()  # Or each full collection would stall live streams while it walks the libraries.
    server.run(threading.Event())


@contextmanager
def _one_of(free: threading.Semaphore, method: Method) -> Iterator[None]:
    if not free.acquire(blocking=False):
        message = f"The {method.service} service is full. Try again, or try another replica."
        raise ServiceError("RESOURCE_EXHAUSTED", message)
    try:
        yield
    finally:
        free.release()


def _converse(
    method: Method, handler: Any, free: threading.Semaphore, requests: Iterator[bytes], *_: Any
) -> Iterator[Message]:
    with _one_of(free, method):
        yield from handler(map(method.request.FromString, requests))


def _analyse(
    method: Method,
    solvers: Solvers,
    free: threading.Semaphore,
    request: bytes,
    context: grpc.ServicerContext,
    owner: str,
) -> Iterator[Message | bytes]:
    """Nothing is decoded here, so no analysis can harm this process."""
    gone = threading.Event()
    if not context.add_callback(gone.set):
        return
    with _one_of(free, method):
        # The first response tells a worker that its job got this far, should the service now die.
        yield method.response(progress={})
        yield from solvers.solve(method, request, gone)
