"""Jobs, networks and results in Redis. The record there is the truth; `jobs.lua` changes it."""

import hashlib
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import resources
from typing import Any, NamedTuple

import redis
from google.protobuf import any_pb2
from google.protobuf.message import Message
from redis.backoff import NoBackoff
from redis.retry import Retry

from gridward.errors import ServiceError
from gridward.gateway import broker
from gridward.gateway.records import Record, StoredNetwork, queue_for, queues
from gridward.gateway.settings import Settings
from gridward.rpc import tracing
from gridward.v1.gateway_pb2 import Failure

LONGEST_TIMEOUT_S = 7 * 86_400
OUT_OF_MEMORY = (
    "The job store is out of memory: Redis has reached its maxmemory. "
    "Delete jobs or networks, or give it more."
)

_SCRIPT = ("basics.lua", "networks.lua", "queues.lua", "steps.lua", "jobs.lua")
_SMALL_BYTES = 2**18
_BULK_PATIENCE_S = 30
_NO_NETWORK = b"no network"
_CANCELLED = Failure(code="CANCELLED", message="The job was cancelled.").SerializeToString()
_TOO_LATE = Failure(code="DEADLINE_EXCEEDED", message="The job did not end within its timeout.")


class Terms(NamedTuple):
    """What a job is submitted with, beside its request and network."""

    timeout_s: float
    retention_s: float
    idempotency_key: str = ""
    priority: int = 0
    listed: bool = True
    title: str = ""


def _key(*parts: str) -> str:
    return ":".join(("gridward", *parts))


class _Redis(redis.Redis):
    def execute_command(self, *arguments: Any, **options: Any) -> Any:
        """What silenced one connection has likely silenced the idle ones too."""
        try:
            return super().execute_command(*arguments, **options)  # type: ignore[no-untyped-call]
        except redis.TimeoutError:
            self.connection_pool.disconnect(inuse_connections=False)
            raise


def _connect(url: str, patience_s: float) -> Any:
    return _Redis.from_url(
        url,
        socket_connect_timeout=patience_s,
        socket_timeout=patience_s,
        retry=Retry(NoBackoff(), 0),
        max_connections=2**16,
        protocol=2,
        **broker.tls_options(url),
    )


