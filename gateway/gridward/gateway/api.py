"""The gateway's RPCs for jobs and networks."""

import re
import threading
from collections.abc import Iterator
from typing import Any

import grpc
from google.protobuf import any_pb2

from gridward import request_limits
from gridward.errors import InvalidInputError, ServiceError
from gridward.gateway.records import OPEN_STATES, Record, StoredNetwork, queue_for
from gridward.gateway.store import LONGEST_TIMEOUT_S, Store, Terms
from gridward.rpc import telemetry
from gridward.rpc.catalog import unpacked
from gridward.rpc.status import error_of
from gridward.v1 import gateway_pb2 as api
from gridward.v1.network_pb2 import Network
from gridward.v1.study_pb2 import StudyRequest

Context = grpc.ServicerContext

_DEFAULT_TIMEOUT_S = 86_400
_LONGEST_TITLE = 200
_LONGEST_KEY = 200
_HIGHEST_PRIORITY = 100
_PAGE_SIZE, _LARGEST_PAGE = 50, 1000


class JobsApi:
    """Each method is named after its RPC. It keeps no state, so any gateway can take any call."""

    def __init__(self, store: Store, stopping: threading.Event) -> None:
        self._store, self._stopping = store, stopping

    def submit(self, order: api.SubmitRequest, context: Context, owner: str) -> api.SubmitResponse:
        queue_for(order.request.TypeName())
        if not 0 <= order.timeout_s <= LONGEST_TIMEOUT_S:
            raise InvalidInputError("timeout_s", f"must be from 0 to {LONGEST_TIMEOUT_S:,}.")
        request_limits.require_at_most(
            "idempotency_key", "characters", len(order.idempotency_key), _LONGEST_KEY
        )
        if abs(order.priority) > _HIGHEST_PRIORITY:
            cause = f"must be from -{_HIGHEST_PRIORITY} to {_HIGHEST_PRIORITY}."
            raise InvalidInputError("priority", cause)
        request = unpacked(order.request)
        if hasattr(request, "fan_out") and request.HasField("fan_out"):
            raise InvalidInputError("fan_out", "the gateway sets this itself. Leave it out.")
        network = _take_network(request, order.network_id)
        times = order.timeout_s or _DEFAULT_TIMEOUT_S, self._store.settings.retention_s
        title = request.name[:_LONGEST_TITLE] if isinstance(request, StudyRequest) else ""
        terms = Terms(*times, order.idempotency_key, order.priority, title=title)
        record = self._store.submit(owner, request, network, terms)
        telemetry.job_id.set(record["id"])
        return api.SubmitResponse(job=record.job())

    def store_network(
        self, request: api.StoreNetworkRequest, context: Context, owner: str
    ) -> api.StoreNetworkResponse:
        if not request.network.buses:
            raise InvalidInputError("network.buses", "the network has no buses.")
        network = stored(request.network)
        self._store.keep_network(owner, network)
        return api.StoreNetworkResponse(network_id=network.id)

    def delete_network(
        self, request: api.DeleteNetworkRequest, context: Context, owner: str
    ) -> api.DeleteNetworkResponse:
        self._store.delete_network(owner, request.network_id)
        return api.DeleteNetworkResponse()

    def get_job(
        self, request: api.GetJobRequest, context: Context, owner: str
    ) -> api.GetJobResponse:
        return api.GetJobResponse(job=self._record(owner, request.job_id).job())

    def list_jobs(
        self, request: api.ListJobsRequest, context: Context, owner: str
    ) -> api.ListJobsResponse:
        if not re.fullmatch(r"[0-9]{0,15}", request.page_token):
            raise InvalidInputError("page_token", "it is not a token that this gateway gave.")
        size = min(request.page_size or _PAGE_SIZE, _LARGEST_PAGE)
        records, following = self._store.page(owner, int(request.page_token or 0) or None, size)
        jobs = [record.job() for record in records]
        for job in jobs:
            if job.failure.problems:  # These would swell the page; GetJob has them.
                del job.failure.problems[:]
        return api.ListJobsResponse(jobs=jobs, next_page_token=str(following or ""))

    def cancel_job(
        self, request: api.CancelJobRequest, context: Context, owner: str
    ) -> api.CancelJobResponse:
        record = self._record(owner, request.job_id)
        return api.CancelJobResponse(job=self._store.cancel(record["id"]).job())

    def delete_job(
        self, request: api.DeleteJobRequest, context: Context, owner: str
    ) -> api.DeleteJobResponse:
        self._store.delete(self._record(owner, request.job_id)["id"])
        return api.DeleteJobResponse()

    def watch_job(
        self, request: api.WatchJobRequest, context: Context, owner: str
    ) -> Iterator[api.WatchJobResponse]:
        if not re.fullmatch(r"([0-9]{1,18}-[0-9]{1,18})?", request.cursor):
            raise InvalidInputError("cursor", "it is not a cursor that this gateway gave.")
        record = self._record(owner, request.job_id)
        for cursor, event in self._events(record, request.cursor or "0-0", context):
            response = api.WatchJobResponse(
                cursor=cursor, state=event.state, progress=event.progress, start=int(event["start"])
            )
            if not event["part"]:
                yield response
            elif request.include_parts and (
                part := self._store.part(record["id"], event["start"], int(event["part"]))
            ):
                response.part.CopyFrom(part)
                yield response

    def get_result(
        self, request: api.GetResultRequest, context: Context, owner: str
    ) -> Iterator[api.GetResultResponse]:
        for part in self._result(self._record(owner, request.job_id), context):
            yield api.GetResultResponse(part=part)

    def _result(self, record: Record, context: Context) -> Iterator[any_pb2.Any]:
        """Waits for the job, and raises its failure if it has one."""
        if record.state in OPEN_STATES:
            for _ in self._events(record, "0-0", context):
                pass
            record = self._store.record(record["owner"], record["id"])
        if record.failure:
            raise error_of(record.failure)
        return self._store.parts(record)

    def _record(self, owner: str, job_id: str) -> Record:
        record = self._store.record(owner, job_id)
        telemetry.job_id.set(job_id)
        return record

    def _events(
        self, record: Record, cursor: str, context: Context
    ) -> Iterator[tuple[str, Record]]:
        """Until the job ends. A gateway that is stopping sends its watchers to another."""
        while context.is_active() and not self._stopping.is_set():
            still_open = record.state in OPEN_STATES
            events = self._store.events(record["id"], cursor, wait_s=still_open)
            for cursor, event in events:
                yield cursor, event
                if event.state not in OPEN_STATES:
                    return
            if not events:
                if not still_open:
                    return
                record = self._store.record(record["owner"], record["id"])
        raise ServiceError("UNAVAILABLE", "This gateway is stopping. The job goes on; ask again.")


def stored(network: Network) -> StoredNetwork:
    request_limits.require_at_most(
        "network.buses", "buses", len(network.buses), request_limits.BUSES
    )
    return StoredNetwork.of(network)


def _take_network(request: Any, network_id: str) -> StoredNetwork:
    """Move the network out of a request, to be stored once for all the jobs that share it."""
    takes_one = hasattr(request, "network")
    if network_id and (not takes_one or request.HasField("network")):
        raise InvalidInputError("network_id", "the request has its own network, or takes none.")
    if network_id or not takes_one:
        return StoredNetwork(network_id)
    network = stored(request.network)
    request.ClearField("network")
    return network
