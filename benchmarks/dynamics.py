"""Simulation beside ANDES, and how its time and memory grow."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial

from benchmarks.andes_run import andes_fault
from benchmarks.harness import Figure, best_seconds, duration, dynamic_case, speedup
from benchmarks.tiling import tiled
from gridward.dynamics.simulation import simulate
from gridward.formats import read_network
from gridward.network import grid_of
from gridward.v1.dynamics_pb2 import DynamicFault, DynamicScenario

_STEP_S = 1 / 120


def _scenario(bus: str, until_s: float = 10, *channels: str) -> DynamicScenario:
    fault = DynamicFault(bus=bus, on_s=1, off_s=1.1)
    return DynamicScenario(until_s=until_s, step_s=_STEP_S, faults=[fault], channels=channels)


def figures() -> Iterator[Figure]:
    """Our time includes the power flow, the start and the verdict, with every default channel."""
    for name, bus in (("kundur", 8), ("npcc", 2), ("wecc-179", 2)):
        grid = grid_of(read_network(*dynamic_case(name)))
        (ours_s,) = best_seconds(partial(simulate, grid, _scenario(str(bus))), repeats=10)
        theirs_s = min(
            andes_fault(*dynamic_case(name), bus, 1.1, 10, _STEP_S).seconds for _ in range(2)
        )
        yield speedup(f"10 s with a fault, {name}", ours_s, "ANDES", theirs_s, 50)
    yield _scaling()
    yield _memory()
    yield _compiling()


def _scaling() -> Figure:
    case = read_network(*dynamic_case("npcc"))
    runs = [
        partial(simulate, grid_of(tiled(case, copies, "73")), _scenario("2.0"))
        for copies in (1, 10)
    ]
    one, ten = best_seconds(*runs)
    outcome = f"{ten / one:.1f} times as long (target 15)"
    return Figure(
        "Ten copies of npcc", duration(ten), f"one copy {duration(one)}", outcome, ten <= 15 * one
    )


def _memory() -> Figure:
    grid, peaks = grid_of(read_network(*dynamic_case("npcc"))), []
    for until_s in (10, 1000):
        tracemalloc.start()
        simulate(grid, _scenario("2", until_s, "vm_pu:2"))
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    samples = 2 * 8 * 990 / _STEP_S / 2**20
    outcome = f"{peaks[1] - peaks[0]:.1f} MB more, for {samples:.1f} MB of samples"
    what = "Memory for 1,000 s of npcc with one channel"
    return Figure(
        what,
        f"{peaks[1]:.1f} MB",
        f"10 s {peaks[0]:.1f} MB",
        outcome,
        peaks[1] - peaks[0] < 3 * samples,
    )


def _compiling() -> Figure:
    with tempfile.TemporaryDirectory() as cache:
        started = time.perf_counter()
        command = [sys.executable, "-c", "from gridward.dynamics.service import warm_up; warm_up()"]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
        seconds = time.perf_counter() - started
    return Figure(
        "Compiling the simulator, once", duration(seconds), "", "target 60 s", seconds < 60
    )
