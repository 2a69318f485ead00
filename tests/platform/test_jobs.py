"""The life of a job, over real sockets, Redis and a Celery worker."""

import urllib.request

import grpc
import pytest
from google.rpc import error_details_pb2
from grpc_status import rpc_status

from gridward.client import Client
from gridward.errors import CancelledError, InvalidInputError, NoSolutionError, ServiceError
from gridward.rpc.catalog import unpacked
from gridward.rpc.channels import Peer
from gridward.rpc.parts import merge
from gridward.stack.plan import free_ports
from gridward.v1 import gateway_pb2 as api
from gridward.v1.gateway_pb2 import JobState
from gridward.v1.gateway_pb2_grpc import GatewayServiceStub
from gridward.v1.powerflow_pb2 import PowerflowRequest
from tests.networks import line, network, slack, two_buses
from tests.platform.cluster import Cluster, is_idle, scripted, until, until_running


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("jobs"), lease_s=10) as cluster:
        (cluster.metrics_port,) = free_ports(1)
        gateway = cluster.gateway("--metrics-port", cluster.metrics_port)
        _, _, cluster.solver, _ = cluster.start(
            cluster.redis, gateway, cluster.service(), cluster.worker()
        )
        yield cluster


@pytest.fixture
def client(cluster):
    with cluster.client() as client:
        yield client


@pytest.fixture
def stub(cluster):
    """As a user's own application has it: a plain channel, with gRPC's 4 MB limit."""
    with grpc.insecure_channel(cluster.address) as channel:
        yield GatewayServiceStub(channel)


def test_a_jobs_result_equals_the_in_process_one(client):
    assert client.powerflow(network=two_buses()) == Client().powerflow(network=two_buses())


def test_a_failed_job_raises_what_the_in_process_call_raises_and_is_tried_once(client):
    unknown_bus = two_buses()
    unknown_bus.loads.add(bus="c", p_mw=float("nan"))
    for case, kind in [(unknown_bus, InvalidInputError), (two_buses(900), NoSolutionError)]:
        with pytest.raises(kind) as local:
            Client().powerflow(network=case)
        job = client.powerflow.submit(network=case)
        with pytest.raises(kind) as remote:
            job.result()
        assert str(remote.value) == str(local.value) == job.status().failure.message
        assert job.status().tries == 1


def test_a_long_refusal_still_reaches_a_plain_client_with_its_details(client, stub):
    case = two_buses()
    for k in range(100):
        case.loads.add(bus=f"สถานีไฟฟ้า {k}" * 5)
    job = client.powerflow.submit(network=case)
    with pytest.raises(grpc.RpcError) as refusal:
        list(stub.GetResult(api.GetResultRequest(job_id=job.id)))
    assert refusal.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    details = error_details_pb2.BadRequest()
    rpc_status.from_call(refusal.value).details[0].Unpack(details)
    assert details.field_violations[0].field == "network.loads[1]"
    assert len(job.status().failure.problems) == 100


def test_a_watch_shows_progress_and_resumes_from_its_cursor(client, stub):
    job = client.submit(scripted("sleep 1.5"))
    events = list(job.watch(include_parts=True))
    fractions = [event.progress.fraction for event in events]
    assert fractions == sorted(fractions)
    assert any(0 < fraction < 1 for fraction in fractions)
    assert (events[0].state, events[-1].state) == (
        JobState.JOB_STATE_QUEUED,
        JobState.JOB_STATE_SUCCEEDED,
    )
    assert merge(unpacked(e.part) for e in events if e.HasField("part")) == job.result()
    for seen in (2, len(events)):
        request = api.WatchJobRequest(
            job_id=job.id, cursor=events[seen - 1].cursor, include_parts=True
        )
        assert list(stub.WatchJob(request)) == events[seen:]


def test_jobs_are_listed_newest_first_in_pages(client, stub):
    ids = [client.submit(scripted()).id for _ in range(5)]
    first = stub.ListJobs(api.ListJobsRequest(page_size=3))
    client.submit(scripted())
    second = stub.ListJobs(api.ListJobsRequest(page_size=2, page_token=first.next_page_token))
    assert [job.id for job in (*first.jobs, *second.jobs)] == ids[::-1]


def test_an_idempotency_key_gives_the_same_job_but_only_for_the_same_request(client):
    job = client.submit(scripted(), idempotency_key="once")
    assert client.submit(scripted(), idempotency_key="once").id == job.id
    with pytest.raises(ServiceError, match="used for another request"):
        client.submit(scripted(p_mw=5), idempotency_key="once")


