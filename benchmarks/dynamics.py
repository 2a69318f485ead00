"""Simulation beside ANDES, and how its time and memory grow."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks.andes_run import andes_fault
from benchmarks.harness import CASES, Figure, best_seconds, duration, dynamic_case, speedup
from benchmarks.tiling import tiled
from gridward.client import Client
from gridward.devices import linearise
from gridward.dynamics.simulation import prepare, simulate
from gridward.formats import read_network
from gridward.network import grid_of
from gridward.oscillation.band import band_of
from gridward.oscillation.modes import find_modes
from gridward.v1.dynamics_pb2 import DynamicFault, DynamicScenario
from gridward.v1.oscillation_pb2 import ModeBand

_STEP_S = 1 / 120


def _scenario(bus: str, until_s: float = 10, *channels: str) -> DynamicScenario:
    fault = DynamicFault(bus=bus, on_s=1, off_s=1.1)
    return DynamicScenario(until_s=until_s, step_s=_STEP_S, faults=[fault], channels=channels)


def figures() -> Iterator[Figure]:
    for name, bus in (("kundur", 8), ("npcc", 2), ("wecc-179", 2)):
        yield _beside_andes(name, bus)
    yield from _whole_grid()
    yield _scaling()
    yield _memory()
    yield _compiling()


def _beside_andes(name: str, bus: int) -> Figure:
    """Ours is a whole request: the power flow, the start, the verdict and every default channel.

    ANDES has the best of two runs with its numba and two without; the first with it compiles.
    """
    network = read_network(*dynamic_case(name))
    ours = partial(Client().simulate, network=network, scenario=_scenario(str(bus)))
    ours_s, theirs = [], []
    for numba in (True, False, True, False):
        ours_s += best_seconds(ours, repeats=4)
        with threadpool_limits(1):
            run = andes_fault(*dynamic_case(name), bus, 1.1, 10, _STEP_S, numba)
        theirs.append((run.seconds, f"ANDES {'with' if numba else 'without'} numba"))
    theirs_s, peer = min(theirs)
    return speedup(f"10 s with a fault, {name}", min(ours_s), peer, theirs_s, 100)


def _whole_grid() -> Iterator[Figure]:
    """The Texas case with all of its models: its cost beside NPCC's, and that of its modes."""
    folder = CASES / "texas-2000"
    texas = grid_of(read_network(folder / "ACTIVSg2000.RAW", next(folder.glob("*.dyr"))))
    runs = (
        (grid_of(read_network(*dynamic_case("npcc"))), _scenario("2", 20)),
        (texas, _scenario("5015", 20)),
    )
    band = band_of(ModeBand(damping_below_pct=5))
    npcc_s, texas_s, modes_s = best_seconds(
        *(partial(simulate, *run) for run in runs),
        lambda: find_modes(linearise(texas), band),
        repeats=3,
    )
    few, many = (prepare(*run).size for run in runs)
    ratio = (texas_s / many) / (npcc_s / few)
    yield Figure(
        f"20 s with a fault, texas-2000, {many:,} unknowns",
        duration(texas_s),
        f"npcc, {few:,} unknowns, {duration(npcc_s)}",
        f"{ratio:.2g} times the cost for each unknown (target 3)",
        ratio <= 3,
    )
    outcome = f"as long as {modes_s / texas_s:.2g} such runs (target 3)"
    yield Figure(
        "Its modes damped below 5%", duration(modes_s), "", outcome, modes_s <= 3 * texas_s
    )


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
