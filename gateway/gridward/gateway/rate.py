"""A limit on each owner's calls a second."""

import threading
import time

from gridward.errors import ServiceError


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
