"""The whole platform as `gridward up` runs it, used as its users do."""

import json
import os
import queue
import shutil
import signal
import subprocess

import grpc
import psutil
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.outage_data import read_outage_data
from gridward.formats.study import read_study
from gridward.rpc.catalog import services, unpacked
from gridward.rpc.channels import Peer
from gridward.rpc.parts import merge
from gridward.stack.plan import GRIDWARD
from gridward.v1.dynamics_pb2 import SimulateRequest
from gridward.v1.gateway_pb2 import JobState
from gridward.v1.monitor_pb2 import MonitorRequest
from gridward.v1.remedial_pb2 import ReliabilityRequest, ScreenRequest
from tests.networks import two_buses
from tests.platform.cluster import until, until_running
from tests.support import EXAMPLES, ROOT, gridward, matpower_case, program, reference_case
from tests.voltage.phasors import at_admittance, clock, metered, monitored

STUDY = EXAMPLES / "two-area" / "study.yaml"


class Stack:
    def __init__(self, folder):
        self.folder = folder
        command = [*GRIDWARD, "up", "--port", "0", "--slots", "2", "--data-dir", folder]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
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


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    stack = Stack(tmp_path_factory.mktemp("up"))
    yield stack
    assert not stack.stop()


@pytest.fixture
def client(stack):
    with Client(stack.address) as client:
        yield client


def rts_request(**fields):
    return ReliabilityRequest(
        network=read_network(matpower_case("case24_ieee_rts")),
        outage_data=read_outage_data(reference_case("rts-79")),
        peak=True,
        **fields,
    )


def test_a_study_through_the_gateway_equals_the_in_process_one(stack, tmp_path):
    remote = gridward("study", STUDY, "--server", stack.address, "--json", cwd=tmp_path)
    assert json.loads(remote.stdout) == json.loads(gridward("study", STUDY, "--json").stdout)


def test_a_study_survives_the_gateways_death_as_up_starts_it_again(stack, client):
    job = client.submit(read_study(STUDY))
    gateway = stack.child("gateway")
    gateway.kill()
    assert job.result() == Client().run(read_study(STUDY))
    assert stack.child("gateway").pid != gateway.pid


def test_a_failed_step_of_a_queued_study_loses_no_other(client):
    study = read_study(STUDY)
    study.outages.append("gen:nowhere")
    result = client.run(study)
    assert [step.name for step in result.steps if step.HasField("failure")] == [
        "outage gen:nowhere",
        "voltage margin with gen:nowhere out",
    ]
    assert (len(result.remedies), len(result.faults)) == (len(study.outages) - 1, len(study.faults))


def test_work_that_is_fanned_out_gives_the_in_process_numbers(stack, client):
    until(lambda: Peer(stack.address).serving("gridward.v1.RemedialService"))
    screening = ScreenRequest(
        network=rts_request().network, pairs=True, ac=False, branches_only=True
    )
    for request in (rts_request(precision_pct=3, seed=5), screening):
        job = client.submit(request)
        assert job.result() == Client().run(request)
        assert any("done: part" in event.progress.message for event in job.watch())


def test_a_part_that_fails_fails_its_job_with_the_reason(client):
    with pytest.raises(InvalidInputError, match="samples is more than the limit"):
        client.run(rts_request(samples=10**12))


def test_a_long_reliability_run_holds_up_no_other_service_and_stops_when_cancelled(stack, client):
    long_run = client.submit(rts_request(samples=10**8, options={"rating_scale": 0.6}))
    service = stack.child("serve", "remedial")
    until(lambda: service.cpu_percent(0.2) > 30)
    assert client.powerflow(network=two_buses()).buses
    assert long_run.status().state == JobState.JOB_STATE_RUNNING
    long_run.cancel()
    until(lambda: service.cpu_percent(1) < 5, 15)


def test_samples_stream_while_a_simulation_runs_and_cancelling_stops_the_solver(stack, client):
    scenario = {"until_s": 40_000, "step_s": 0.001, "sample_s": 1, "channels": ["speed_pu"]}
    job = client.submit(SimulateRequest(network=read_study(STUDY).network, scenario=scenario))
    first = next(event.part for event in job.watch(include_parts=True) if event.HasField("part"))
    assert merge([unpacked(first)]).series.columns[0].values[0] == 0
    until_running(job)
    job.cancel()
    until(lambda: stack.child("serve", "dynamics").cpu_percent(1) < 5, 15)


def test_the_jobs_commands_follow_a_detached_analysis(stack):
    case, env = EXAMPLES / "feeder-22kv", os.environ | {"GRIDWARD_SERVER": stack.address}
    job_id = gridward("powerflow", case, "--detach", env=env).stdout.strip()
    assert gridward("jobs", "watch", job_id, env=env).stdout == "succeeded\n"
    assert job_id in gridward("jobs", "list", env=env).stdout
    assert gridward("jobs", "cancel", job_id, env=env).stdout == "succeeded\n"
    fetched = gridward("jobs", "result", job_id, "--json", env=env)
    assert fetched.stdout == gridward("powerflow", case, "--json").stdout
    assert "no job" in gridward("jobs", "result", "abc", env=env, code=1).stderr


def test_a_second_platform_on_the_same_folder_is_refused(stack):
    refusal = gridward("up", "--port", 0, "--data-dir", stack.folder, code=2, timeout=60)
    assert "another `gridward up`" in refusal.stderr


@pytest.mark.parametrize("name", services())
def test_each_service_offers_health_and_reflection(stack, name):
    arguments = stack.child("serve", name).cmdline()
    address = f"127.0.0.1:{arguments[arguments.index('--port') + 1]}"
    assert Peer(address).serving(services()[name].full_name)
    with grpc.insecure_channel(address) as channel:
        assert (
            services()[name].full_name in ProtoReflectionDescriptorDatabase(channel).get_services()
        )


def test_a_node_client_needs_only_the_proto_files(stack, tmp_path):
    folder = shutil.copytree(EXAMPLES / "node-client", tmp_path / "client")
    subprocess.run(
        [program("npm"), "install", "--silent", "--no-audit", "--no-fund"], cwd=folder, check=True
    )
    output = subprocess.check_output(
        [program("node"), "client.js", ROOT / "proto", stack.address], cwd=folder, text=True
    )
    assert output.split() == ["plant", "1.000000", "town", f"{0.8**0.5:.6f}"]


def test_live_phasors_are_answered_one_by_one_directly_and_through_the_gateway(stack):
    times = clock(6)
    columns = metered(times, *at_admittance(1 + 4 * times), 1e-5)
    columns["vm_pu"][100] = float("nan")
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    samples, (recorded, _) = list(rows), monitored(columns)
    arguments = stack.child("serve", "dynamics").cmdline()
    for address in (stack.address, f"127.0.0.1:{arguments[arguments.index('--port') + 1]}"):
        requests, readings = queue.SimpleQueue(), []
        with Client(address) as client:
            responses = client.stream(iter(requests.get, None))
            for sample in samples:
                requests.put(MonitorRequest(samples=[sample]))
                readings += (response := next(responses)).readings
            requests.put(MonitorRequest(settings={"hold_s": 1}))
            with pytest.raises(InvalidInputError, match="Open a new stream"):
                next(responses)
            requests.put(None)
        assert readings == list(recorded.readings)
        assert (response.counts.invalid, readings[-1].trip) == (1, True)
