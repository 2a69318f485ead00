"""The whole platform as `gridward up` runs it, used as its users do."""

import csv
import json
import os
import queue
import re
import shutil
import subprocess
from contextlib import chdir

import grpc
import numpy as np
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.study import read_study
from gridward.formats.tables.outage_data import read_outage_data
from gridward.report import write_report
from gridward.rpc.catalog import services, unpacked
from gridward.rpc.channels import Peer
from gridward.rpc.parts import merge
from gridward.v1 import gateway_pb2 as api
from gridward.v1.dynamics_pb2 import SimulateRequest
from gridward.v1.gateway_pb2 import JobState
from gridward.v1.gateway_pb2_grpc import GatewayServiceStub
from gridward.v1.monitor_pb2 import MonitorRequest
from gridward.v1.remedial_pb2 import ReliabilityRequest, ScreenRequest
from tests.networks import two_buses
from tests.platform.cluster import Stack, cpu_percent, until, until_running, upload_of
from tests.support import EXAMPLES, ROOT, gridward, matpower_case, program, reference_case
from tests.voltage.phasors import at_admittance, clock, metered, monitored

STUDY = EXAMPLES / "two-area" / "study.yaml"
RAW, DYR = STUDY.with_name("two_area.raw"), STUDY.with_name("two_area.dyr")


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    stack = Stack(tmp_path_factory.mktemp("up"), hang_s=4)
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
    until(lambda: cpu_percent(service) > 10)
    assert client.powerflow(network=two_buses()).buses
    assert long_run.status().state == JobState.JOB_STATE_RUNNING
    long_run.cancel()
    until(lambda: cpu_percent(service, 1) < 5, 15)


def test_samples_stream_while_a_simulation_runs_and_cancelling_stops_the_solver(stack, client):
    scenario = {"until_s": 40_000, "step_s": 0.001, "sample_s": 1, "channels": ["speed_pu"]}
    job = client.submit(SimulateRequest(network=read_study(STUDY).network, scenario=scenario))
    first = next(event.part for event in job.watch(include_parts=True) if event.HasField("part"))
    assert merge([unpacked(first)]).series.columns[0].values[0] == 0
    until_running(job)
    job.cancel()
    until(lambda: cpu_percent(stack.child("serve", "dynamics"), 1) < 5, 15)


def test_the_jobs_commands_follow_a_detached_analysis(stack):
    case, env = EXAMPLES / "feeder-22kv", os.environ | {"GRIDWARD_SERVER": stack.address}
    job_id = gridward("powerflow", case, "--detach", env=env).stdout.strip()
    assert gridward("jobs", "watch", job_id, env=env).stdout == "succeeded\n"
    assert job_id in gridward("jobs", "list", env=env).stdout
    assert gridward("jobs", "cancel", job_id, env=env).stdout == "succeeded\n"
    fetched = gridward("jobs", "result", job_id, "--json", env=env)
    assert fetched.stdout == gridward("powerflow", case, "--json").stdout
    gridward("jobs", "delete", job_id, env=env)
    assert "no job" in gridward("jobs", "result", job_id, env=env, code=1).stderr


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


@pytest.fixture(scope="module")
def node(stack, tmp_path_factory):
    """Runs a program of the Node example, which has nothing of ours but the .proto files."""
    scratch = tmp_path_factory.mktemp("node")
    folder = shutil.copytree(EXAMPLES / "node-client", scratch / "client")
    (protos := scratch / "proto" / "gridward" / "v1").mkdir(parents=True)
    for proto in (ROOT / "proto").rglob("*.proto"):
        shutil.copy(proto, protos)
    subprocess.run(
        [program("npm"), "install", "--silent", "--no-audit", "--no-fund"], cwd=folder, check=True
    )

    def run(script, *arguments):
        command = [program("node"), script, scratch / "proto", stack.address, *map(str, arguments)]
        return subprocess.check_output(command, cwd=folder, text=True)

    run.folder = folder
    return run


def test_node_runs_a_power_flow(node):
    assert node("client.js").split() == ["plant", "1.000000", "town", f"{0.8**0.5:.6f}"]


def test_node_goes_from_a_raw_file_to_a_studys_report(node):
    output = node("study.js", RAW, DYR)
    verdict, *findings = output.splitlines()
    assert verdict == "Not secure"
    assert [finding for finding in findings if "Hz mode damped" in finding]
    report = (node.folder / "report.html").read_text("utf-8")
    assert "Not secure" in report
    assert report.rstrip().endswith("</html>")


def test_node_joins_a_result_of_many_parts_into_the_same_columns(node, client):
    header, *rows = csv.reader(node("simulate.js", "8", 30, RAW, DYR).splitlines())
    job = client.job(next(client.jobs()).id)
    assert sum(event.HasField("part") for event in job.watch(include_parts=True)) > 3
    columns = job.result().series.columns
    assert header == [column.name for column in columns] == list(dict.fromkeys(header))
    assert np.array(rows, float).T.tolist() == [list(column.values) for column in columns]
    assert float(rows[-1][0]) == pytest.approx(30)


def test_a_study_goes_from_its_files_to_its_report_by_the_gateway_alone(stack, client, tmp_path):
    with grpc.insecure_channel(stack.address) as channel:
        stub, listed = GatewayServiceStub(channel), len(list(client.jobs()))
        upload = upload_of(STUDY, RAW, DYR, STUDY.with_name("readings.csv"))
        imported = stub.ImportStudy(api.ImportStudyRequest(upload=upload))
        job = client.job(stub.Submit(imported.submission).job.id)
        pieces = stub.RenderReport(api.RenderReportRequest(job_id=job.id))
        report = b"".join(piece.html for piece in pieces)
    result = job.result()
    with chdir(STUDY.parent):
        assert result == Client().run(read_study(STUDY.name))
    write_report(result, tmp_path / "report.html")
    plots = re.compile(rb"<svg.*?</svg>", re.DOTALL)  # A peer's import changes matplotlib's lines.
    assert plots.subn(b"", report) == plots.subn(b"", (tmp_path / "report.html").read_bytes())
    assert len(list(client.jobs())) == listed + 1


def test_a_case_is_imported_exported_and_deleted(stack, client):
    with grpc.insecure_channel(stack.address) as channel:
        stub = GatewayServiceStub(channel)
        network_id = stub.ImportCase(api.ImportCaseRequest(upload=upload_of(RAW, DYR))).network_id
        assert network_id == client.store_network(read_network(RAW, DYR))

        def export(name):
            return list(stub.ExportCase(api.ExportCaseRequest(network_id=network_id, name=name)))

        tables = api.Upload(files=[one.file for one in export("grid") if one.HasField("file")])
        assert stub.ImportCase(api.ImportCaseRequest(upload=tables)).network_id == network_id
        assert "dynamic" in " ".join(export("grid.m")[-1].notes).lower()
        with pytest.raises(grpc.RpcError, match=r"grid\.docx: cannot be written in that format"):
            export("grid.docx")
        client.delete_network(network_id)
        with pytest.raises(grpc.RpcError, match="no stored network"):
            export("grid.json")


def test_up_starts_a_hung_service_again(stack, client):
    hung = stack.child("serve", "powerflow")
    hung.suspend()
    assert client.powerflow(network=two_buses()).buses
    assert stack.child("serve", "powerflow").pid != hung.pid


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
