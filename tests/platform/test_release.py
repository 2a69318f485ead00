"""What release 2c145b0 stored, and programs that were written for it, under today's platform.

`release/write_folder.py` says how the data folder was made.
"""

import hashlib
import io
import json
import os
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

import pytest

from gridward.client import Client
from gridward.errors import CancelledError, NoSolutionError
from gridward.formats.tables.outage_data import read_outage_data
from gridward.v1.powerflow_pb2 import PowerflowRequest
from gridward.v1.remedial_pb2 import ReliabilityRequest
from gridward.v1.study_pb2 import StudyRequest
from tests.platform.cluster import Stack
from tests.support import EXAMPLES, ROOT, program

RELEASE = "2c145b0"
FIXTURE = Path(__file__).with_name("release")
STORED = json.loads((FIXTURE / "jobs.json").read_text())
STUDY = EXAMPLES / "two-area" / "study.yaml"
REQUEST = StudyRequest.FromString((FIXTURE / "study.binpb").read_bytes())

RELEASED_PROGRAM = """
import sys
import gridward.client.remote
from gridward.client import Client
from gridward.errors import CancelledError, InvalidInputError
from gridward.v1.dynamics_pb2 import SimulateRequest
from gridward.v1.gateway_pb2 import JobState
from gridward.v1.network_pb2 import Network
from gridward.v1.powerflow_pb2 import PowerflowRequest

assert not hasattr(gridward.client.remote.RemoteJob, "delete"), "this is not the release"
network = Network(
    base_mva=100,
    buses=[{"id": "plant"}, {"id": "town"}],
    lines=[{"from_bus": "plant", "to_bus": "town", "x_pu": 0.1}],
    sources=[{"bus": "plant", "vm_pu": 1}],
    loads=[{"bus": "town", "p_mw": 400}],
)
client = Client(sys.argv[1])
job = client.submit(PowerflowRequest(), network_id=client.store_network(network))
assert list(job.watch())[-1].state == job.status().state == JobState.JOB_STATE_SUCCEEDED
assert next(client.jobs()).id == job.id
print(job.result().buses[1].vm_pu)

endless = SimulateRequest(scenario={"until_s": 40_000, "sample_s": 1})
job = client.submit(endless, network_id=sys.argv[2])
job.cancel()
network.loads.add(bus="nowhere")
for call in (job.result, lambda: client.powerflow(network=network)):
    try:
        call()
    except (CancelledError, InvalidInputError) as error:
        print(type(error).__name__)
"""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(FIXTURE / "folder.tar.xz") as archive:
        archive.extractall(folder)
    stack = Stack(folder)
    yield stack
    assert not stack.stop()
    assert not [log for log in folder.glob("logs/*.log") if '"level": "error"' in log.read_text()]


@pytest.fixture
def jobs(stack):
    with Client(stack.address) as client:
        yield {name: client.job(job_id) for name, job_id in STORED["ids"].items()}


@pytest.fixture(scope="module")
def fresh():
    """Today's verdict on the request that the release made of the study file."""
    return Client().run(REQUEST)


def test_the_releases_ended_jobs_are_whole(stack, jobs):
    for name, digest in STORED["sha256"].items():
        data = jobs[name].result().SerializeToString(deterministic=True)
        assert hashlib.sha256(data).hexdigest() == digest
    with pytest.raises(NoSolutionError) as failure:
        jobs["failed"].result()
    assert str(failure.value) == STORED["failure"]
    with pytest.raises(CancelledError):
        jobs["cancelled"].result()
    with Client(stack.address) as client:
        assert [job.id for job in client.jobs()][::-1][: len(jobs)] == list(STORED["ids"].values())
        again = client.submit(
            PowerflowRequest(), network_id=STORED["network_id"], idempotency_key="kept"
        )
        assert again.id == jobs["power flow"].id


def test_the_releases_queued_and_running_jobs_finish(jobs):
    expected = [bus.vm_pu for bus in jobs["power flow"].result().buses]
    for name, tries in {"queued": 1, "running": 2, "running too": 2}.items():
        assert [bus.vm_pu for bus in jobs[name].result().buses] == pytest.approx(expected)
        assert jobs[name].status().tries == tries


def test_a_job_that_the_release_had_fanned_out_finishes(jobs):
    request = ReliabilityRequest(samples=400_000, seed=5, peak=True)
    request.outage_data.CopyFrom(read_outage_data(STUDY.with_name("outage-data")))
    request.network.CopyFrom(REQUEST.network)
    assert jobs["fan-out"].result() == Client().run(request)


def test_a_study_that_the_release_left_in_mid_flight_reaches_the_verdict_of_a_new_one(jobs, fresh):
    resumed = jobs["study"].result()
    assert not [step for step in resumed.steps if step.HasField("failure")]
    assert [step.name for step in resumed.steps] == [step.name for step in fresh.steps]
    assert resumed.secure == fresh.secure
    # The release had found the modes already, with the textbook's swing equation.
    assert [one.kind for one in resumed.findings] == [one.kind for one in fresh.findings]
    for ours, new in zip(resumed.findings, fresh.findings, strict=True):
        assert ours.message == new.message or ours.step == "modes"
    assert len(resumed.faults) == 2


def test_the_releases_client_and_commands_work_against_this_gateway(stack, fresh, tmp_path):
    roots = ["client", "shared", "proto", "gateway"]
    source = subprocess.run(
        [program("git"), "archive", RELEASE, *roots], cwd=ROOT, capture_output=True
    )
    if source.returncode and os.environ.get("CI") != "true":
        pytest.skip(f"this checkout lacks commit {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(source.stdout)) as archive:
        archive.extractall(tmp_path)

    def released(*arguments):
        """With -S, Python does not read the .pth file that puts this checkout on its path."""
        path = os.pathsep.join(
            [*(str(tmp_path / root) for root in roots), sysconfig.get_path("purelib")]
        )
        settings = {"PYTHONPATH": path, "GRIDWARD_SERVER": stack.address}
        command = [sys.executable, "-S", *map(str, arguments)]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | settings, text=True)

    vm, *errors = released("-c", RELEASED_PROGRAM, stack.address, STORED["network_id"]).split()
    assert float(vm) == pytest.approx(0.8**0.5)
    assert errors == ["CancelledError", "InvalidInputError"]
    verdict = json.loads(released("-m", "gridward.cli", "study", STUDY, "--json"))
    messages = [finding["message"] for finding in verdict["findings"]]
    assert messages == [finding.message for finding in fresh.findings]
