"""What each owner may ask of one gateway, so that none can crowd out the others."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from google.protobuf.descriptor import MethodDescriptor

from gridward.errors import ServiceError
from gridward.gateway.settings import Settings


class Admission:
    """Calls that stream are counted apart from the others, so an owner who has too many waiting
    for results can still submit and list. A cancellation is never refused."""

    def __init__(self, settings: Settings) -> None:
        self._rate = RateLimit(settings.rate_limit)
        self.most_calls = 8 * settings.call_limit
        self._calls = {
            streaming: OpenCalls("calls", self.most_calls // 2) for streaming in (False, True)
        }
        self._limit = settings.call_limit

    @contextmanager
    def __call__(self, method: MethodDescriptor, owner: str) -> Iterator[None]:
        if method.name == "CancelJob":
            yield
            return
        self._rate.admit(owner)
        with self._calls[method.server_streaming].one_more(owner, self._limit):
            yield


class OpenCalls:
    """An owner never gets more than are left free of the `total`, so many together leave room."""

    def __init__(self, what: str, total: float = float("inf")) -> None:
        self._what, self._free = what, total
        self._open = Counter[str]()
        self._lock = threading.Lock()

    @contextmanager
    def one_more(self, owner: str, limit: float) -> Iterator[None]:
        with self._lock:
            if (own := self._open[owner]) >= min(limit, self._free):
                message = f"You have {own:,} {self._what} open, which is the limit. Let some end."
                raise ServiceError("RESOURCE_EXHAUSTED", message)
            self._open[owner] += 1
            self._free -= 1
        try:
            yield
        finally:
            with self._lock:
                self._open[owner] -= 1
                self._free += 1


class RateLimit:
    """A token bucket that holds two seconds' worth, so a short burst passes."""

    def __init__(self, per_second: float) -> None:
        self._rate = per_second
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def admit(self, owner: str) -> None:
        with self._lock:
            now, full = time.monotonic(), max(2 * self._rate, 1)
            level, then = self._buckets.get(owner, (full, now))
            level = min(full, level + (now - then) * self._rate)
            if level < 1:
                message = (
                    f"That is more than the limit of {self._rate:g} calls a second. Slow down."
                )
                raise ServiceError("RESOURCE_EXHAUSTED", message)
            self._buckets[owner] = (level - 1, now)
