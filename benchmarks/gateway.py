"""The gateway, queue and workers as real processes on loopback. Redis syncs every write."""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psutil
from google.protobuf.message import Message

from benchmarks.harness import Figure, duration, matpower_case, speedup, start
from gridward.client import Client
from gridward.formats import read_network
from gridward.network.sample import sample_network
from gridward.rpc.server import Listen
from gridward.stack.child import Child, stop
from gridward.stack.plan import Plan, plan
from gridward.v1.margins_pb2 import PvCurveRequest
from gridward.v1.powerflow_pb2 import PowerflowRequest

_SMALL = PowerflowRequest(network=sample_network())
_CLIENTS, _JOBS = 50, 5000


def figures() -> Iterator[Figure]:
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    yield _replicas("P-V curves", PvCurveRequest(), "case2869pegase", at_least=1.7)
    # Not bound by the solver: moving its large results keeps the second core busy already.
    yield _replicas("power flows", PowerflowRequest(), "case9241pegase", at_least=1)
    with _running(replicas=1, slots=2) as (layout, children):
        yield _round_trip(layout, children)
        yield from _load(layout, children)


@contextmanager
def _running(replicas: int, slots: int) -> Iterator[tuple[Plan, list[Child]]]:
    """Redis, the gateway, and the power-flow service with its worker."""
    with tempfile.TemporaryDirectory() as folder:
        layout = plan(Listen(), Path(folder), replicas, slots)
        wanted = ("redis", "gateway", "powerflow", "worker-powerflow")
        children = [
            child for tier in layout.tiers for child in tier if child.name.startswith(wanted)
        ]
        try:
            for child in children:
                start(child)
            yield layout, children
        finally:
            stop(children, 0)


def _replicas(what: str, request: Message, case: str, at_least: float) -> Figure:
    one, two = (_batch_seconds(replicas, request, case) for replicas in (1, 2))
    return speedup(f"Two replicas, 24 {what} of {case}", two, "one replica", one, at_least)


def _batch_seconds(replicas: int, request: Message, case: str) -> float:
    with _running(replicas, slots=1) as (layout, _), Client(layout.address) as client:
        network_id = client.store_network(read_network(matpower_case(case)))

        def batch(size: int) -> float:
            started = time.perf_counter()
            for job in [client.submit(request, network_id=network_id) for _ in range(size)]:
                job.result()
            return time.perf_counter() - started

        batch(4)
        return min(batch(24), batch(24))


def _round_trip(layout: Plan, children: list[Child]) -> Figure:
    environment = children[-1].environment
    os.environ["GRIDWARD_REDIS_URL"] = environment["GRIDWARD_REDIS_URL"]
    from benchmarks import bare_celery

    command = [sys.executable, "-m", "celery", "-A", bare_celery.__name__, "worker", "-c", "2"]
    log = children[-1].log.with_name("bare.log")
    bare = Child(
        "bare", [*command, "--without-mingle", "--without-gossip"], environment, log, b"[queues]"
    )
    try:
        start(bare)
        with Client(layout.address) as client:
            rivals: list[Callable[[], object]] = [
                lambda: client.run(_SMALL),
                lambda: bare_celery.call.delay(_SMALL.SerializeToString()).get(60),
            ]
            times = [[_seconds(rival) for rival in rivals] for _ in range(300)]
    finally:
        stop([bare], 0)
        del os.environ["GRIDWARD_REDIS_URL"]
    ours, theirs = (statistics.median(column) for column in zip(*times, strict=True))
    outcome = f"{ours / theirs:.2f} times as long (target 3)"
    peer = f"bare Celery task {duration(theirs)}"
    return Figure(
        "Round trip of a small job, median", duration(ours), peer, outcome, ours <= 3 * theirs
    )


def _seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def _load(layout: Plan, children: list[Child]) -> Iterator[Figure]:
    """Any error ends the benchmark. Redis grows by the jobs that it keeps, and nothing else may."""
    expected = Client().run(_SMALL)
    families = {}
    for child in children:
        head = psutil.Process(child.process and child.process.pid)
        families[child.name.partition("-")[0]] = [head, *head.children()]

    def user(jobs: int) -> None:
        with Client(layout.address) as client:
            if any(client.run(_SMALL) != expected for _ in range(jobs)):
                raise RuntimeError("a job gave a wrong result")

    def run(jobs: int) -> None:
        with ThreadPoolExecutor(_CLIENTS) as pool:
            list(pool.map(user, [jobs // _CLIENTS] * _CLIENTS))

    def total(measure: Callable[[psutil.Process], float]) -> dict[str, float]:
        return {name: sum(map(measure, family)) for name, family in families.items()}

    def state() -> tuple[dict[str, float], dict[str, float]]:
        return total(lambda p: p.memory_info().rss / 2**20), total(lambda p: sum(p.cpu_times()[:2]))

    run(1000)  # Fills the pools of threads and connections.
    memory, cpu = state()
    seconds = _seconds(lambda: run(_JOBS))
    memory_after, cpu_after = state()
    kept = (memory_after.pop("redis") - memory.pop("redis")) * 1024 / _JOBS
    growth = sum(memory_after.values()) / sum(memory.values()) - 1
    what = f"{_CLIENTS} clients, {_JOBS:,} small jobs"
    outcome = f"no error; memory {growth:+.1%} (target below 2%); Redis keeps {kept:.1f} kB a job"
    yield Figure(what, f"{_JOBS / seconds:.0f} jobs a second", "", outcome, growth < 0.02)
    each = ", ".join(
        f"{name} {(cpu_after[name] - cpu[name]) / _JOBS * 1000:.2f} ms" for name in cpu
    )
    yield Figure("CPU time for each of those jobs", each, "", "", True)
