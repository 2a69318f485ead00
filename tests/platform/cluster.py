"""Real Redis, gateway, worker and service processes, which a test starts and kills one by one."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import psutil

from gridward.client import Client
from gridward.stack.child import Child, stop
from gridward.stack.plan import GRIDWARD, free_ports, redis_child
from gridward.v1.gateway_pb2 import JobState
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


def is_idle(child):
    process = psutil.Process(child.process.pid)
    return process.cpu_percent(0.3) < 10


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
        variables = {f"GRIDWARD_{k.upper()}": str(v) for k, v in (self.settings | settings).items()}
        log = self.folder / "logs" / f"{name}-{len(self.children)}.log"
        self.children.append(Child(name, list(map(str, command)), os.environ | variables, log))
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

    def client(self, **credentials):
        return Client(self.address, **credentials)

    def log_lines(self, name):
        lines = (
            line for c in self.children if c.name == name for line in c.log.read_text().splitlines()
        )
        return [json.loads(line) for line in lines if line.startswith("{")]

    def starts(self, job):
        """How often a service began this job."""
        lines = self.log_lines("service")
        return sum(line["message"] == "started" and line.get("job_id") == job.id for line in lines)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        stop(self.children, 0)
