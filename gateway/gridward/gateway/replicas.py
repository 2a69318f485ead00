"""Find a service's replicas, by DNS or from a list, and call one that has room."""

import random
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

import grpc

from gridward.errors import CancelledError, ServiceError
from gridward.gateway.lease import Lease
from gridward.gateway.settings import addresses_of
from gridward.rpc.catalog import Method
from gridward.rpc.channels import Peer
from gridward.rpc.status import error_from_rpc

_LOOKUP_INTERVAL_S = 5
_ABSENCE_IN_LEASES = 6
"""A try is used up when no replica has answered for this many lease times."""
_GONE = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)


class ServiceLostError(Exception):
    """A passing fault: the job may be tried again."""


class Replicas:
    def __init__(self, service: str) -> None:
        self._service = service
        self._addresses = addresses_of(service)
        self._peers: dict[str, Peer] = {}
        self._looked_up = -float("inf")
        self._lock = threading.Lock()

    def peers(self) -> list[Peer]:
        """In random order, which spreads the load."""
        with self._lock:
            if time.monotonic() > self._looked_up + _LOOKUP_INTERVAL_S or not self._peers:
                found = {ip: name for name in self._addresses for ip in _resolve(name)}
                self._peers = {
                    ip: self._peers.get(ip) or Peer(ip, name=name) for ip, name in found.items()
                }
                self._looked_up = time.monotonic()
            return random.sample(list(self._peers.values()), len(self._peers))

    def serving(self) -> Peer | None:
        """A replica that says it is healthy."""
        return next(filter(Peer.serving, self.peers()), None)

    def call(self, method: Method, request: bytes, lease: Lease) -> Iterator[Any]:
        """The responses of the first replica to take the request. Waits while all are full."""
        patience = _ABSENCE_IN_LEASES * lease.store.settings.lease_s
        heard, pause = time.monotonic(), 0.005
        silent: set[Peer] = set()
        while time.monotonic() < heard + patience:
            for peer in self.peers():
                # Silence does not tell a replica that was away from one that this request killed.
                # It does the second time, if the replica has answered in between.
                if peer in silent and not peer.serving():
                    continue
                responses = peer.start(method, request, lease.record["id"])
                lease.on_loss(responses.cancel)
                started = False
                try:
                    for response in responses:
                        started = True
                        yield response
                    return
                except grpc.RpcError as error:
                    if not started and _is_full(error):
                        heard = time.monotonic()
                        silent.discard(peer)
                    elif started or error.code() not in _GONE or peer in silent:
                        raise self._error(error, peer, lease) from None
                    else:
                        silent.add(peer)
                finally:
                    responses.cancel()
            lease.progress(None, f"Waiting for the {self._service} service")
            if lease.lost.wait(pause := min(2 * pause, 0.25)):
                raise CancelledError("The job was cancelled.")
        raise ServiceLostError(f"no {self._service} service could be reached")

    def _error(self, error: grpc.RpcError, peer: Peer, lease: Lease) -> Exception:
        if lease.lost.is_set():
            return CancelledError("The job was cancelled.")
        if error.code() in _GONE:
            return ServiceLostError(f"the {self._service} service died while running it")
        if error.code() is grpc.StatusCode.ABORTED:
            sentence = str(error.details())
            return ServiceLostError(sentence[:1].lower() + sentence[1:].removesuffix("."))
        if error.code() in (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.UNIMPLEMENTED):
            message = f"The {self._service} service refused the worker: {error.details()}"
            return ServiceError("INTERNAL", message)
        return error_from_rpc(error, peer.address)


def _is_full(error: grpc.RpcError) -> bool:
    """gRPC refuses a message that is too large with the same code."""
    too_large = "larger than max" in str(error.details())
    return error.code() is grpc.StatusCode.RESOURCE_EXHAUSTED and not too_large


def _resolve(address: str) -> list[str]:
    host, _, port = address.rpartition(":")
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except OSError:
        return []
    return [f"[{ip}]:{port}" if ":" in str(ip) else f"{ip}:{port}" for *_, (ip, *_) in found]
