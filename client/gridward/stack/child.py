"""One supervised process, with its log file."""

import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from gridward.rpc import lifeline

_LARGEST_LOG_BYTES = 50 * 2**20


@dataclass
class Child:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str] = field(repr=False)
    log: Path
    ready_text: bytes = b"ready on"
    """Its output holds this once it serves."""
    process: subprocess.Popen[bytes] | None = None
    started: float = 0
    _log_start: int = 0

    def start(self) -> None:
        self.signal_all(signal.SIGKILL)  # Whatever an earlier run of it left.
        with self.log.open("ab") as log:
            self._log_start, self.started = log.tell(), time.monotonic()
            self.process = subprocess.Popen(
                lifeline.tied(self.command),
                env={**self.environment, lifeline.VARIABLE: str(self._heartbeat)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    @property
    def _heartbeat(self) -> Path:
        return self.log.resolve().with_suffix(".beat")

    def sign_of_life(self) -> object:
        """Something that keeps changing unless the process hangs."""
        with suppress(OSError):
            return self._heartbeat.stat().st_mtime_ns
        return None

    def complaint(self) -> str:
        """Its last words."""
        last = self.output().decode(errors="replace").strip().rpartition("\n")[2]
        return last.removeprefix("Error: ")

    def output(self) -> bytes:
        """What it has written since it was last started."""
        with self.log.open("rb") as log:
            log.seek(self._log_start)
            return log.read()

    def ready(self) -> bool:
        return self.ready_text in self.output()

    def trim_log(self) -> None:
        """Keep the current log and the one before it."""
        with suppress(OSError):
            if self.log.stat().st_size > _LARGEST_LOG_BYTES:
                self.log.with_suffix(".old.log").write_bytes(self.log.read_bytes())
                os.truncate(self.log, 0)
                self._log_start = 0

    def signal_all(self, number: int) -> None:
        """Signal it and its own children."""
        if self.process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, number)


def stop(children: Sequence[Child], patience_s: float) -> None:
    """Ask them all to end, and kill those that do not in time."""
    processes = [child.process for child in children if child.process is not None]
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + patience_s
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(max(deadline - time.monotonic(), 0))
    for child in children:
        child.signal_all(signal.SIGKILL)
        child.process = None
    for process in processes:
        process.wait()
