"""The ties between a process and the one that supervises it."""

import ctypes
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

VARIABLE = "GRIDWARD_HEARTBEAT_FILE"

_PR_SET_PDEATHSIG = 1


def beat() -> None:
    """Show that this process does not hang, by touching the file that its supervisor watches."""
    if path := os.environ.get(VARIABLE):
        with suppress(OSError):
            Path(path).touch()


def end_with_parent(number: int) -> None:
    """Have Linux send us a signal when the thread that started us ends, so that even a parent that
    is killed outright leaves nothing behind."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def tied(command: Sequence[str]) -> list[str]:
    """A command that runs this one after `end_with_parent`. To call that between fork and exec
    instead would run gRPC's fork handlers, which now and then crash the child."""
    return [sys.executable, "-IS", __file__, *command]


if __name__ == "__main__":
    end_with_parent(signal.SIGTERM)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execvp(sys.argv[1], sys.argv[1:])
