"""A worker's hold on one job. Only the holder may store its result."""

import contextvars
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Self

import redis
from google.protobuf.message import Message

from gridward.errors import CancelledError
from gridward.gateway.records import Record, StoredNetwork, queue_for
from gridward.gateway.store import LONGEST_TIMEOUT_S, Store
from gridward.rpc.catalog import packed
from gridward.study import Step
from gridward.v1.gateway_pb2 import Failure

_BEAT_S = 0.4
"""Also how soon a cancelled job stops."""


class Lease:
    """Within `with`, a thread renews it and stores the progress.

    Once the job is cancelled or given to another, `lost` is set and the methods that store raise
    `CancelledError`.
    """

    def __init__(self, store: Store, token: str, record: Record, request: bytes) -> None:
        self.store, self.record, self.request = store, record, request
        self.lost = threading.Event()
        self._token = token
        self._done = threading.Event()
        self._progress: tuple[float | str, str] = ("", "")
        self._interrupt: Callable[[], object] = lambda: None

    @classmethod
    def claim(cls, store: Store, job_id: str) -> Self | None:
        """None if the job is not waiting for a worker: a message may come more than once."""
        token = uuid.uuid4().hex
        answer = _patiently(store, "claim", job_id, token, store.settings.lease_s)
        return cls(store, token, Record.from_pairs(answer[0]), answer[1]) if answer else None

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

    def progress(self, fraction: float, message: str) -> None:
        self._progress = (fraction, message)

    def succeed(self, parts: Iterable[Message]) -> None:
        """Store each part as it comes. The last goes in with the job's end, in one write."""
        held, position = b"", -1
        for position, part in enumerate(parts):
            if held:
                self._change("append", position - 1, held)
            held = packed(part).SerializeToString()
        self._change("succeed", position, held)

    def fail(self, failure: Failure) -> None:
        self._change("fail", failure.SerializeToString())

    def retry(self, cause: str) -> None:
        """Give the job back after a passing fault; it fails if it has had all its tries."""
        failure = self.store.gave_up(cause).SerializeToString()
        self._change("retry", self.store.settings.tries, failure)

    def wait_for(self, steps: Sequence[Step], network: StoredNetwork) -> None:
        """Queue these steps and let the job go. It is queued again when all of them have ended."""
        fields: list[str | bytes] = []
        for name, request in steps:
            kind = request.DESCRIPTOR.full_name
            fields += [name, kind, queue_for(kind), request.SerializeToString()]
        self._change("spawn", *network, LONGEST_TIMEOUT_S, *fields)

    def _change(self, operation: str, *arguments: Any) -> None:
        if not _patiently(self.store, operation, self.record["id"], self._token, *arguments):
            raise CancelledError("The job was cancelled, or given to another worker.")


def _patiently(store: Store, operation: str, *arguments: Any) -> Any:
    """Wait out a restart of Redis, rather than waste the work. Beyond a lease that is pointless."""
    give_up = time.monotonic() + store.settings.lease_s
    while True:
        try:
            return store.change(operation, *arguments)
        except (redis.ConnectionError, redis.TimeoutError):
            if time.monotonic() > give_up:
                raise
            time.sleep(0.2)
