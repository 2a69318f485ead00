"""A service's solver processes, one for each analysis that is running.

A process can be killed where a thread cannot. So any solve can be stopped, even within LAPACK, and
one that crashes or exhausts the memory takes no other with it.
"""

import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

import psutil

from gridward.errors import CancelledError, GridwardError, ServiceError
from gridward.rpc import memory, telemetry
from gridward.rpc.catalog import Method
from gridward.rpc.settings import hang_s, setting
from gridward.rpc.solver import ASKING, END, GO_ON, REQUEST, STOP, receive, scratch_prefix, send
from gridward.rpc.status import error_of
from gridward.v1.gateway_pb2 import Failure

_LOOK_INTERVAL_S = 0.1
_STOP_PATIENCE_S = 1
"""A solve that reports progress stops by itself, and its process stays warm. Others are killed."""
_MAIN = "from gridward.rpc.solver import main; main()"
_SECRETS = ("GRIDWARD_TOKEN", "GRIDWARD_REDIS_URL", "GRIDWARD_TLS")


class _Solver:
    def __init__(self, service: str, module: str) -> None:
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_SECRETS)}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _MAIN, service, module],
            env=environment | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._to = cast(IO[bytes], self.process.stdin)
        self._from = cast(IO[bytes], self.process.stdout)
        self.gone = threading.Event()
        """Set once the caller of its present solve has gone."""
        self.wanted_at = time.monotonic()
        self.awake_at = time.monotonic()
        self.verdict: GridwardError | None = None
        """Why we killed it."""

    def solve(self, method: Method, request: bytes) -> Iterator[bytes]:
        try:
            send(self._to, REQUEST, method.name.encode(), telemetry.job_id.get().encode(), request)
            while (frame := self._next())[0] != END:
                try:
                    yield frame[1]
                except GeneratorExit:
                    self._abandon()
                    raise
        except (EOFError, OSError):
            raise self._cause_of_death() from None
        if frame[1]:
            raise error_of(Failure.FromString(frame[1]))

    def _next(self) -> tuple[bytes, bytes]:
        kind, data = receive(self._from)
        if kind == ASKING:
            send(self._to, STOP if self.gone.is_set() else GO_ON)
        return kind, data

    def _abandon(self) -> None:
        self.gone.set()
        try:
            while self._next()[0] != END:
                pass
        except (EOFError, OSError):
            self.kill(CancelledError("The caller has gone."))

    def _cause_of_death(self) -> GridwardError:
        """ABORTED lets a worker try again, since the job itself may be innocent."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        code = self.process.returncode or 0
        if code >= 0:
            how = f"ended with code {code}"
        elif code == -signal.SIGKILL:
            how = "was killed, which is what the system does when memory runs out"
        else:
            how = f"crashed ({signal.strsignal(-code)})"
        self.kill(verdict := self.verdict or ServiceError("ABORTED", f"Its solver {how}."))
        return verdict

    def look(self, hang_s: float) -> None:
        """Kill it if it goes on after its caller has gone, or has been suspended for long."""
        now = time.monotonic()
        if not self.gone.is_set():
            self.wanted_at = now
        elif now > self.wanted_at + _STOP_PATIENCE_S:
            self.kill(CancelledError("The caller has gone."))
        with suppress(psutil.Error):
            if psutil.Process(self.process.pid).status() != psutil.STATUS_STOPPED:
                self.awake_at = now
            elif now > self.awake_at + hang_s:
                self.kill(ServiceError("ABORTED", "Its solver hung."))

    def kill(self, verdict: GridwardError) -> None:
        self.verdict = self.verdict or verdict
        self.process.kill()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self._to.close()
        self._from.close()
        for left in Path(tempfile.gettempdir()).glob(f"{scratch_prefix(self.process.pid)}*"):
            shutil.rmtree(left, ignore_errors=True)


class Solvers:
    """They start when needed, and end after GRIDWARD_SOLVER_IDLE_S without work.

    `module` names the module that holds the service's `HANDLERS`. Only solvers import it.
    """

    def __init__(self, service: str, module: str) -> None:
        self._service, self._module = service, module
        self._allowed_bytes = memory.allowed_bytes()
        self._idle_s: float = setting("solver_idle_s", 600)
        self._hang_s = hang_s()
        self._idle: list[_Solver] = []
        self._busy: set[_Solver] = set()
        self._lock = threading.Lock()
        self._starter = ThreadPoolExecutor(1)  # A solver ends with the thread that started it.
        threading.Thread(target=self._watch, daemon=True).start()

    def solve(self, method: Method, request: bytes, gone: threading.Event) -> Iterator[bytes]:
        """The encoded responses. The solve stops soon after `gone` is set, or this is closed."""
        solver = self._take(gone)
        try:
            yield from solver.solve(method, request)
        except MemoryError as error:
            solver.kill(CancelledError(str(error)))  # It is in mid-frame.
            raise
        finally:
            with self._lock:
                self._busy.remove(solver)
                solver.wanted_at = time.monotonic()
                self._idle.append(solver)

    def _take(self, gone: threading.Event) -> _Solver:
        with self._lock:
            self._close_idle(self._idle_s)
            if not self._idle:
                starting = self._starter.submit(_Solver, self._service, self._module)
                self._idle.append(starting.result())
            solver = self._idle.pop()
            solver.gone = gone
            solver.wanted_at = solver.awake_at = time.monotonic()
            self._busy.add(solver)
            return solver

    def _close_idle(self, idle_s: float) -> None:
        """Those that have been idle for this long, and the dead."""
        for solver in list(self._idle):
            dead = solver.verdict or solver.process.poll() is not None
            if dead or time.monotonic() - solver.wanted_at >= idle_s:
                self._idle.remove(solver)
                solver.close()

    def _watch(self) -> None:
        while True:
            time.sleep(_LOOK_INTERVAL_S)
            with self._lock:
                self._close_idle(self._idle_s)
                for solver in self._busy:
                    solver.look(self._hang_s)
                if self._busy:
                    self._keep_within_memory()

    def _keep_within_memory(self) -> None:
        """Idle solvers go first, and then the one that holds the most."""
        living = [solver for solver in (*self._busy, *self._idle) if not solver.verdict]
        used = {solver: memory.used_bytes(solver.process.pid) for solver in living}
        if not used or memory.used_bytes(os.getpid()) + sum(used.values()) <= self._allowed_bytes:
            return
        if self._idle:
            self._close_idle(0)
            return
        largest = max(used, key=used.__getitem__)
        message = (
            f"The analysis ran out of memory: it held {used[largest] / 2**20:,.0f} MB of the "
            f"{self._allowed_bytes / 2**20:,.0f} MB that the {self._service} service has for all "
            "of its work. Ask for less at once, or give the service more memory."
        )
        telemetry.log(message, logging.WARNING)
        largest.kill(ServiceError("RESOURCE_EXHAUSTED", message))
