"""The one way in which hot loops are compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL while it runs.

    Division follows NumPy, so a zero gives inf or NaN, which the caller must check. The cache
    notices edits to the kernel's own file only: after changing a kernel that kernels of other
    files call, run `make clean`.
    """
    return cast(Function, numba.njit(**_OPTIONS)(function))


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. It is inlined and counts no references to its arrays,
    which in a step of under a microsecond would cost as much as the arithmetic."""
    return cast(Function, numba.njit(**_OPTIONS, forceinline=True, _nrt=False)(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when one of our kernels is not in the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith("gridward"):
            self.said = True
            logging.getLogger("gridward").info("Compiling solvers, once for this installation...")

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
