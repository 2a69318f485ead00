"""Which processes make up the platform, and how they find each other."""

import os
import secrets
import socket
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from gridward.errors import InvalidInputError
from gridward.gateway.settings import STUDY_QUEUE
from gridward.rpc.catalog import services
from gridward.rpc.security import Tls
from gridward.rpc.server import Listen
from gridward.stack.child import Child
from gridward.stack.redis_server import redis_child

GRIDWARD = (sys.executable, "-m", "gridward.cli")
_LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Plan:
    address: str
    """The gateway's."""
    services: Mapping[str, list[str]]
    tiers: tuple[list[Child], ...]
    """Redis, then the services, then the workers and the gateway. They stop in reverse order."""
    console: str = ""
    """Its URL, if there is one."""


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server((_LOOPBACK, 0))) for _ in range(count)]
        return [one.getsockname()[1] for one in sockets]


def plan(
    listen: Listen, folder: Path, replicas: int, slots: int, web_port: int | None = None
) -> Plan:
    """Only the gateway listens on `listen`, and only it and the console use TLS."""
    (folder / "logs").mkdir(exist_ok=True)
    ports = free_ports(3 + replicas * len(services()))
    where = {name: [f"{_LOOPBACK}:{ports.pop()}" for _ in range(replicas)] for name in services()}
    outer = dict(os.environ)
    inner = {
        name: value
        for name, value in outer.items()
        if not name.startswith(("GRIDWARD_TLS", "GRIDWARD_TOKEN"))
    }
    shared = {f"GRIDWARD_{name.upper()}": ",".join(found) for name, found in where.items()}
    if (
        outer.get("GRIDWARD_TOKENS")
        or outer.get("GRIDWARD_TOKENS_FILE")
        or outer.get("GRIDWARD_TLS_CLIENT_CA")
    ):
        shared["GRIDWARD_TOKEN"] = secrets.token_hex(24)
        inner["GRIDWARD_TOKENS"] = f"worker:{shared['GRIDWARD_TOKEN']}"

    def child(name: str, environment: dict[str, str], *arguments: object) -> Child:
        command = [*GRIDWARD, *map(str, arguments)]
        return Child(name, command, environment, folder / "logs" / f"{name}.log")

    store = []
    if not outer.get("GRIDWARD_REDIS_URL"):
        server, shared["GRIDWARD_REDIS_URL"] = redis_child(folder, ports.pop())
        store.append(server)
    servers = [
        child(
            f"{name}-{k}", inner, "serve", name, "--port", address.split(":")[1], "--slots", slots
        )
        for name, addresses in where.items()
        for k, address in enumerate(addresses, 1)
    ]
    # A study is judged within its worker, which should not hold up or harm the others' jobs.
    each = ["--each", "--processes", replicas * slots]
    front = [
        child("worker", inner | shared, "worker", *services(), *each),
        child("worker-study", inner | shared, "worker", STUDY_QUEUE, "--processes", 2),
    ]
    port = listen.port or ports.pop()
    options = ["--host", listen.host, "--port", port] + ["--insecure"] * listen.insecure
    if listen.metrics_port is not None:
        options += ["--metrics-port", listen.metrics_port]
    console = ""
    if web_port is not None:
        console, arguments = _console(listen, port, web_port or ports.pop())
        front.append(child("console", outer, "web", *arguments))
    front.append(child("gateway", outer | shared | {"GRIDWARD_TLS_CA": ""}, "gateway", *options))
    return Plan(listen.address(port), where, (store, servers, front), console)


def _console(gateway: Listen, port: int, web_port: int) -> tuple[str, list[object]]:
    """Its URL and its arguments."""
    tls = Tls.from_environment()
    if tls.cert and not tls.ca:
        cause = "the console must trust the gateway's certificate. Set GRIDWARD_TLS_CA."
        raise InvalidInputError("--web-port", cause)
    everywhere = gateway.host.strip("[]") in ("0.0.0.0", "::")
    server = f"localhost:{port}" if everywhere else gateway.address(port)
    url = f"{'https' if tls.cert else 'http'}://{_LOOPBACK}:{web_port}/"
    return url, ["--server", server, "--port", web_port]
