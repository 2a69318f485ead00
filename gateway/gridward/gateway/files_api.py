"""The gateway's RPCs for files. Each runs a job of the files service that no list shows."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import redis
from google.protobuf.message import Message

from gridward import request_limits
from gridward.errors import InvalidInputError, ServiceError
from gridward.gateway.api import Context, JobsApi, stored
from gridward.gateway.records import StoredNetwork
from gridward.gateway.settings import FILES_QUEUE
from gridward.gateway.store import Terms
from gridward.rpc.catalog import packed, unpacked
from gridward.rpc.parts import merge
from gridward.v1 import files_pb2 as files
from gridward.v1 import gateway_pb2 as api
from gridward.v1.network_pb2 import Network

_TERMS = Terms(timeout_s=3600, retention_s=600, listed=False)
"""The job is deleted when its call ends. These matter only if the gateway dies first."""
_NO_NETWORK = StoredNetwork("")


class Api(JobsApi):
    """All of `GatewayService`."""

    def import_case(
        self, request: api.ImportCaseRequest, context: Context, owner: str
    ) -> api.ImportCaseResponse:
        read = merge(self._run(files.ReadCaseRequest(upload=request.upload), context, owner))
        return api.ImportCaseResponse(network_id=self._keep(owner, read.network), notes=read.notes)

    def import_study(
        self, request: api.ImportStudyRequest, context: Context, owner: str
    ) -> api.ImportStudyResponse:
        read = merge(self._run(files.ReadStudyRequest(upload=request.upload), context, owner))
        network_id = self._keep(owner, read.study.network)
        read.study.ClearField("network")
        submission = api.SubmitRequest(request=packed(read.study), network_id=network_id)
        return api.ImportStudyResponse(submission=submission, notes=read.notes)

    def export_case(
        self, request: api.ExportCaseRequest, context: Context, owner: str
    ) -> Iterator[api.ExportCaseResponse]:
        if not request.network_id:
            raise InvalidInputError("network_id", "name the network to export.")
        order = files.WriteCaseRequest(name=request.name)
        for part in self._run(order, context, owner, StoredNetwork(request.network_id)):
            yield from (api.ExportCaseResponse(file=piece) for piece in part.files)
            if part.notes:
                yield api.ExportCaseResponse(notes=part.notes)

    def render_report(
        self, request: api.RenderReportRequest, context: Context, owner: str
    ) -> Iterator[api.RenderReportResponse]:
        order, size = files.WriteReportRequest(), 0
        for part in self._result(self._record(owner, request.job_id), context):
            size += part.ByteSize() + 8
            request_limits.require_at_most(
                "job_id", "bytes of result", size, request_limits.MESSAGE_BYTES
            )
            order.parts.append(part)
        for written in self._run(order, context, owner):
            yield from (api.RenderReportResponse(html=piece.content) for piece in written.files)

    def _keep(self, owner: str, network: Network) -> str:
        self._store.keep_network(owner, kept := stored(network))
        return kept.id

    def _run(
        self, request: Message, context: Context, owner: str, network: StoredNetwork = _NO_NETWORK
    ) -> Iterator[Any]:
        """The parts of its result."""
        self._require_files_service()
        record = self._store.submit(owner, request, network, _TERMS)
        try:
            yield from map(unpacked, self._result(record, context))
        finally:
            with suppress(redis.RedisError):
                self._store.delete(record["id"])

    def _require_files_service(self) -> None:
        """A caller is waiting, so the job is not left for a worker that may never come."""
        give_up = time.monotonic() + self._store.settings.lease_s
        while not self._store.workers(FILES_QUEUE):
            if time.monotonic() > give_up:
                message = "No worker reaches a files service. Start one, and a worker for it."
                raise ServiceError("UNAVAILABLE", message)
            time.sleep(0.1)
