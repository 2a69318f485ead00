"""How much memory a service may use, and how much a process does."""

from contextlib import suppress
from pathlib import Path

import psutil

from gridward.rpc.settings import setting

_SHARE = 0.9
"""The rest is left to the system, and for what a solver takes between two looks at it."""


def allowed_bytes() -> int:
    """GRIDWARD_MEMORY_MB, or else most of what the machine or the container has."""
    found = _SHARE * min([psutil.virtual_memory().total, *_cgroup_limits()])
    return int(setting("memory_mb", found / 2**20) * 2**20)


def _cgroup_limits() -> list[int]:
    """Of our control group and of those above it, in either version of the interface."""
    files = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controller, path = line.split(":", 2)
            if controller in ("", "memory"):
                group = Path(path.lstrip("/"))
                name = "memory.limit_in_bytes" if controller else "memory.max"
                files += [
                    Path("/sys/fs/cgroup", controller, g, name) for g in (group, *group.parents)
                ]
    limits = []
    for file in files:
        with suppress(OSError, ValueError):  # "max" is no limit.
            limits.append(int(file.read_text(encoding="ascii")))
    return limits


def used_bytes(pid: int) -> int:
    """Resident memory, less the libraries that processes share."""
    try:
        memory = psutil.Process(pid).memory_info()
    except psutil.Error:
        return 0
    return int(memory.rss - getattr(memory, "shared", 0))
