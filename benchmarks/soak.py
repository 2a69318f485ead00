"""10,000 jobs of four owners, while processes are killed and paused and connections go silent.

Every job has its own load, and so its own answer in closed form. It takes at most 20 minutes.
"""

import math
import os
import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.harness import Figure, start
from benchmarks.relay import Relay
from gridward.client import Client, RemoteJob
from gridward.errors import GridwardError
from gridward.gateway.settings import Settings
from gridward.gateway.store import Store
from gridward.stack.child import Child, stop
from gridward.stack.plan import GRIDWARD, free_ports
from gridward.stack.redis_server import redis_child
from gridward.v1.gateway_pb2 import JobState
from gridward.v1.network_pb2 import Bus, Network
from gridward.v1.powerflow_pb2 import PowerflowRequest, PowerflowResult

_JOBS, _BATCH, _LONGEST_S = 10_000, 125, 1200
_TOKENS = {name: f"{name}-0123456789abcdef" for name in ("north", "south", "east", "west")}
_LEASE_S = 3


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "logs").mkdir()
        redis, url = redis_child(Path(scratch), free_ports(1)[0])
        with Relay(url) as relay:
            address, others = _platform(Path(scratch), relay.url)
            children = [redis, *others]
            try:
                for child in children:
                    start(child)
                yield _soak(address, children, relay, Store(Settings(url)))
            finally:
                stop(children, 0)


def _platform(folder: Path, redis_url: str) -> tuple[str, list[Child]]:
    """A gateway, two workers and two replicas. No job may run out of tries by bad luck."""
    port, *replicas = free_ports(3)
    shared = os.environ | {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "GRIDWARD_REDIS_URL": redis_url,
        "GRIDWARD_POWERFLOW": ",".join(f"127.0.0.1:{one}" for one in replicas),
        "GRIDWARD_LEASE_S": str(_LEASE_S),
        "GRIDWARD_TRIES": "100",
    }

    def child(name: str, *arguments: object, **variables: str) -> Child:
        command = [*GRIDWARD, *map(str, arguments)]
        return Child(name, command, shared | variables, folder / "logs" / f"{name}.log")

    tokens = ",".join(map(":".join, _TOKENS.items()))
    return f"127.0.0.1:{port}", [
        *(child(f"service-{p}", "serve", "powerflow", "--port", p, "--slots", 2) for p in replicas),
        *(child(f"worker-{k}", "worker", "powerflow", "--processes", 2) for k in (1, 2)),
        child("gateway", "gateway", "--port", port, GRIDWARD_TOKENS=tokens),
    ]


def _soak(address: str, children: list[Child], relay: Relay, store: Store) -> Figure:
    clients = [Client(address, token=token) for token in _TOKENS.values()]
    for client in clients:
        next(client.jobs(), None)  # A client waits out a gateway only if it has once answered.
    started = time.monotonic()
    with ThreadPoolExecutor(2 * len(clients)) as pool:
        batches = [
            pool.submit(_batch, clients[k % len(clients)], range(first, first + _BATCH))
            for k, first in enumerate(range(0, _JOBS, _BATCH))
        ]
        faults, dice = Counter[str](), random.Random(17)
        while not all(batch.done() for batch in batches):
            if time.monotonic() > started + _LONGEST_S:
                pool.shutdown(wait=False, cancel_futures=True)
                for client in clients:
                    client.close()
                return Figure("Soak", f"not over in {_LONGEST_S} s", "", "", False)
            faults[_do_harm(dice, children, relay)] += 1
            time.sleep(dice.uniform(0.5, 2))
    seconds = time.monotonic() - started

    outcomes = sum((batch.result() for batch in batches), Counter[str]())
    listed = [job for client in clients for job in client.jobs()]
    ended = sum(store.totals().values())
    lost = _JOBS - outcomes["right"] - outcomes["doubled"]
    doubled = max(outcomes["doubled"], len(listed) - _JOBS, ended - _JOBS)
    harm = ", ".join(f"{count} {fault}" for fault, count in sorted(faults.items()))
    again = sum(job.tries > 1 for job in listed)
    return Figure(
        f"Soak: {_JOBS:,} jobs of {len(clients)} owners, with {harm}",
        f"{seconds:.0f} s; {again} were started again",
        "",
        f"{lost} lost or wrong, {doubled} doubled (target 0)",
        not (lost or doubled),
    )


def _do_harm(dice: random.Random, children: list[Child], relay: Relay) -> str:
    fault = dice.choice(["kills", "kills", "pauses", "silences", "solvers killed"])
    victim = dice.choice(children)
    if fault == "kills":
        victim.signal_all(signal.SIGKILL)
        stop([victim], 0)
        start(victim)
    elif fault == "pauses":  # Some for longer than a lease.
        victim.signal_all(signal.SIGSTOP)
        time.sleep(dice.uniform(0.2, 1.5 * _LEASE_S))
        victim.signal_all(signal.SIGCONT)
    elif fault == "silences":
        relay.silence()
    else:
        service = dice.choice([child for child in children if child.name.startswith("service")])
        for solver in psutil.Process(service.process and service.process.pid).children()[:1]:
            with suppress(psutil.Error):
                solver.kill()
    return fault


def _batch(client: Client, numbers: range) -> Counter[str]:
    loads = [1 + 400 * number / _JOBS for number in numbers]
    jobs = [client.submit(_flow(p_mw)) for p_mw in loads]
    return Counter(map(_outcome, jobs, loads))


def _flow(p_mw: float) -> PowerflowRequest:
    network = Network(base_mva=100, buses=[Bus(id="a"), Bus(id="b")])
    network.lines.add(from_bus="a", to_bus="b", x_pu=0.1)
    network.sources.add(bus="a", vm_pu=1)
    network.loads.add(bus="b", p_mw=p_mw)
    return PowerflowRequest(network=network)


def _outcome(job: RemoteJob[PowerflowResult], p_mw: float) -> str:
    try:
        buses = job.result().buses
        ends = [event.state for event in job.watch()].count(JobState.JOB_STATE_SUCCEEDED)
    except GridwardError:
        return "lost"
    vm_pu = math.sqrt((1 + math.sqrt(1 - (0.002 * p_mw) ** 2)) / 2)
    if ends > 1 or len(buses) > 2:
        return "doubled"
    return "right" if abs(buses[1].vm_pu - vm_pu) < 1e-7 else "wrong"
