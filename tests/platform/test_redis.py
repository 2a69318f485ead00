"""Redis goes silent, runs out of memory, or comes back from a loss of power."""

import socket
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from benchmarks.relay import Relay
from gridward.errors import ServiceError
from gridward.formats.study import read_study
from gridward.rpc.channels import Peer
from gridward.stack.redis_server import repair
from tests.networks import two_buses
from tests.platform.cluster import Cluster, environment, scripted, until, until_running
from tests.support import EXAMPLES, gridward

POWERFLOW = "gridward.v1.PowerflowService"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The worker reaches Redis through a relay. Another program's broker listens in vain."""
    with (
        socket.create_server(("127.0.0.1", 0)) as other_broker,
        Cluster(tmp_path_factory.mktemp("redis"), lease_s=2, retention_s=3) as cluster,
        Relay(cluster.settings["redis_url"]) as cluster.relay,
    ):
        cluster.other_broker, url = (
            other_broker,
            f"redis://127.0.0.1:{other_broker.getsockname()[1]}",
        )
        for name in ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"):
            cluster.settings[f"CELERY_{name}"] = url
        cluster.start(cluster.redis)
        cluster.start(
            cluster.gateway(), cluster.service(), cluster.worker(redis_url=cluster.relay.url)
        )
        yield cluster


@pytest.fixture
def client(cluster):
    with cluster.client() as client:
        yield client


def listens_to_the_broker(cluster, besides=()):
    waiting = [peer for peer in cluster.store.redis.client_list() if peer["cmd"] == "brpop"]
    return {peer["id"] for peer in waiting} - set(besides)


def test_another_programs_celery_settings_are_ignored(cluster, client):
    until(lambda: listens_to_the_broker(cluster))
    assert client.run(scripted()).buses
    until(lambda: "cmdstat_lpush" in cluster.store.redis.info("commandstats"))
    cluster.other_broker.setblocking(False)
    with pytest.raises(BlockingIOError):
        cluster.other_broker.accept()


def test_a_worker_whose_connections_go_silent_says_so_and_recovers(cluster, client):
    gateway, before = Peer(cluster.address), until(lambda: listens_to_the_broker(cluster))
    until(lambda: gateway.serving(POWERFLOW))
    running = client.submit(scripted("sleep 1"))
    until_running(running)
    cluster.relay.deaf = True
    cluster.relay.silence()
    until(lambda: not gateway.serving(POWERFLOW), 15)
    gridward("health", env=environment(cluster.settings), code=1)
    queued = client.submit(scripted())
    with ThreadPoolExecutor() as waiters:  # One would expire while we waited for the other.
        first, second = (waiters.submit(job.result) for job in (queued, running))
        cluster.relay.deaf = False
        assert first.result().buses == second.result().buses
    until(lambda: gateway.serving(POWERFLOW), 15)
    until(lambda: listens_to_the_broker(cluster, besides=before), 30)


@pytest.fixture
def limit_memory(cluster):
    yield partial(cluster.store.redis.config_set, "maxmemory")
    cluster.store.redis.config_set("maxmemory", 0)


def test_a_result_too_large_for_redis_is_computed_once_and_says_why(cluster, client, limit_memory):
    limit_memory(15 * 2**20)
    large, small = client.submit(scripted("bulk 30")), client.submit(scripted("sleep 0.3"))
    with ThreadPoolExecutor() as waiters:
        neighbour = waiters.submit(small.result)
        with pytest.raises(ServiceError, match="job store is out of memory") as failure:
            large.result()
    assert (failure.value.code, cluster.starts(large)) == ("RESOURCE_EXHAUSTED", 1)
    assert neighbour.result().buses


def test_beyond_maxmemory_jobs_still_end_expire_and_can_be_deleted(cluster, client, limit_memory):
    gate = cluster.folder / "gate"
    finishing, deleted = (client.submit(scripted(f"hold {gate}")) for _ in range(2))
    queued, network_id = client.submit(scripted()), client.store_network(two_buses(7))
    limit_memory(1)
    with pytest.raises(ServiceError, match="job store is out of memory"):
        client.submit(scripted())
    client.delete_network(network_id)
    cluster.kill(*cluster.start(cluster.worker(1, ["study"])))  # A worker can still start.
    deleted.delete()
    assert queued.result().buses
    gate.touch()
    assert finishing.result().buses
    assert Peer(cluster.address).serving()
    until(lambda: not cluster.store.redis.keys("gridward:[jn]*"), 15)
    complaints = [
        line["message"] for line in cluster.log_lines("gateway") if line["level"] == "error"
    ]
    assert [message.partition(":")[0] for message in complaints] == [
        "The job store is out of memory"
    ]


def test_a_studys_networks_follow_the_retention(cluster, client):
    study = read_study(EXAMPLES / "two-area" / "study.yaml")
    del study.measurements[:]

    def networks():
        return [
            name for name in cluster.store.redis.keys("gridward:network:*") if name.count(b":") == 3
        ]

    until(lambda: not networks(), 15)
    job = client.submit(study)
    until(lambda: cluster.store.queued("dynamics"))  # No worker takes its faults.
    assert networks()
    job.cancel()
    assert [name.decode().rpartition(":")[2] for name in networks()] == [job.status().network_id]
    until(lambda: not cluster.store.redis.keys("gridward:network:*"), 15)


@pytest.fixture
def crashed(tmp_path):
    """A Redis that was killed after two writes, and its append-only file."""
    with Cluster(tmp_path) as cluster:
        cluster.start(cluster.redis)
        for name in ("first", "second"):
            cluster.store.redis.set(name, b"kept\0")
        cluster.kill(cluster.redis)
        yield cluster, next(tmp_path.glob("appendonlydir/*.incr.aof"))


@pytest.mark.parametrize("cut_short", [b"", b"*3\r\n$3\r\nSET\r\n$5\r\nthi"])
def test_an_append_only_file_that_ends_in_zeros_is_recovered_with_a_copy(crashed, cut_short):
    cluster, journal = crashed
    journal.write_bytes(damaged := journal.read_bytes() + cut_short + bytes(3 * 2**19))
    cluster.start(cluster.redis)
    cluster.store.redis.connection_pool.disconnect()
    assert cluster.store.redis.mget("first", "second") == [b"kept\0"] * 2
    assert next(cluster.folder.glob("damaged-*/*.incr.aof")).read_bytes() == damaged


def test_other_damage_is_left_alone_until_the_repair_that_up_names(crashed):
    cluster, journal = crashed
    settings = (cluster.folder / "redis.conf").read_text()  # `up` writes its own.
    head, _, tail = journal.read_bytes().rpartition(b"*3")
    journal.write_bytes(damaged := head + bytes(64) + b"*3" + tail)
    refusal = gridward("up", "--port", 0, "--data-dir", cluster.folder, code=1, timeout=60)
    assert f"gridward up --repair --data-dir {cluster.folder}" in refusal.stderr
    assert journal.read_bytes() == damaged
    repair(cluster.folder)
    assert next(cluster.folder.glob("damaged-*/*.incr.aof")).read_bytes() == damaged
    (cluster.folder / "redis.conf").write_text(settings)
    cluster.start(cluster.redis)
    cluster.store.redis.connection_pool.disconnect()
    assert cluster.store.redis.mget("first", "second") == [b"kept\0", None]
