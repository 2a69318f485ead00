"""docker-compose.yml without a container engine: its own commands, run as processes.

Only the addresses change: each host becomes a free port on loopback.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from gridward.client import Client
from gridward.formats.study import read_study
from gridward.gateway.records import queues
from gridward.rpc.catalog import services
from gridward.stack.child import Child, stop
from gridward.stack.plan import GRIDWARD, free_ports
from tests.platform.cluster import until
from tests.support import EXAMPLES, ROOT, program

TOKEN = "user-0123456789abcdef"
SECRETS = {
    "GRIDWARD_TOKENS": f"me:{TOKEN}",
    "WORKER_TOKEN": "work-0123456789abcdef",
    "REDIS_PASSWORD": "0123456789abcdef",
}


@pytest.fixture(scope="module")
def compose():
    command = [
        Path(sys.executable).with_name("docker-compose"),
        "--env-file",
        os.devnull,
        "config",
        "--format",
        "json",
    ]
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | SECRETS))


def test_only_the_gateway_and_the_console_are_published_and_everything_can_scale(compose):
    parts = compose["services"]
    assert set(parts) == {
        "redis",
        "gateway",
        "console",
        *services(),
        *(f"worker-{queue}" for queue in queues()),
    }
    assert [name for name, part in parts.items() if "ports" in part] == ["console", "gateway"]
    assert all("healthcheck" in part and "container_name" not in part for part in parts.values())
    assert parts["redis"]["volumes"][0]["target"] == "/data"


def test_the_compose_files_commands_run_a_study_and_pass_their_health_checks(compose, tmp_path):
    parts = compose["services"]
    ports = dict(zip(parts, free_ports(len(parts)), strict=True))

    def on_loopback(text, name):
        def address(found):
            return f"127.0.0.1:{ports[name if found[1] == 'localhost' else found[1]]}"

        text = re.sub(r"([a-z]+):(?:50051|6379)", address, text)
        text = text.replace("', 8080", f"', {ports['console']}")
        return text.replace("0.0.0.0", "127.0.0.1").replace("-p 6379", f"-p {ports['redis']}")

    children = {}
    for name, part in parts.items():
        command = [on_loopback(word, name) for word in part["command"]]
        if name == "redis":
            command = [
                program(command[0]),
                *command[1:],
                "--bind",
                "127.0.0.1",
                "--dir",
                str(tmp_path),
            ]
        else:
            command = [*GRIDWARD, *command]
        if not name.startswith("worker"):
            command += ["--port", str(ports[name])]
        given = part.get("environment", {})
        variables = {key: on_loopback(value, name) for key, value in given.items()}
        children[name] = Child(name, command, os.environ | variables, tmp_path / f"{name}.log")

    def healthy(name):
        kind, *words = (on_loopback(word, name) for word in parts[name]["healthcheck"]["test"])
        start = GRIDWARD if words[0] == "gridward" else [sys.executable]
        command = words[0] if kind == "CMD-SHELL" else [*start, *words[1:]]
        done = subprocess.run(
            command,
            shell=kind == "CMD-SHELL",
            env=children[name].environment,
            capture_output=True,
            check=False,
        )
        return done.returncode == 0

    try:
        children["redis"].start()
        until(lambda: healthy("redis"))
        others = [child for name, child in children.items() if name != "redis"]
        for child in others:
            child.start()
        until(lambda: all(child.ready() for child in others), 180)
        for name in ("gateway", "console", "dynamics", "worker-dynamics"):
            until(lambda name=name: healthy(name))
        study = read_study(EXAMPLES / "two-area" / "study.yaml")
        with Client(f"127.0.0.1:{ports['gateway']}", token=TOKEN) as client:
            assert client.run(study) == Client().run(study)
    finally:
        stop(list(children.values()), 0)