def test_a_stored_network_serves_many_jobs(client):
    network_id = client.store_network(two_buses())
    job = client.submit(PowerflowRequest(dc=True), network_id=network_id)
    assert job.result().branches[0].p_from_mw == pytest.approx(100)
    assert client.powerflow.submit(network=two_buses()).status().network_id == network_id
    with pytest.raises(ServiceError, match="no stored network"):
        client.submit(PowerflowRequest(), network_id="0" * 64)


def test_cancelling_a_running_job_frees_the_cpu(cluster, client):
    job = client.submit(scripted("spin 200"))
    until_running(job)
    assert job.cancel().state == JobState.JOB_STATE_CANCELLED
    until(lambda: is_idle(cluster.solver), 10)
    with pytest.raises(CancelledError):
        job.result()


def test_cancelling_an_ended_job_keeps_its_result(client):
    job = client.submit(scripted())
    result = job.result()
    assert job.cancel().state == JobState.JOB_STATE_SUCCEEDED
    assert job.result() == result


def test_a_job_past_its_deadline_fails_and_stops(cluster, client):
    with pytest.raises(ServiceError, match="within its timeout") as late:
        client.submit(scripted("spin 200"), timeout_s=1).result()
    assert late.value.code == "DEADLINE_EXCEEDED"
    until(lambda: is_idle(cluster.solver), 10)


def test_a_70000_bus_network_and_a_200_mb_result_pass_through(client, stub):
    ids = [str(k) for k in range(70_000)]
    lines = [line(ids[k // 4], ids[k], 1e-4) for k in range(1, len(ids))]
    loads = [{"bus": bus, "p_mw": 0.01} for bus in ids]
    case = network(ids, lines=lines, loads=loads, generators=[slack("0")], name="bulk 200")
    job = client.powerflow.submit(network=case)
    parts = stub.GetResult(api.GetResultRequest(job_id=job.id))
    result = merge(unpacked(response.part) for response in parts)
    assert result.ByteSize() > 200e6
    assert [bus.id for bus in result.buses] == ids
    assert result.generation_mw == pytest.approx(700)
    assert [int(note[:7]) for note in result.notes] == list(range(2000))


def test_logs_carry_the_job_id_and_metrics_count_it(cluster, client):
    job = client.submit(scripted())
    job.result()
    for process in ("gateway", "worker", "service"):
        until(lambda p=process: job.id in [line.get("job_id") for line in cluster.log_lines(p)], 10)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    metrics = direct.open(f"http://127.0.0.1:{cluster.metrics_port}/metrics").read().decode()
    assert 'gridward_jobs_ended_total{queue="powerflow",state="succeeded"}' in metrics
    assert 'gridward_rpc_seconds_count{code="OK",method="Submit"}' in metrics
    assert 'gridward_jobs_queued{queue="powerflow"} 0.0' in metrics


def test_a_record_from_a_later_release_is_refused_not_misread(cluster, client):
    job = client.submit(scripted())
    job.result()
    store = cluster.store
    assert store.redis.hget(f"gridward:job:{job.id}", "format") == b"2"
    store.redis.hset(f"gridward:job:{job.id}", "format", 3)
    try:
        with pytest.raises(ServiceError, match="later release"):
            job.status()
    finally:
        store.redis.hset(f"gridward:job:{job.id}", "format", 2)


def test_with_no_worker_jobs_wait_are_cancelled_fill_the_queue_and_expire(tmp_path):
    with Cluster(tmp_path, queue_limit=2, retention_s=2) as cluster, cluster.client() as client:
        cluster.start(cluster.redis, cluster.gateway(), cluster.service())
        peer, service = Peer(cluster.address), "gridward.v1.PowerflowService"
        assert until(peer.serving)
        assert not peer.serving(service)
        cancelled, kept = client.submit(scripted("spin 200")), client.submit(scripted())
        with pytest.raises(ServiceError, match="powerflow queue is full"):
            client.submit(scripted())
        cancelled.cancel()

        cluster.start(cluster.worker(1))
        assert kept.result().buses
        assert cluster.starts(cancelled) == 0
        until(lambda: peer.serving(service))

        until(lambda: not list(client.jobs()))
        store = cluster.store
        assert not [
            name
            for kind in ("job", "key", "network")
            for name in store.redis.keys(f"gridward:{kind}*")
        ]
        cluster.kill(cluster.redis)
        until(lambda: not peer.serving())
