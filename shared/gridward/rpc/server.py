"""A gRPC server with credentials, health, reflection, metrics and a graceful end."""

import logging
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from gridward import request_limits
from gridward.errors import InvalidInputError, ServiceError
from gridward.rpc import lifeline, telemetry, tracing
from gridward.rpc.catalog import malformed_request
from gridward.rpc.channels import KEEPALIVE_MS
from gridward.rpc.security import Tls, Tokens, is_loopback
from gridward.rpc.status import abort, failure_of
from gridward.v1.gateway_pb2 import Failure

GRACE_S = 20
"""How long open calls may go on after SIGTERM."""
_SPARE_THREADS = 256
"""For the calls that always get an answer: health checks, cancellations and refusals."""
_OPTIONS = (
    ("grpc.max_receive_message_length", request_limits.MESSAGE_BYTES),
    ("grpc.so_reuseport", 0),
    # Or gRPC itself would drop calls, whoever's they are, once a burst has left 1,000 pending.
    ("grpc.server.max_pending_requests", 100_000),
    ("grpc.server.max_pending_requests_hard_limit", 100_000),
    ("grpc.keepalive_time_ms", 3 * KEEPALIVE_MS),
    ("grpc.http2.min_ping_interval_without_data_ms", KEEPALIVE_MS // 2),
)

Behaviour = Callable[[Any, grpc.ServicerContext, str], Any]
"""Answers one RPC, given its encoded request (or stream of them), context and owner. One that
streams is a generator."""
Admit = Callable[[MethodDescriptor, str], AbstractContextManager[None]]
"""Entered for as long as an owner's call is open. It refuses the call by raising."""


@dataclass(frozen=True)
class Listen:
    host: str = "127.0.0.1"
    port: int = 0
    """0 takes any free port."""
    metrics_port: int | None = None
    insecure: bool = False
    """Allows a host beyond loopback although callers need no credentials."""

    def address(self, port: int) -> str:
        return f"[{self.host.strip('[]')}]:{port}" if ":" in self.host else f"{self.host}:{port}"


def require_locked(listen: Listen, tls: Tls, tokens: Tokens) -> None:
    if not (is_loopback(listen.host) or tokens or tls.client_ca or listen.insecure):
        raise InvalidInputError(
            "--host",
            f"{listen.host} would let anyone on the network in. Set GRIDWARD_TOKENS or "
            "GRIDWARD_TLS_CLIENT_CA, or pass --insecure.",
        )


class Server:
    """Credentials come from the environment. `admit`, or the behaviours themselves, must refuse
    calls beyond `most_calls`."""

    def __init__(
        self,
        behaviours: Mapping[MethodDescriptor, Behaviour],
        listen: Listen,
        most_calls: int,
        admit: Admit = lambda method, owner: nullcontext(),
    ) -> None:
        tls, tokens = Tls.from_environment(), Tokens.from_environment()
        require_locked(listen, tls, tokens)
        if not (is_loopback(listen.host) or tls.cert):
            telemetry.log("Listening beyond loopback without TLS", logging.WARNING)
        self._threads = ThreadPoolExecutor(most_calls + _SPARE_THREADS)
        self._server = grpc.server(self._threads, interceptors=[_Door(tokens)], options=_OPTIONS)
        handlers: dict[str, dict[str, Any]] = defaultdict(dict)
        for method, behaviour in behaviours.items():
            service = method.containing_service.full_name
            handlers[service][method.name] = _handler(method, behaviour, tokens, admit)
        generic = grpc.method_handlers_generic_handler
        self._server.add_generic_rpc_handlers([generic(*item) for item in handlers.items()])
        self.services = list(handlers)
        self._health = health.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        names = [*self.services, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._server)
        self.address = self._bind(listen, tls.server_credentials())
        if listen.metrics_port is not None:
            telemetry.serve_metrics(listen.host, listen.metrics_port)

    def _bind(self, listen: Listen, credentials: grpc.ServerCredentials | None) -> str:
        address = listen.address(listen.port)
        try:
            if credentials is None:
                return listen.address(self._server.add_insecure_port(address))
            return listen.address(self._server.add_secure_port(address, credentials))
        except RuntimeError:
            causes = "the port is taken" + (
                ", or the TLS files are not valid" if credentials else ""
            )
            raise ServiceError("UNAVAILABLE", f"Cannot listen on {address}: {causes}.") from None

    def set_health(self, serving: bool, *names: str) -> None:
        """The name "" stands for the whole server."""
        states = health_pb2.HealthCheckResponse
        for name in names:
            self._health.set(name, states.SERVING if serving else states.NOT_SERVING)

    def run(self, stopping: threading.Event) -> None:
        """Serve until SIGTERM or SIGINT sets `stopping`, then let open calls finish."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stopping.set())
        self._server.start()
        print(f"ready on {self.address}", flush=True)
        while not stopping.wait(0.5):  # A signal taken by another thread wakes no wait.
            self._threads.submit(lifeline.beat)  # As a call would, it needs a free thread.
        telemetry.log("Stopping")
        self._health.enter_graceful_shutdown()
        self._server.stop(GRACE_S).wait()


def _header(metadata: Any, name: str) -> str:
    return next((str(value) for key, value in metadata or () if key == name), "")


class _Door(grpc.ServerInterceptor):
    """Turns a stranger away on its headers, before its request is read. Health is open to all."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def intercept_service(self, continuation: Any, details: Any) -> Any:
        try:
            if not details.method.startswith(f"/{health.SERVICE_NAME}/"):
                self._tokens.owner(_header(details.invocation_metadata, "authorization"))
        except ServiceError as error:
            failure = failure_of(error)
            telemetry.CALLS.labels("refused", failure.code).observe(0)
            return grpc.stream_stream_rpc_method_handler(lambda _, context: abort(context, failure))
        return continuation(details)


def _handler(method: MethodDescriptor, behaviour: Behaviour, tokens: Tokens, admit: Admit) -> Any:
    """Every request is taken as a stream, which is the same on the wire. That way a call is
    admitted, or refused, before its request is read."""

    @contextmanager
    def begun(requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[Any]:
        owner = tokens.owner(_header(context.invocation_metadata(), "authorization"))
        with _observed(method, context), admit(method, owner):
            if (request := requests if method.client_streaming else next(requests, None)) is None:
                raise InvalidInputError("request", "the call carries none.")
            yield behaviour(request, context, owner)

    def unary(requests: Iterator[bytes], context: grpc.ServicerContext) -> bytes:
        with begun(requests, context) as response:
            return _encoded(response)

    def streaming(requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        with begun(requests, context) as responses, closing(responses):
            yield from map(_encoded, responses)

    if method.server_streaming:
        return grpc.stream_stream_rpc_method_handler(streaming)
    return grpc.stream_unary_rpc_method_handler(unary)


def _encoded(response: Any) -> bytes:
    return response if isinstance(response, bytes) else bytes(response.SerializeToString())


@contextmanager
def _observed(method: MethodDescriptor, context: grpc.ServicerContext) -> Iterator[None]:
    """Count, log and trace one call, and turn its error into a status."""
    started, code, failure = time.monotonic(), "CANCELLED", None
    headers, name = context.invocation_metadata(), method.containing_service.full_name
    telemetry.job_id.set(_header(headers, "gridward-job")[:64])
    with tracing.span(f"{name}/{method.name}", "SERVER", _header(headers, tracing.HEADER)[:128]):
        try:
            with telemetry.OPEN_CALLS.labels(method.name).track_inprogress():
                yield
            code = "OK"
        except Exception as error:
            malformed = isinstance(error, DecodeError)
            failure = Failure(code=code)
            if context.is_active():
                failure = failure_of(malformed_request() if malformed else error)
            code = failure.code
        finally:
            seconds = time.monotonic() - started
            telemetry.CALLS.labels(method.name, code).observe(seconds)
            telemetry.log(method.name, code=code, seconds=round(seconds, 4))
            facts = {"rpc.system": "grpc", "gridward.job_id": telemetry.job_id.get()}
            tracing.describe(facts, failure.code if failure else "")
    if failure:
        abort(context, failure)
