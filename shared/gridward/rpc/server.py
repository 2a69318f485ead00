"""A gRPC server with credentials, health, reflection, metrics and a graceful end."""

import logging
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from gridward import limits
from gridward.errors import InvalidInputError, ServiceError
from gridward.rpc import telemetry
from gridward.rpc.channels import KEEPALIVE_MS
from gridward.rpc.security import Tls, Tokens, is_loopback
from gridward.rpc.status import abort, failure_of

GRACE_S = 20
"""How long open calls may go on after SIGTERM."""
_MOST_CALLS = 512
_OPTIONS = (
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
    ("grpc.so_reuseport", 0),
    ("grpc.keepalive_time_ms", 3 * KEEPALIVE_MS),
    ("grpc.http2.min_ping_interval_without_data_ms", KEEPALIVE_MS // 2),
)

Behaviour = Callable[[Any, grpc.ServicerContext, str], Any]
"""Answers one RPC, given its request (or stream of encoded requests), context and owner."""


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
    """Credentials come from the environment. `admit` may refuse an owner's call by raising."""

    def __init__(
        self,
        behaviours: Mapping[MethodDescriptor, Behaviour],
        listen: Listen,
        admit: Callable[[str], None] = lambda owner: None,
    ) -> None:
        tls, tokens = Tls.from_environment(), Tokens.from_environment()
        require_locked(listen, tls, tokens)
        if not (is_loopback(listen.host) or tls.cert):
            telemetry.log("Listening beyond loopback without TLS", logging.WARNING)
        self._server = grpc.server(
            ThreadPoolExecutor(_MOST_CALLS),
            interceptors=[_Door(tokens, admit)],
            options=_OPTIONS,
            maximum_concurrent_rpcs=_MOST_CALLS,
        )
        handlers: dict[str, dict[str, Any]] = defaultdict(dict)
        for method, behaviour in behaviours.items():
            service = method.containing_service.full_name
            handlers[service][method.name] = _handler(method, behaviour, tokens)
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
            pass
        telemetry.log("Stopping")
        self._health.enter_graceful_shutdown()
        self._server.stop(GRACE_S).wait()


def _header(metadata: Any, name: str) -> str:
    return next((str(value) for key, value in metadata or () if key == name), "")


class _Door(grpc.ServerInterceptor):
    """Turns a caller away on its headers, before its request is read. Health is open to all."""

    def __init__(self, tokens: Tokens, admit: Callable[[str], None]) -> None:
        self._tokens, self._admit = tokens, admit

    def intercept_service(self, continuation: Any, details: Any) -> Any:
        try:
            if not details.method.startswith(f"/{health.SERVICE_NAME}/"):
                self._admit(
                    self._tokens.owner(_header(details.invocation_metadata, "authorization"))
                )
        except ServiceError as error:
            failure = failure_of(error)
            telemetry.CALLS.labels("refused", failure.code).observe(0)
            return grpc.stream_stream_rpc_method_handler(lambda _, context: abort(context, failure))
        return continuation(details)


def _handler(method: MethodDescriptor, behaviour: Behaviour, tokens: Tokens) -> Any:
    request_type = GetMessageClass(method.input_type)

    def begin(data: Any, context: grpc.ServicerContext) -> Any:
        owner = tokens.owner(_header(context.invocation_metadata(), "authorization"))
        return behaviour(
            data if method.client_streaming else request_type.FromString(data), context, owner
        )

    def unary(data: bytes, context: grpc.ServicerContext) -> bytes:
        with _observed(method, context):
            return _encoded(begin(data, context))

    def streaming(data: Any, context: grpc.ServicerContext) -> Iterator[bytes]:
        with _observed(method, context):
            for response in begin(data, context):
                yield _encoded(response)

    if method.client_streaming:
        return grpc.stream_stream_rpc_method_handler(streaming)
    if method.server_streaming:
        return grpc.unary_stream_rpc_method_handler(streaming)
    return grpc.unary_unary_rpc_method_handler(unary)


def _encoded(response: Any) -> bytes:
    return response if isinstance(response, bytes) else bytes(response.SerializeToString())


@contextmanager
def _observed(method: MethodDescriptor, context: grpc.ServicerContext) -> Iterator[None]:
    """Count and log one call, and turn its error into a status."""
    started, code = time.monotonic(), "CANCELLED"
    telemetry.job_id.set(_header(context.invocation_metadata(), "gridward-job")[:64])
    try:
        with telemetry.OPEN_CALLS.labels(method.name).track_inprogress():
            yield
        code = "OK"
    except DecodeError:
        code = "INVALID_ARGUMENT"
        abort(
            context,
            failure_of(InvalidInputError("request", "it is not a valid message of its type.")),
        )
    except Exception as error:
        if not context.is_active():
            return
        failure = failure_of(error)
        code = failure.code
        abort(context, failure)
    finally:
        seconds = time.monotonic() - started
        telemetry.CALLS.labels(method.name, code).observe(seconds)
        telemetry.log(method.name, code=code, seconds=round(seconds, 4))
