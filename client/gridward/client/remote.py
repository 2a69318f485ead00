"""Run a request as a job on a gateway, or directly on a service."""

import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, Generic, TypeVar

import grpc
from google.protobuf.message import Message

from gridward.errors import GridwardError, ServiceError
from gridward.progress import Progress, quiet
from gridward.rpc import tracing
from gridward.rpc.catalog import method_taking, methods, packed, unpacked
from gridward.rpc.channels import Peer, outcomes
from gridward.rpc.parts import merge
from gridward.rpc.security import Tls
from gridward.rpc.status import error_from_rpc
from gridward.v1 import gateway_pb2 as api
from gridward.v1.gateway_pb2_grpc import GatewayServiceStub
from gridward.v1.network_pb2 import Network

Result = TypeVar("Result", bound=Message)
Answer = TypeVar("Answer")

_FIRST_PATIENCE_S = 2
_PATIENCE_S = 60
"""How long a gateway that has once answered may be away, as when it restarts."""


class Remote:
    def __init__(self, server: str, token: str | None, tls: Tls | None) -> None:
        self._peer = Peer(server, token, tls)
        self._stub = GatewayServiceStub(self._peer.channel)  # type: ignore[no-untyped-call]
        self._patience_s = _FIRST_PATIENCE_S

    def run(self, request: Message, progress: Progress, priority: int) -> Any:
        with tracing.span(request.DESCRIPTOR.name.removesuffix("Request"), "CLIENT"):
            return self._run(request, progress, priority)

    def _run(self, request: Message, progress: Progress, priority: int) -> Any:
        try:
            job = self.submit(request, "", "", 0, priority)
        except ServiceError as error:
            if error.code != "UNIMPLEMENTED" or request.DESCRIPTOR.full_name not in methods():
                raise
            return self._call_service(request, progress)
        try:
            return job.result(progress)
        except KeyboardInterrupt:
            with suppress(GridwardError):
                job.cancel()
            raise

    def _call_service(self, request: Message, progress: Progress) -> Any:
        with self._translated():
            responses = self._peer.start(method_taking(request.DESCRIPTOR.full_name), request)
            try:
                return merge(outcomes(responses, progress))
            finally:
                responses.cancel()

    def stream(self, requests: Iterable[Message]) -> Iterator[Any]:
        rest = iter(requests)
        for first in rest:
            method = method_taking(first.DESCRIPTOR.full_name)
            encoded = (request.SerializeToString() for request in chain([first], rest))
            with self._translated():
                yield from map(method.response.FromString, self._peer.exchange(method, encoded))

    def submit(
        self, request: Message, network_id: str, key: str, timeout_s: float, priority: int
    ) -> "RemoteJob[Any]":
        order = api.SubmitRequest(
            request=packed(request),
            network_id=network_id,
            idempotency_key=key,
            timeout_s=timeout_s,
            priority=priority,
        )
        return self.submit_order(order)

    def submit_order(self, order: api.SubmitRequest) -> "RemoteJob[Any]":
        order.idempotency_key = order.idempotency_key or uuid.uuid4().hex  # Trying again is safe.
        with tracing.span("Submit", "PRODUCER"):
            return RemoteJob(self, self.ask("Submit", order).job.id)

    def jobs(self) -> Iterator[api.Job]:
        page = self.ask("ListJobs", api.ListJobsRequest())
        yield from page.jobs
        while page.next_page_token:
            page = self.ask("ListJobs", api.ListJobsRequest(page_token=page.next_page_token))
            yield from page.jobs

    def store_network(self, network: Network) -> str:
        return str(self.ask("StoreNetwork", api.StoreNetworkRequest(network=network)).network_id)

    def ask(self, rpc: str, request: Message) -> Any:
        return self.patiently(lambda: self.open(rpc, request))

    def open(self, rpc: str, request: Message) -> Any:
        return getattr(self._stub, rpc)(request, metadata=self._peer.metadata)

    def patiently(self, attempt: Callable[[], Answer]) -> Answer:
        """Try again for a while if the gateway, or its Redis, is away."""
        away_since = None
        while True:
            began = time.monotonic()
            try:
                with self._translated():
                    answer = attempt()
            except ServiceError as error:
                now = time.monotonic()
                if away_since is None or now - began > _PATIENCE_S:
                    away_since = now
                if error.code != "UNAVAILABLE" or now - away_since > self._patience_s:
                    raise
                time.sleep(0.2)
            else:
                self._patience_s = _PATIENCE_S
                return answer

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise error_from_rpc(error, self._peer.address) from None

    def close(self) -> None:
        self._peer.channel.close()


class RemoteJob(Generic[Result]):
    """A job on a gateway."""

    def __init__(self, remote: Remote, job_id: str) -> None:
        self._remote = remote
        self.id = job_id

    def status(self) -> api.Job:
        job: api.Job = self._remote.ask("GetJob", api.GetJobRequest(job_id=self.id)).job
        return job

    def cancel(self) -> api.Job:
        job: api.Job = self._remote.ask("CancelJob", api.CancelJobRequest(job_id=self.id)).job
        return job

    def delete(self) -> None:
        """Remove the job and its result. If it has not ended, it is stopped."""
        self._remote.ask("DeleteJob", api.DeleteJobRequest(job_id=self.id))

    def watch(self, include_parts: bool = False) -> Iterator[api.WatchJobResponse]:
        """Each event until the job ends. A broken connection is resumed where it broke."""
        request = api.WatchJobRequest(job_id=self.id, include_parts=include_parts)
        events = None

        def next_event() -> api.WatchJobResponse | None:
            nonlocal events
            current, events = events or self._remote.open("WatchJob", request), None
            event: api.WatchJobResponse | None = next(current, None)
            events = current
            return event

        while event := self._remote.patiently(next_event):
            request.cursor = event.cursor
            yield event

    def result(self, progress: Progress = quiet) -> Result:
        """Wait for the job. If it failed, raise what a call in this process would have raised."""
        if progress is not quiet:
            for event in self.watch():
                progress(event.progress.fraction, event.progress.message)

        def fetch() -> Result:
            responses = self._remote.open("GetResult", api.GetResultRequest(job_id=self.id))
            whole: Result = merge(unpacked(response.part) for response in responses)
            return whole

        return self._remote.patiently(fetch)
