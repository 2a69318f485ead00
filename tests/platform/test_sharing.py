"""Several owners on one platform, whose service has a single slot."""

import time

import grpc
import pytest

from gridward.errors import InvalidInputError, ServiceError
from gridward.formats.study import read_study
from gridward.gateway.lease import Lease
from gridward.gateway.records import StoredNetwork
from gridward.rpc.channels import Peer
from gridward.study import Step
from gridward.v1 import gateway_pb2 as api
from gridward.v1.dynamics_pb2 import SimulateRequest, SimulateResult
from gridward.v1.gateway_pb2 import JobState
from gridward.v1.gateway_pb2_grpc import GatewayServiceStub
from gridward.v1.powerflow_pb2 import PowerflowRequest
from gridward.v1.study_pb2 import StudyRequest
from tests.networks import two_buses
from tests.platform.cluster import Cluster, code_of, scripted, until, until_running
from tests.support import EXAMPLES

TOKENS = {name: f"{name}-0123456789abcdef" for name in ("east", "west")}
QUEUE_LIMIT, CALL_LIMIT = 40, 512


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """No worker takes studies, so that a test can plan a study's steps itself."""
    with Cluster(
        tmp_path_factory.mktemp("sharing"), lease_s=10, queue_limit=QUEUE_LIMIT
    ) as cluster:
        gateway = cluster.gateway(tokens=",".join(map(":".join, TOKENS.items())))
        worker = cluster.worker(1, ["powerflow"])
        cluster.start(cluster.redis, gateway, cluster.service(slots=1), worker)
        yield cluster


def client_of(cluster, name):
    with cluster.client(token=TOKENS[name]) as client:
        yield client
        for job in list(client.jobs()):
            client.job(job.id).delete()


@pytest.fixture
def east(cluster):
    yield from client_of(cluster, "east")


@pytest.fixture
def west(cluster):
    yield from client_of(cluster, "west")


@pytest.fixture
def gate(tmp_path):
    """Jobs that are scripted to hold wait for this file."""
    return tmp_path / "gate"


def claimed(cluster, queue):
    return until(lambda: Lease.claim(cluster.store, [queue])[0])


def study_of(cluster, client, steps, script):
    """A study whose one stage is so many scripted power flows."""
    job = client.submit(StudyRequest(network=two_buses()))
    planned = [Step(f"flow {k}", PowerflowRequest()) for k in range(steps)]
    claimed(cluster, "study").wait_for(planned, StoredNetwork.of(scripted(script).network), (0, 1))
    return job


def order_of_starts(cluster, jobs):
    """Of these jobs and their steps, by the service's log."""
    names = {job.id: name for name, job in jobs.items()}
    lines = [line for line in cluster.log_lines("service") if line["message"] == "started"]
    return [names[root] for line in lines if (root := line["job_id"].split(".")[0]) in names]


def test_a_small_job_waits_only_for_the_running_job_of_anothers_batch(cluster, east, west, gate):
    batch = [east.submit(scripted(f"hold {gate}"), priority=100) for _ in range(30)]
    until_running(batch[0])
    small = west.submit(scripted(), priority=-100)
    gate.touch()
    small.result()
    assert order_of_starts(cluster, dict(enumerate(batch)) | {"small": small})[:2] == [0, "small"]


def test_a_small_job_waits_only_for_the_running_step_of_anothers_study(cluster, east, west, gate):
    study = study_of(cluster, east, 100, f"hold {gate}")
    until_running(study)
    small = [west.submit(scripted()) for _ in range(2)]  # Though 99 steps are more than the limit.
    gate.touch()
    small[-1].result()
    starts = order_of_starts(cluster, {"study": study, "first": small[0], "second": small[1]})
    assert starts[:4] == ["study", "first", "study", "second"]


def test_a_priority_orders_one_owners_jobs(cluster, east, gate):
    until_running(east.submit(scripted(f"hold {gate}")))
    priorities = {"low": -1, "plain": 0, "urgent": 5, "later": 0}
    jobs = {name: east.submit(scripted(), priority=rank) for name, rank in priorities.items()}
    gate.touch()
    jobs["low"].result()
    assert order_of_starts(cluster, jobs) == ["urgent", "plain", "later", "low"]
    assert jobs["urgent"].status().priority == 5
    with pytest.raises(InvalidInputError, match="priority: must be from -100 to 100"):
        east.submit(scripted(), priority=101)


def test_an_owner_of_long_jobs_does_not_come_to_hold_every_slot(cluster, east, west):
    for client in (east, west):
        for _ in range(4):
            client.submit(SimulateRequest(network=two_buses()))
    slots = {lease.record["owner"]: lease for lease in (claimed(cluster, "dynamics") for _ in "ab")}
    for _ in range(3):
        slots["west"].succeed([SimulateResult()])
        slots["west"] = claimed(cluster, "dynamics")
        assert slots["west"].record["owner"] == "west"


def test_a_full_queue_refuses_its_owner_alone(east, west):
    request = SimulateRequest(network=two_buses())
    for _ in range(QUEUE_LIMIT):
        east.submit(request)
    with pytest.raises(ServiceError, match="dynamics queue is full, at 40 jobs of yours"):
        east.submit(request)
    assert west.submit(request).status().state == JobState.JOB_STATE_QUEUED


