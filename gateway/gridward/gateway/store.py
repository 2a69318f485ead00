"""Jobs, networks and results in Redis. The record there is the truth; `jobs.lua` changes it."""

import hashlib
import uuid
from collections.abc import Iterator
from importlib import resources
from typing import Any

import redis
from google.protobuf import any_pb2
from google.protobuf.message import Message
from redis.backoff import NoBackoff
from redis.retry import Retry

from gridward.errors import ServiceError
from gridward.gateway import broker
from gridward.gateway.records import Record, StoredNetwork, queue_for, queues
from gridward.gateway.settings import Settings
from gridward.v1.gateway_pb2 import Failure

LONGEST_TIMEOUT_S = 7 * 86_400

_CANCELLED = Failure(code="CANCELLED", message="The job was cancelled.")
_TOO_LATE = Failure(code="DEADLINE_EXCEEDED", message="The job did not end within its timeout.")


def _key(*parts: str) -> str:
    return ":".join(("gridward", *parts))


class Store:
    """Its methods raise `redis.RedisError` while Redis is away."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.redis: Any = redis.Redis.from_url(
            settings.redis_url,
            socket_connect_timeout=5,
            socket_timeout=60,
            retry=Retry(NoBackoff(), 0),
            max_connections=1024,
            protocol=2,
            **broker.tls_options(settings.redis_url),
        )
        source = (resources.files(__package__) / "jobs.lua").read_text(encoding="utf-8")
        self._script = self.redis.register_script(source)
        self.celery = broker.celery_app(settings.redis_url)

    def change(self, operation: str, *arguments: str | bytes | float) -> Any:
        """Run one operation of `jobs.lua`, then tell the workers of the jobs that it queued."""
        answer, to_send = self._script(args=[operation, *arguments])
        for job_id, queue in zip(to_send[::2], to_send[1::2], strict=True):
            if not broker.publish(self.celery, job_id.decode(), queue.decode()):
                break
        return answer

    def submit(
        self, owner: str, request: Message, network: StoredNetwork, key: str, timeout_s: float
    ) -> Record:
        kind, data = request.DESCRIPTOR.full_name, request.SerializeToString(deterministic=True)
        queue, settings = queue_for(kind), self.settings
        fingerprint = hashlib.sha256(f"{kind} {network.id} ".encode() + data).hexdigest()
        answer = self.change(
            "submit",
            *(uuid.uuid4().hex[:20], owner, kind, queue, data, network.id, network.data),
            *(key, fingerprint, timeout_s, settings.retention_s, settings.queue_limit),
        )
        if answer == b"full":
            message = (
                f"The {queue} queue is full, at {settings.queue_limit:,} jobs. Try again later."
            )
            raise ServiceError("RESOURCE_EXHAUSTED", message)
        if answer == b"key used":
            raise ServiceError(
                "ALREADY_EXISTS", "That idempotency key was used for another request."
            )
        if answer == b"no network":
            raise ServiceError("NOT_FOUND", f'There is no stored network "{network.id[:64]}".')
        return Record.from_pairs(answer)

    def keep_network(self, owner: str, network: StoredNetwork) -> None:
        self.change("keep_network", owner, *network, self.settings.retention_s)

    def network_data(self, owner: str, network_id: str) -> bytes:
        if (data := self.redis.get(_key("network", owner, network_id))) is None:
            raise ServiceError("NOT_FOUND", "The job's network has gone from Redis.")
        return bytes(data)

    def record(self, owner: str, job_id: str) -> Record:
        """Another owner's job is refused just as one that does not exist."""
        fields = self.redis.hgetall(_key("job", job_id)) if job_id.isalnum() else {}
        if fields.get(b"owner") != owner.encode():
            raise ServiceError("NOT_FOUND", f'There is no job "{job_id[:64]}".')
        return Record(fields)

    def page(self, owner: str, before: int | None, size: int) -> tuple[list[Record], int | None]:
        """The newest jobs before a place in the order of submission, and where to go on."""
        newest = "+inf" if before is None else f"({before}"
        rows = self.redis.zrevrangebyscore(_key("jobs", owner), newest, 0, 0, size + 1, True)
        records = self._records([job_id for job_id, _ in rows[:size]])
        return records, int(rows[size - 1][1]) if len(rows) > size else None

    def steps(self, job_id: str) -> list[Record]:
        return self._records(self.redis.lrange(_key("job", job_id, "steps"), 0, -1))

    def _records(self, job_ids: list[bytes]) -> list[Record]:
        pipeline = self.redis.pipeline(transaction=False)
        for job_id in job_ids:
            pipeline.hgetall(_key("job", job_id.decode()))
        return [Record(fields) for fields in pipeline.execute() if fields]

    def cancel(self, job_id: str) -> Record:
        return Record.from_pairs(self.change("cancel", job_id, _CANCELLED.SerializeToString()))

    def events(self, job_id: str, after: str, wait_s: float) -> list[tuple[str, Record]]:
        """The events that follow a cursor, with theirs. Waits a while if there are none."""
        stream = {_key("job", job_id, "events"): after}
        found = self.redis.xread(stream, count=200, block=int(wait_s * 1000) or None)
        return [(at.decode(), Record(fields)) for _, events in found for at, fields in events]

    def part(self, job_id: str, start: str, position: int) -> any_pb2.Any | None:
        """One part of what the job made in that start; None if it has started again since."""
        pipeline = self.redis.pipeline()
        pipeline.hget(_key("job", job_id), "start").lindex(_key("job", job_id, "parts"), position)
        current, data = pipeline.execute()
        return any_pb2.Any.FromString(data) if data and current == start.encode() else None

    def parts(self, record: Record) -> Iterator[any_pb2.Any]:
        """A finished job's result, one part at a time, so that a large one is never held whole."""
        for position in range(int(record["parts"])):
            if (data := self.redis.lindex(_key("job", record["id"], "parts"), position)) is None:
                raise ServiceError("NOT_FOUND", f"The result of job {record['id']} has expired.")
            yield any_pb2.Any.FromString(data)

    def reap(self) -> None:
        """Queue lapsed and lost jobs again, end late ones, and remove those past retention."""
        lost = self.gave_up("its worker was lost").SerializeToString()
        late, settings = _TOO_LATE.SerializeToString(), self.settings
        self.change("reap", settings.lease_s, settings.tries, lost, late, *queues())

    def gave_up(self, last_cause: str) -> Failure:
        message = (
            f"The job was given up after {self.settings.tries} tries. On the last, {last_cause}."
        )
        return Failure(code="ABORTED", message=message)

    def workers(self, queue: str) -> list[str]:
        """The worker processes that can serve a queue now, as HOST:PID."""
        return [name.decode() for name in self.change("workers", queue)]

    def queued(self, queue: str) -> int:
        return int(self.redis.zcard(_key("queued", queue)))

    def totals(self) -> dict[tuple[str, ...], int]:
        """How many jobs have ended, by queue and state."""
        stored = self.redis.hgetall(_key("totals"))
        return {tuple(name.decode().split(":")): int(count) for name, count in stored.items()}
