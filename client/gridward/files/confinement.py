"""Keep readers within one folder, whatever their files name.

Python tells an audit hook of every file that it opens and every folder that it lists, so this holds
for any reader, and none needs to know of it. It does not see what a C library opens by itself.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

_EVENTS = frozenset({"open", "os.listdir", "os.scandir"})
_LOADERS = ("importlib", "numba", "linecache")
"""What these open is our own code, or that of a library."""


@dataclass
class Visits:
    folder: Path
    read: set[Path] = field(default_factory=set)
    refused: list[str] = field(default_factory=list)


_visits: ContextVar[Visits | None] = ContextVar("visits", default=None)


@contextmanager
def confined(folder: Path) -> Iterator[Visits]:
    """Within this, opening anything outside the folder raises `PermissionError`."""
    _install()
    token = _visits.set(visits := Visits(folder.resolve()))
    try:
        yield visits
    finally:
        _visits.reset(token)


@cache
def _install() -> None:
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or (visits := _visits.get()) is None or isinstance(arguments[0], int):
        return
    name = os.fsdecode(arguments[0] or ".")
    if (path := Path(os.path.realpath(name))).is_relative_to(visits.folder):
        visits.read.add(path)
    elif not _is_loading(sys._getframe(1)):
        visits.refused.append(name)
        raise PermissionError(errno.EACCES, "it did not come with the request", name)


def _is_loading(frame: FrameType | None) -> bool:
    """Whether a loader stands between this package's call of a reader and this frame."""
    while frame and (package := frame.f_globals.get("__package__")) != __package__:
        if (package or frame.f_globals.get("__name__", "")).partition(".")[0] in _LOADERS:
            return True
        frame = frame.f_back
    return False