def test_one_owners_waiting_calls_leave_room_for_others_health_and_cancel(cluster, east, west):
    job = east.submit(SimulateRequest(network=two_buses()))
    peer = Peer(cluster.address, TOKENS["east"])
    stub, request = GatewayServiceStub(peer.channel), api.WatchJobRequest(job_id=job.id)
    watches = [stub.WatchJob(request, metadata=peer.metadata) for _ in range(CALL_LIMIT)]
    assert {next(watch).state for watch in watches} == {JobState.JOB_STATE_QUEUED}
    with pytest.raises(grpc.RpcError, match="You have 512 calls open"):
        next(stub.WatchJob(request, metadata=peer.metadata))
    assert west.run(scripted()).buses
    assert peer.serving()
    assert job.cancel().state == JobState.JOB_STATE_CANCELLED
    assert {list(watch)[-1].state for watch in watches} == {JobState.JOB_STATE_CANCELLED}
    assert next(job.watch())


def test_progress_follows_the_progress_within_a_running_step(cluster, east, gate):
    study = study_of(cluster, east, 4, f"hold {gate}")
    until(lambda: study.status().progress.fraction == 0.5 / 4)
    assert study.status().progress.message == "0 of 4 done; flow 0: hold"
    gate.touch()
    until(lambda: study.status().progress.fraction == 1)
    study.cancel()
    fractions = [event.progress.fraction for event in study.watch()]
    assert fractions == sorted(fractions)


def test_progress_follows_the_parts_of_a_step_and_never_goes_back(cluster, east):
    study, network = east.submit(StudyRequest(network=two_buses())), StoredNetwork.of(two_buses())
    two = [Step(name, SimulateRequest()) for name in ("a", "b")]
    claimed(cluster, "study").wait_for(two, network, (0.2, 0.6))
    first, second = claimed(cluster, "dynamics"), claimed(cluster, "dynamics")
    first.wait_for([Step(f"part {k}", SimulateRequest()) for k in (1, 2)], network, (0, 1))

    def reaches(share):
        until(lambda: study.status().progress.fraction == pytest.approx(0.2 + 0.4 * share))
        return study.status().progress.message

    with claimed(cluster, "dynamics") as part:
        part.progress(0.5, "at 5 s")
        assert reaches(1 / 8) == "0 of 2 done; a: 0 of 2 done; part 1: at 5 s"
        part.retry("its service died")
    with claimed(cluster, "dynamics") as again:
        again.progress(0.1, "at 1 s")
        second.succeed([SimulateResult()])
        time.sleep(0.6)
        assert reaches(5 / 8) == "1 of 2 done: b"
        again.succeed([SimulateResult()])
    reaches(6 / 8)


def longest_script(cluster, work):
    """The most commands that one script ran during the work, as Redis's monitor saw them."""
    with cluster.store.redis.monitor() as monitor:
        work()
        cluster.store.redis.echo("over")
        longest = run = 0
        while (line := monitor.connection.read_response()) and b'"ECHO"' not in line:
            run = run + 1 if b" lua]" in line[:40] else 0
            longest = max(longest, run)
    return longest


def test_no_script_does_much_to_start_or_cancel_a_study_of_9900_steps(cluster, east):
    """A command within a script takes Redis about 5 microseconds."""
    study = read_study(EXAMPLES / "two-area" / "study.yaml")
    del study.faults[:], study.outages[:], study.measurements[:]
    for k in range(9900):
        study.faults.add(name=str(k), bus="8", on_s=1, off_s=1.1)
    (worker,) = cluster.start(cluster.worker(1, ["study"]))

    def start_and_cancel():
        job = east.submit(study)
        until(lambda: cluster.store.queued("dynamics") >= 9900)
        for _ in range(300):
            claimed(cluster, "dynamics").succeed([SimulateResult()])
        job.cancel()
        until(lambda: not cluster.store.redis.keys(f"gridward:job:{job.id}[.:][0-9ps]*"))

    assert longest_script(cluster, start_and_cancel) < 2500
    assert cluster.store.queued("dynamics") == 0
    cluster.kill(worker)


def test_deleting_a_job_frees_its_result_its_key_and_its_network(cluster, east):
    job = east.submit(scripted(p_mw=41), idempotency_key="again")
    job.result()
    network_id = job.status().network_id
    job.delete()
    assert code_of(job.status) == code_of(job.delete) == "NOT_FOUND"
    assert not cluster.store.redis.keys(f"*{job.id}*") + cluster.store.redis.keys(f"*{network_id}*")
    assert east.submit(scripted(p_mw=42), idempotency_key="again").result().buses


def test_a_deleted_network_still_serves_the_jobs_that_wait_for_it(cluster, east, gate):
    until_running(east.submit(scripted(f"hold {gate}")))
    network_id = east.store_network(two_buses(43))
    job = east.submit(PowerflowRequest(dc=True), network_id=network_id)
    east.delete_network(network_id)
    assert code_of(lambda: east.submit(PowerflowRequest(), network_id=network_id)) == "NOT_FOUND"
    gate.touch()
    assert job.result().branches[0].p_from_mw == pytest.approx(43)
    assert not cluster.store.redis.keys(f"*{network_id}*")
