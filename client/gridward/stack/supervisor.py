"""Start a plan's processes, restart those that die or hang, and stop them all in order."""

import fcntl
import logging
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import redis

from gridward.errors import CancelledError, InvalidInputError, ServiceError
from gridward.gateway.settings import Settings
from gridward.gateway.store import Store
from gridward.rpc.settings import hang_s
from gridward.stack.child import Child, stop
from gridward.stack.plan import Plan

_START_PATIENCE_S = 180
_STOP_PATIENCE_S = 10
_RESTART_INTERVAL_S = 2
"""A child that keeps dying is started no more often than this."""
_LOOK_INTERVAL_S = 0.5

_log = logging.getLogger("gridward")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Two Redis servers on one folder would ruin its data."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            cause = "another `gridward up` is using it. Stop that, or give another --data-dir."
            raise InvalidInputError(str(folder), cause) from None
        yield


def supervise(plan: Plan, command: Sequence[str]) -> int:
    """Run until signalled, or until `command` ends. Returns the exit code."""
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    store, servers, front = plan.tiers
    watches, task = [_Watch(child, hang_s()) for child in (*store, *servers, *front)], None
    try:
        _start(store, stopping)
        _require_redis(front[-1].environment["GRIDWARD_REDIS_URL"])
        _start(servers + front, stopping)
        for name, addresses in plan.services.items():
            _log.info("%s: %s", name, ", ".join(addresses))
        print(f"Gridward is ready on {plan.address}", flush=True)
        if plan.console:
            print(f"The console is on {plan.console}", flush=True)
        if command:
            task = subprocess.Popen(command, env={**os.environ, "GRIDWARD_SERVER": plan.address})
        while not stopping.wait(0.1) and (task is None or task.poll() is None):
            for watch in watches:
                watch.keep_running()
        return 0 if task is None else 1 if task.returncode is None else task.returncode
    finally:
        if task is not None:
            task.terminate()
        for tier in reversed(plan.tiers):
            stop(tier, _STOP_PATIENCE_S)


def _start(children: list[Child], stopping: threading.Event) -> None:
    for child in children:
        child.start()
    deadline = time.monotonic() + _START_PATIENCE_S
    while waiting := [child for child in children if not child.ready()]:
        for child in waiting:
            if not child.running or time.monotonic() > deadline:
                message = f"{child.name} did not start: {child.complaint()} See {child.log}."
                raise ServiceError("UNAVAILABLE", message)
        if stopping.wait(0.05):
            raise CancelledError("Stopped before it was ready.")


def _require_redis(url: str) -> None:
    try:
        Store(Settings(url)).redis.ping()
    except (redis.RedisError, ValueError) as error:
        raise ServiceError(
            "UNAVAILABLE", f"The Redis at GRIDWARD_REDIS_URL cannot be used: {error}"
        ) from None


class _Watch:
    """Silence is counted in looks, not by the clock, so a machine that slept has no hung child."""

    def __init__(self, child: Child, hang_s: float) -> None:
        self._child, self._hang_s = child, hang_s
        self._sign: object = None
        self._looked = self._silent_s = 0.0

    def keep_running(self) -> None:
        child, now = self._child, time.monotonic()
        if now < self._looked + _LOOK_INTERVAL_S:
            return
        self._looked = now
        child.trim_log()
        if child.running and self._hangs():
            _log.warning("%s hangs; killing it.", child.name)
            child.signal_all(signal.SIGKILL)
        elif not child.running and now > child.started + _RESTART_INTERVAL_S:
            _log.warning("%s has died; starting it again. See %s.", child.name, child.log)
            self._silent_s = -_START_PATIENCE_S  # Until its first sign.
            with suppress(OSError):
                child.start()

    def _hangs(self) -> bool:
        sign = self._child.sign_of_life()
        if sign is None or sign == self._sign:
            self._silent_s += _LOOK_INTERVAL_S
        else:
            self._sign, self._silent_s = sign, 0
        return self._silent_s > self._hang_s
