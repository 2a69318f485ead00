"""A small cache of what was used last."""

from collections.abc import Hashable
from threading import Lock
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Recent(Generic[K, V]):
    """Bounded in count and in total weight, and safe for threads. Its values must not change."""

    def __init__(self, most: int, most_weight: int) -> None:
        self._most, self._most_weight, self._lock = most, most_weight, Lock()
        self._kept: dict[K, tuple[V, int]] = {}

    def get(self, key: K) -> V | None:
        with self._lock:
            if (found := self._kept.pop(key, None)) is None:
                return None
            self._kept[key] = found
            return found[0]

    def put(self, key: K, value: V, weight: int) -> V:
        with self._lock:
            kept = self._kept
            if weight <= self._most_weight:
                kept[key] = value, weight
            while len(kept) > self._most or sum(w for _, w in kept.values()) > self._most_weight:
                del kept[next(iter(kept))]
        return value

    def clear(self) -> None:
        with self._lock:
            self._kept.clear()
