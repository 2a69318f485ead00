"""Write `folder.tar.xz`: a data folder as release 2c145b0 leaves it when it is killed at work.

Run it with that release's own Python, from a checkout of that release:

    RELEASE/.venv/bin/python write_folder.py

The release's `gridward up` writes every byte. One constant is changed, the longest timeout, so that
the jobs and their networks last for a century and not for a week. Beside the folder, `jobs.json`
holds the jobs' ids, and the SHA-256 of each result as the release's client read it, and
`study.binpb` the study's request.
"""

import hashlib
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import psutil

import gridward.v1
from gridward.client import Client
from gridward.errors import NoSolutionError
from gridward.formats.study import read_study
from gridward.formats.tables.outage_data import read_outage_data
from gridward.rpc.channels import Peer
from gridward.v1.dynamics_pb2 import SimulateRequest
from gridward.v1.powerflow_pb2 import PowerflowRequest
from gridward.v1.remedial_pb2 import ReliabilityRequest

CENTURY_S = 100 * 365 * 86_400
PATCH = f"import gridward.gateway.store as store; store.LONGEST_TIMEOUT_S = {CENTURY_S}"
EXAMPLE = Path(gridward.v1.__path__[0]).parents[2] / "examples" / "two-area"


def wait_for(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def work(client, address, pause):
    def submit(request, **more):
        return client.submit(request, timeout_s=CENTURY_S, **more)

    study = read_study("study.yaml")
    network_id = client.store_network(study.network)
    scenario = {"until_s": 2, "faults": [{"bus": "8", "on_s": 1, "off_s": 1.1}]}
    ended = {
        "power flow": submit(PowerflowRequest(), network_id=network_id, idempotency_key="kept"),
        "simulation": submit(SimulateRequest(scenario=scenario), network_id=network_id),
    }
    digests = {
        name: hashlib.sha256(job.result().SerializeToString(deterministic=True)).hexdigest()
        for name, job in ended.items()
    }
    overloaded = PowerflowRequest(network=study.network)
    overloaded.network.loads[0].p_mw *= 100
    jobs = ended | {"failed": submit(overloaded)}
    try:
        jobs["failed"].result()
    except NoSolutionError as error:
        failure = str(error)

    pause("serve", "dynamics")  # The study's faults stay running, and its other steps end.
    jobs["study"] = submit(study)

    def only_faults_are_left():
        words = jobs["study"].status().progress.message.split()
        return words[1:2] == ["of"] and int(words[2]) - int(words[0]) == len(study.faults)

    wait_for(only_faults_are_left)

    wait_for(lambda: Peer(address).serving("gridward.v1.RemedialService"))
    outage_data = read_outage_data("outage-data")
    sampling = ReliabilityRequest(outage_data=outage_data, samples=400_000, seed=5, peak=True)
    jobs["fan-out"] = submit(sampling, network_id=network_id)
    next(event for event in jobs["fan-out"].watch() if "done: part" in event.progress.message)
    pause("serve", "remedial")

    pause("serve", "powerflow")
    for name in ("running", "running too", "queued", "cancelled"):
        jobs[name] = submit(PowerflowRequest(), network_id=network_id)
    wait_for(lambda: jobs["running too"].status().tries)
    jobs["cancelled"].cancel()
    for name, job in jobs.items():
        status = job.status()
        print(name, status.state, status.progress.message)
    ids = {name: job.id for name, job in jobs.items()}
    return {"ids": ids, "sha256": digests, "failure": failure, "network_id": network_id}


def main():
    here = Path(__file__).resolve().parent
    os.chdir(EXAMPLE)  # Requests name the files that they came from.
    (here / "study.binpb").write_bytes(read_study("study.yaml").SerializeToString())
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "sitecustomize.py").write_text(PATCH)
        folder = Path(scratch) / "data"
        settings = {"PYTHONPATH": scratch, "GRIDWARD_RETENTION_S": str(CENTURY_S)}
        options = ["--port", "0", "--slots", "2", "--data-dir", folder]
        up = psutil.Popen(
            [sys.executable, "-m", "gridward.cli", "up", *options],
            env=os.environ | settings,
            stdout=subprocess.PIPE,
            text=True,
        )

        def pause(*words):
            next(child for child in up.children() if set(words) <= set(child.cmdline())).suspend()

        try:
            address = up.stdout.readline().split()[-1]
            with Client(address) as client:
                facts = work(client, address, pause)
        finally:
            family = [up, *up.children(recursive=True)]
            for stop in (psutil.Process.suspend, psutil.Process.kill):
                for process in family:
                    stop(process)
        with tarfile.open(here / "folder.tar.xz", "w:xz") as archive:
            archive.add(folder / "appendonlydir", "appendonlydir")
    (here / "jobs.json").write_text(json.dumps(facts, indent=2) + "\n")


if __name__ == "__main__":
    main()
