"""Real Redis, gateway, worker and service processes, which a test starts and kills one by one."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import psutil
import pytest

from gridward.client import Client
from gridward.errors import ServiceError
from gridward.gateway.settings import Settings
from gridward.gateway.store import Store
from gridward.stack.child import Child, stop
from gridward.stack.plan import GRIDWARD, free_ports
from gridward.stack.redis_server import redis_child
from gridward.v1.gateway_pb2 import JobState, Upload
from gridward.v1.powerflow_pb2 import PowerflowRequest
from tests.networks import two_buses


def until(condition, seconds=60):
    """Wait for a condition to hold, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value


def until_running(job):
    until(lambda: job.status().progress.fraction > 0)
    assert job.status().state == JobState.JOB_STATE_RUNNING


def scripted(script="", p_mw=100):
    """A power flow that `scripted_service.py` runs as the script says."""
    network = two_buses(p_mw)
    network.name = script
    return PowerflowRequest(network=network)


def upload_of(*paths, **fields):
    files = [{"name": path.name, "content": path.read_bytes()} for path in paths]
    return Upload(files=files, **fields)


def is_idle(child):
    return cpu_percent(psutil.Process(child.process.pid)) < 3


def cpu_percent(process, seconds=0.4):
    """Of a process and its children, such as a service and its solvers."""

    def used():
        total = 0
        for one in (process, *process.children()):
            with suppress(psutil.Error):
                total += sum(one.cpu_times()[:4])
        return total

    before = used()
    time.sleep(seconds)
    return 100 * (used() - before) / seconds


def environment(settings):
    """A name in capitals is a variable as it stands. Others are Gridward's own."""
    named = {k if k.isupper() else f"GRIDWARD_{k.upper()}": str(v) for k, v in settings.items()}
    return os.environ | named


def code_of(call):
    with pytest.raises(ServiceError) as refusal:
        call()
    return refusal.value.code


class Cluster:
    """Keyword settings become GRIDWARD_* variables."""

    def __init__(self, folder, replicas=1, redis_program="", **settings):
        self.folder = Path(folder)
        (self.folder / "logs").mkdir()
        redis_port, self.port, *self.service_ports = free_ports(2 + replicas)
        self.address = f"127.0.0.1:{self.port}"
        self.redis, url = redis_child(self.folder, redis_port, redis_program)
        self.children = [self.redis]
        where = ",".join(f"127.0.0.1:{port}" for port in self.service_ports)
        self.settings = {"redis_url": url, "powerflow": where, "lease_s": 1, **settings}

    def child(self, name, command, **settings):
        variables = environment(self.settings | settings)
        log = self.folder / "logs" / f"{name}-{len(self.children)}.log"
        self.children.append(Child(name, list(map(str, command)), variables, log))
        return self.children[-1]

    def gateway(self, *options, port=None, **settings):
        command = [*GRIDWARD, "gateway", "--port", port or self.port, *options]
        return self.child("gateway", command, **settings)

    def worker(self, processes=2, queues=("powerflow", "study"), **settings):
        command = [*GRIDWARD, "worker", *queues, "--processes", processes]
        return self.child("worker", command, **settings)

    def service(self, replica=0, slots=4, **settings):
        script = Path(__file__).with_name("scripted_service.py")
        command = [sys.executable, script, self.service_ports[replica], slots]
        return self.child("service", command, **settings)

    def start(self, *children):
        for child in children:
            child.start()
        for child in children:
            until(lambda child=child: child.ready() or not child.running, 120)
            assert child.running, child.output().decode()
        return children

    def kill(self, child):
        child.signal_all(signal.SIGKILL)
        child.process.wait()

    @cached_property
    def store(self):
        return Store(Settings(self.settings["redis_url"]))

    def client(self, **credentials):
        return Client(self.address, **credentials)

    def log_lines(self, name):
        lines = (
            line for c in self.children if c.name == name for line in c.log.read_text().splitlines()
        )
        return [json.loads(line) for line in lines if line.startswith("{")]

    def start_lines(self, job):
        lines = self.log_lines("service")
        return [
            line for line in lines if (line["message"], line.get("job_id")) == ("started", job.id)
        ]

    def starts(self, job):
        """How often a service began this job."""
        return len(self.start_lines(job))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        stop(self.children, 0)


class Stack:
    """`gridward up`. Keyword settings become GRIDWARD_* variables."""

    def __init__(self, folder, *options, **settings):
        self.folder = folder
        command = [*GRIDWARD, "up", "--port", "0", "--slots", "2", "--data-dir", folder, *options]
        self.process = subprocess.Popen(
            command, env=environment(settings), stdout=subprocess.PIPE, text=True
        )
        line = self.process.stdout.readline()
        assert "ready" in line
        self.address = line.split()[-1]

    def child(self, *words):
        for child in psutil.Process(self.process.pid).children():
            if child.status() != psutil.STATUS_ZOMBIE and set(words) <= set(child.cmdline()):
                return child
        return None

    def stop(self):
        """Returns the processes that outlive it."""
        family = psutil.Process(self.process.pid).children(recursive=True)
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0
        self.process.stdout.close()
        return [one for one in family if one.is_running() and one.status() != psutil.STATUS_ZOMBIE]
