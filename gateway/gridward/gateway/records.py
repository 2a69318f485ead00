"""A job as Redis holds it, and as the API shows it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from gridward.errors import InvalidInputError, ServiceError
from gridward.gateway.settings import STUDY_QUEUE
from gridward.rpc.catalog import method_taking, services
from gridward.v1.common_pb2 import Progress
from gridward.v1.gateway_pb2 import Failure, Job, JobState
from gridward.v1.network_pb2 import Network

FORMAT = 2
"""The version of stored records. `queues.lua` writes the same number."""
STUDY_REQUEST = "gridward.v1.StudyRequest"

_STATES = {
    b"queued": JobState.JOB_STATE_QUEUED,
    b"running": JobState.JOB_STATE_RUNNING,
    b"waiting": JobState.JOB_STATE_RUNNING,
    b"succeeded": JobState.JOB_STATE_SUCCEEDED,
    b"failed": JobState.JOB_STATE_FAILED,
    b"cancelled": JobState.JOB_STATE_CANCELLED,
}
OPEN_STATES = (JobState.JOB_STATE_QUEUED, JobState.JOB_STATE_RUNNING)


def queues() -> list[str]:
    """One for each service, so that none waits behind another, and one for studies."""
    return [*services(), STUDY_QUEUE]


def queue_for(request_type: str) -> str:
    if request_type == STUDY_REQUEST:
        return STUDY_QUEUE
    method = method_taking(request_type)
    if method.live:
        raise InvalidInputError(
            "request", f"{method.name} is a live stream. Call it, do not queue it."
        )
    return method.service


class StoredNetwork(NamedTuple):
    id: str
    data: bytes = b""
    """Empty where Redis is to have it already."""

    @classmethod
    def of(cls, network: Network) -> Self:
        data = network.SerializeToString(deterministic=True)
        return cls(hashlib.sha256(data).hexdigest() if data else "", data)


@dataclass(frozen=True)
class Record:
    """The fields of a job's hash, or of one of its events."""

    fields: Mapping[bytes, bytes]

    def __post_init__(self) -> None:
        if int(self.fields.get(b"format", FORMAT)) > FORMAT:
            message = (
                f"Job {self['id']} was stored by a later release of Gridward. Upgrade this one."
            )
            raise ServiceError("UNIMPLEMENTED", message)

    @classmethod
    def from_pairs(cls, flat: list[Any]) -> Self:
        return cls(dict(zip(flat[::2], flat[1::2], strict=True)))

    def __getitem__(self, name: str) -> str:
        return self.fields.get(name.encode(), b"").decode()

    @property
    def analysis(self) -> str:
        return self["type"].rpartition(".")[2].removesuffix("Request")

    @property
    def state(self) -> JobState.ValueType:
        if self["stage"] and self["state"] == "queued":
            return JobState.JOB_STATE_RUNNING  # Between two stages.
        return _STATES[self.fields[b"state"]]

    @property
    def progress(self) -> Progress:
        return Progress(fraction=float(self["fraction"]), message=self["message"])

    @property
    def failure(self) -> Failure | None:
        stored = self.fields.get(b"failure")
        return Failure.FromString(stored) if stored else None

    def job(self) -> Job:
        job = Job(
            id=self["id"],
            analysis=self.analysis,
            state=self.state,
            progress=self.progress,
            failure=self.failure,
            tries=int(self["tries"]),
            network_id=self["network"],
            priority=int(self["priority"] or 0),
            name=self["title"],
        )
        job.submit_time.FromMicroseconds(int(self["submitted"]))
        if self["ended"]:
            job.end_time.FromMicroseconds(int(self["ended"]))
        return job
