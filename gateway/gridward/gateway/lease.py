"""A worker's hold on one job. Only the holder may store its result."""

import contextvars
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Self, TypeVar

import redis
from google.protobuf.message import Message

from gridward.errors import CancelledError, ServiceError
from gridward.gateway.records import Record, StoredNetwork, queue_for
from gridward.gateway.store import OUT_OF_MEMORY, Store, is_out_of_memory
from gridward.rpc import tracing
from gridward.rpc.catalog import packed
from gridward.study import Step
from gridward.v1.gateway_pb2 import Failure

Answer = TypeVar("Answer")

_BEAT_S = 0.4
"""Also how soon a cancelled job stops."""
_BATCH_STEPS, _BATCH_BYTES = 500, 2**20


class Lease:
    """Within `with`, a thread renews it and stores the progress.

    Once the job is cancelled or given to another, `lost` is set and the methods that store raise
    `CancelledError`.
    """

    def __init__(
        self, store: Store, token: str, record: Record, request: bytes | None, network: bytes | None
    ) -> None:
        self.store, self.record = store, record
        self.lost = threading.Event()
        self._token, self._request, self._network = token, request, network
        self._done = threading.Event()
        self._progress: tuple[float | str, str] = ("", "")
        self._interrupt: Callable[[], object] = lambda: None
        self._stored_mb = 0.0

    @classmethod
    def claim(cls, store: Store, queues: Sequence[str]) -> tuple[Self | None, bool]:
        """The job whose turn it is in the first of these queues that has any; and if more wait."""
        token, seconds = uuid.uuid4().hex, store.settings.lease_s
        more, *job = _patiently(lambda: store.change("claim", token, seconds, *queues), seconds)
        return cls(store, token, Record.from_pairs(job[0]), *job[1:]) if job else None, bool(more)

    def __enter__(self) -> Self:
        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=[self._beat], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def _beat(self) -> None:
        seconds = self.store.settings.lease_s
        while not self._done.wait(min(_BEAT_S, seconds / 4)):
            with suppress(redis.RedisError):
                job_id = self.record["id"]
                if not self.store.change("renew", job_id, self._token, seconds, *self._progress):
                    self.lost.set()
                    self._interrupt()
                    return

    def on_loss(self, interrupt: Callable[[], object]) -> None:
        self._interrupt = interrupt
        if self.lost.is_set():
            interrupt()

    def patiently(self, attempt: Callable[[], Answer]) -> Answer:
        return _patiently(attempt, self.store.settings.lease_s)

    def request(self) -> bytes:
        """Encoded, and without its network."""
        if self._request is None:
            self._request = self.patiently(partial(self.store.request_data, self.record["id"]))
        return self._request

    def network(self) -> bytes:
        names = self.record["owner"], self.record["network"]
        if self._network is None and names[1]:
            return self.patiently(partial(self.store.network_data, *names))
        return self._network or b""

    def progress(self, fraction: float | None, message: str) -> None:
        """None leaves the fraction as it is."""
        self._progress = ("" if fraction is None else fraction, message)

    def succeed(self, parts: Iterable[Message]) -> None:
        """Store each part as it comes. The last goes in with the job's end, in one write."""
        held, position = b"", -1
        for position, part in enumerate(parts):
            if held:
                self._change("append", position - 1, held)
                self._stored_mb += len(held) / 2**20
            held = packed(part).SerializeToString()
        self._change("succeed", position, held)

    def fail(self, failure: Failure) -> None:
        self._change("fail", failure.SerializeToString())

    def retry(self, cause: str) -> None:
        """Give the job back after a passing fault; it fails if it has had all its tries."""
        failure = self.store.gave_up(cause).SerializeToString()
        self._change("retry", self.store.settings.tries, failure)

    def wait_for(
        self, steps: Sequence[Step], network: StoredNetwork, span: tuple[float, float]
    ) -> None:
        """Plan these steps and let the job go. It is queued again when all of them have ended.

        They take its progress from the first fraction of `span` to the second.
        """
        if network.data:
            hold = partial(self._change, "hold", network.id)
            self._with_room(lambda: self.store.with_network(network, hold))
        for queue, position, fields in _batches(steps):
            self._change("plan", queue, position, *fields)
        self._change("wait", len(steps), network.id, tracing.header(), *span, steps[0].name)

    def _change(self, operation: str, *arguments: Any) -> Any:
        change = partial(self.store.change, operation, self.record["id"], self._token, *arguments)
        if not (answer := self._with_room(change)):
            raise CancelledError("The job was cancelled, or given to another worker.")
        return answer

    def _with_room(self, attempt: Callable[[], Answer]) -> Answer:
        """Wait a while for memory in Redis. The job that has stored most gives up first, and its
        failure makes room for the others."""
        give_up = time.monotonic() + self.store.settings.lease_s / (1 + self._stored_mb)
        while True:
            try:
                return self.patiently(attempt)
            except redis.ResponseError as error:
                if not is_out_of_memory(error):
                    raise
                if time.monotonic() > give_up:
                    raise ServiceError("RESOURCE_EXHAUSTED", OUT_OF_MEMORY) from None
                time.sleep(0.2)


def _batches(steps: Sequence[Step]) -> Iterator[tuple[str, int, list[str | bytes]]]:
    """Runs of one queue's steps, each after the number that come before it."""
    queued = defaultdict[str, list[Step]](list)
    for step in steps:
        queued[queue_for(step.request.DESCRIPTOR.full_name)].append(step)
    for queue, own in queued.items():
        fields: list[str | bytes] = []
        first = size = 0
        for count, step in enumerate(own, 1):
            data = step.request.SerializeToString()
            fields += [step.name, step.request.DESCRIPTOR.full_name, data]
            size += len(data)
            if count in (len(own), first + _BATCH_STEPS) or size > _BATCH_BYTES:
                yield queue, first, fields
                fields, first, size = [], count, 0


def _patiently(attempt: Callable[[], Answer], lease_s: float) -> Answer:
    """Wait out a restart of Redis, rather than waste the work. Beyond a lease that is pointless."""
    give_up = time.monotonic() + lease_s
    while True:
        try:
            return attempt()
        except (redis.ConnectionError, redis.TimeoutError):
            if time.monotonic() > give_up:
                raise
            time.sleep(0.2)