class Store:
    """Its methods raise `redis.RedisError` while Redis is away. `ring` hears of each queue that a
    change has put a job in."""

    def __init__(self, settings: Settings, ring: Callable[[str], None] = lambda _: None) -> None:
        self.settings, self._ring = settings, ring
        self.redis = _connect(settings.redis_url, settings.silence_s)
        self._bulk = _connect(settings.redis_url, _BULK_PATIENCE_S)
        files = resources.files(__package__)
        source = "\n".join((files / name).read_text(encoding="utf-8") for name in _SCRIPT)
        self._script = self.redis.register_script(source)

    def change(self, operation: str, *arguments: str | bytes | float) -> Any:
        """Run one operation of the script."""
        answer, to_ring = self._script(args=[operation, *arguments])
        for queue in to_ring:
            self._ring(queue.decode())
        return answer

    @contextmanager
    def _carried(self, data: bytes) -> Iterator[bytes]:
        """Data as the script's `put` takes it."""
        if len(data) <= _SMALL_BYTES:
            yield b"=" + data
            return
        name = _key("upload", uuid.uuid4().hex)
        self._bulk.set(name, data, ex=10 * _BULK_PATIENCE_S)
        try:
            yield b"@" + name.encode()
        finally:
            self.redis.unlink(name)

    def with_network(self, network: StoredNetwork, change: Callable[[bytes], Any]) -> Any:
        """Make a change that takes a network's data. A large one is sent only if it is missing."""
        answer = _NO_NETWORK
        if re.fullmatch("([0-9a-f]{64})?", network.id):
            if not 0 < len(network.data) <= _SMALL_BYTES:
                answer = change(b"")
            if answer == _NO_NETWORK and network.data:
                with self._carried(network.data) as data:
                    answer = change(data)
        if answer == _NO_NETWORK:
            raise ServiceError("NOT_FOUND", f'There is no stored network "{network.id[:64]}".')
        return answer

    def submit(self, owner: str, request: Message, network: StoredNetwork, terms: Terms) -> Record:
        kind, data = request.DESCRIPTOR.full_name, request.SerializeToString(deterministic=True)
        queue, limit = queue_for(kind), self.settings.queue_limit
        fingerprint = hashlib.sha256(f"{kind} {network.id} ".encode() + data).hexdigest()
        with self._carried(data) as carried:
            answer = self.with_network(
                network,
                lambda network_data: self.change(
                    "submit",
                    *(uuid.uuid4().hex[:20], owner, kind, queue, carried, network.id, network_data),
                    *(terms.idempotency_key, fingerprint, terms.timeout_s, terms.retention_s),
                    *(limit, terms.priority, tracing.header(), int(terms.listed), terms.title),
                ),
            )
        if answer == b"full":
            message = f"The {queue} queue is full, at {limit:,} jobs of yours. Try again later."
            raise ServiceError("RESOURCE_EXHAUSTED", message)
        if answer == b"key used":
            raise ServiceError(
                "ALREADY_EXISTS", "That idempotency key was used for another request."
            )
        return Record.from_pairs(answer)

    def keep_network(self, owner: str, network: StoredNetwork) -> None:
        seconds = self.settings.retention_s
        self.with_network(
            network, lambda data: self.change("keep_network", owner, network.id, data, seconds)
        )

    def delete_network(self, owner: str, network_id: str) -> None:
        self.with_network(
            StoredNetwork(network_id), lambda _: self.change("delete_network", owner, network_id)
        )

    def network_data(self, owner: str, network_id: str) -> bytes:
        return self._data(_key("network", owner, network_id), "network")

    def request_data(self, job_id: str) -> bytes:
        return self._data(_key("job", job_id, "request"), "request")

    def _data(self, name: str, what: str) -> bytes:
        if (data := self.redis.get(name)) is None:
            raise ServiceError("NOT_FOUND", f"The job's {what} has gone from Redis.")
        return bytes(data)

    def record(self, owner: str, job_id: str) -> Record:
        """Another owner's job is refused just as one that does not exist."""
        fields = self.redis.hgetall(_key("job", job_id)) if job_id.isalnum() else {}
        if fields.get(b"owner") != owner.encode():
            raise _no_job(job_id)
        return Record(fields)

    def page(self, owner: str, before: int | None, size: int) -> tuple[list[Record], int | None]:
        """The newest jobs before a place in the order of submission, and where to go on."""
        newest = "+inf" if before is None else f"({before}"
        rows = self.redis.zrevrangebyscore(_key("jobs", owner), newest, 0, 0, size + 1, True)
        records = self._records([job_id for job_id, _ in rows[:size]])
        return records, int(rows[size - 1][1]) if len(rows) > size else None

    def steps(self, job_id: str, first: int = 0) -> list[Record]:
        return self._records(self.redis.lrange(_key("job", job_id, "steps"), first, -1))

    def _records(self, job_ids: list[bytes]) -> list[Record]:
        pipeline = self.redis.pipeline(transaction=False)
        for job_id in job_ids:
            pipeline.hgetall(_key("job", job_id.decode()))
        return [Record(fields) for fields in pipeline.execute() if fields]

    def cancel(self, job_id: str) -> Record:
        if not (answer := self.change("cancel", job_id, _CANCELLED)):
            raise _no_job(job_id)
        return Record.from_pairs(answer)

    def delete(self, job_id: str) -> None:
        self.change("delete", job_id, _CANCELLED)

    def events(self, job_id: str, after: str, wait_s: float) -> list[tuple[str, Record]]:
        """The events that follow a cursor, with theirs. Waits a while if there are none."""
        stream = {_key("job", job_id, "events"): after}
        found = self.redis.xread(stream, count=200, block=int(wait_s * 1000) or None)
        return [(at.decode(), Record(fields)) for _, events in found for at, fields in events]

    def part(self, job_id: str, start: str, position: int) -> any_pb2.Any | None:
        """One part of what the job made in that start; None if it has started again since."""
        data = self.redis.lindex(_key("job", job_id, "parts"), position)
        current = self.redis.hget(_key("job", job_id), "start")
        return any_pb2.Any.FromString(data) if data and current == start.encode() else None

    def parts(self, record: Record) -> Iterator[any_pb2.Any]:
        """A finished job's result, one part at a time, so that a large one is never held whole."""
        for position in range(int(record["parts"])):
            if (data := self.redis.lindex(_key("job", record["id"], "parts"), position)) is None:
                raise ServiceError("NOT_FOUND", f"The result of job {record['id']} has expired.")
            yield any_pb2.Any.FromString(data)

    def reap(self) -> bool:
        """Queue lapsed jobs again, end late ones, and remove those past retention, a few at a time.
        Returns whether there may be more."""
        lost = self.gave_up("its worker was lost").SerializeToString()
        late = _TOO_LATE.SerializeToString()
        return bool(self.change("reap", self.settings.tries, lost, late, *queues()))

    def gave_up(self, last_cause: str) -> Failure:
        message = (
            f"The job was given up after {self.settings.tries} tries. On the last, {last_cause}."
        )
        return Failure(code="ABORTED", message=message)

    def has_room(self) -> bool:
        try:
            return bool(self.change("has_room"))
        except redis.ResponseError as error:
            if not is_out_of_memory(error):
                raise
            return False

    def workers(self, queue: str) -> list[str]:
        """The workers' slots that can serve a queue now, as HOST:PID:SLOT."""
        return [name.decode() for name in self.change("workers", queue)]

    def queued(self, queue: str) -> int:
        return int(self.change("waiting", queue))

    def totals(self) -> dict[tuple[str, ...], int]:
        """How many jobs have ended, by queue and state."""
        stored = self.redis.hgetall(_key("totals"))
        return {tuple(name.decode().split(":")): int(count) for name, count in stored.items()}


def _no_job(job_id: str) -> ServiceError:
    return ServiceError("NOT_FOUND", f'There is no job "{job_id[:64]}".')


def is_out_of_memory(error: redis.RedisError) -> bool:
    """Before version 7, Redis gives a script's errors no code of their own."""
    return isinstance(error, redis.OutOfMemoryError) or "OOM command" in str(error)
