"""Live streams, which the gateway passes through and never queues."""

from collections.abc import Iterator
from functools import cache

import grpc

from gridward.errors import InvalidInputError, ServiceError
from gridward.gateway.admission import OpenCalls
from gridward.gateway.replicas import Replicas
from gridward.rpc.catalog import Method
from gridward.rpc.security import ANYONE
from gridward.rpc.servicer import MOST_LIVE_STREAMS
from gridward.rpc.status import error_from_rpc

_replicas = cache(Replicas)
_streams = OpenCalls("live streams")


def pass_through(
    method: Method, requests: Iterator[bytes], context: grpc.ServicerContext, owner: str
) -> Iterator[bytes]:
    """Join a caller's live stream to a replica's, without decoding it."""
    try:
        replicas = _replicas(method.service)
    except InvalidInputError as error:
        raise ServiceError(
            "UNIMPLEMENTED", f"The gateway is not set up for this. {error}"
        ) from None
    if (peer := replicas.serving()) is None:
        raise ServiceError("UNAVAILABLE", f"No {method.service} service can be reached.")
    share = 1 if owner == ANYONE else 0.5  # A service cannot tell our callers apart.
    with _streams.one_more(owner, share * MOST_LIVE_STREAMS * len(replicas.peers())):
        responses = peer.exchange(method, requests)
        context.add_callback(responses.cancel)
        try:
            yield from responses
        except grpc.RpcError as error:
            raise error_from_rpc(error, f"the {method.service} service") from None
