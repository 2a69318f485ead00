"""Connections to gateways and services."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import grpc
from google.protobuf.message import Message
from grpc_health.v1 import health_pb2, health_pb2_grpc

from gridward import request_limits
from gridward.errors import InvalidInputError
from gridward.rpc import tracing
from gridward.rpc.catalog import Method
from gridward.rpc.security import Tls
from gridward.rpc.status import LONG_STATUS_BYTES, LONG_STATUS_HEADER

KEEPALIVE_MS = 20_000
_OPTIONS = (
    ("grpc.max_receive_message_length", request_limits.MESSAGE_BYTES),
    ("grpc.max_metadata_size", LONG_STATUS_BYTES),
    # Notice a peer that has vanished without closing, and one that is back, within seconds.
    ("grpc.keepalive_time_ms", KEEPALIVE_MS),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.enable_http_proxy", 0),
)


class Peer:
    """A channel with the caller's credentials, which come from the environment unless given."""

    def __init__(
        self, address: str, token: str | None = None, tls: Tls | None = None, name: str = ""
    ) -> None:
        """`name` is the host that the certificate must name, where `address` is one of its IPs."""
        host, _, port = address.rpartition(":")
        if not host or not port.isdecimal():
            raise InvalidInputError("server", f'"{address}" is not of the form HOST:PORT.')
        self.address = address
        options = [*_OPTIONS, *([("grpc.default_authority", name)] if name else [])]
        credentials = (tls or Tls.from_environment()).channel_credentials()
        if credentials is None:
            self.channel = grpc.insecure_channel(address, options)
        else:
            self.channel = grpc.secure_channel(address, credentials, options)
        token = (token or os.environ.get("GRIDWARD_TOKEN", "")).strip()
        if not (token.isascii() and token.isprintable()):
            raise InvalidInputError("token", "it holds characters that a header cannot carry.")
        self._headers = (LONG_STATUS_HEADER, *[("authorization", f"Bearer {token}")] * bool(token))

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        """The headers of a call that is made now."""
        trace = tracing.header()
        return (*self._headers, (tracing.HEADER, trace)) if trace else self._headers

    def start(self, method: Method, request: Message | bytes, job_id: str = "") -> Any:
        """Call an analysis. Returns its stream of responses, which can be cancelled."""
        data = request if isinstance(request, bytes) else request.SerializeToString()
        call: Any = self.channel.unary_stream(method.path, None, method.response.FromString)
        return call(data, metadata=(*self.metadata, ("gridward-job", job_id)))

    def serving(self, service: str = "") -> bool:
        """Whether the server, or one service of it, answers and says that it is healthy."""
        question = health_pb2.HealthCheckRequest(service=service)
        try:
            answer = health_pb2_grpc.HealthStub(self.channel).Check(question, timeout=5)
        except grpc.RpcError:
            return False
        return bool(answer.status == answer.SERVING)

    def exchange(self, method: Method, requests: Iterable[bytes]) -> Any:
        """Open a two-way stream of encoded messages."""
        call: Any = self.channel.stream_stream(method.path)
        return call(iter(requests), metadata=self.metadata)


def outcomes(responses: Iterable[Any], progress: Any) -> Iterator[Any]:
    """The result parts or fan-out replies among an analysis's responses."""
    for response in responses:
        for field, value in response.ListFields():
            if field.name == "progress":
                progress(value.fraction, value.message)
            else:
                yield value
