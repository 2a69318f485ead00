"""An accepted job ends exactly once, whichever process dies."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gridward.errors import ServiceError
from gridward.v1.gateway_pb2 import JobState
from tests.platform.cluster import Cluster, scripted, until, until_running
from tests.support import program


def closed_form_vm(p_mw):
    """At the end of a lossless line of 0.1 pu, at unity power factor."""
    return np.sqrt((1 + np.sqrt(1 - (0.2 * p_mw / 100) ** 2)) / 2)


def assert_ended_once_and_right(job, p_mw):
    assert [bus.vm_pu for bus in job.result().buses] == pytest.approx([1, closed_form_vm(p_mw)])
    states = [event.state for event in job.watch()]
    assert states.count(JobState.JOB_STATE_SUCCEEDED) == 1


@pytest.mark.parametrize("redis", ["bundled", "redis-server"])
def test_200_jobs_survive_the_killing_of_each_process_in_turn(tmp_path, redis):
    server = "" if redis == "bundled" else program(redis)
    with Cluster(tmp_path, redis_program=server, lease_s=2) as cluster, cluster.client() as client:
        victims = cluster.start(
            cluster.redis, cluster.gateway(), cluster.service(), cluster.worker(4)
        )
        store = cluster.store
        jobs = []

        def submit(loads):
            jobs.extend((client.submit(scripted("sleep 0.1", p_mw)), p_mw) for p_mw in loads)

        for turn, victim in enumerate(reversed(victims)):
            first = 1 + 50 * turn
            submit(range(first, first + 30))
            until(lambda: store.redis.zcard("gridward:leases"))
            with ThreadPoolExecutor() as pool:
                submitting = pool.submit(submit, range(first + 30, first + 50))
                cluster.kill(victim)
                cluster.start(victim)
                submitting.result()
        for job, p_mw in jobs:
            assert_ended_once_and_right(job, p_mw)
        assert len(jobs) == len(list(client.jobs())) == 200
        assert store.totals() == {("powerflow", "succeeded"): 200}
        assert any(job.status().tries > 1 for job, _ in jobs)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """With no worker: each test brings its own."""
    with Cluster(tmp_path_factory.mktemp("faults"), replicas=2, tries=3) as cluster:
        cluster.start(cluster.redis, cluster.gateway(), cluster.service())
        yield cluster


@pytest.fixture
def client(cluster):
    standing = len(cluster.children)
    with cluster.client() as client:
        yield client
    for child in cluster.children[standing:]:
        cluster.kill(child)


def test_a_job_taken_by_a_paused_worker_that_is_then_killed_goes_to_another(cluster, client):
    (paused,) = cluster.start(cluster.worker())
    client.run(scripted())
    store = cluster.store
    until(
        lambda: any(
            peer["cmd"] == "brpop" and "b" in peer["flags"] for peer in store.redis.client_list()
        )
    )
    paused.signal_all(signal.SIGSTOP)
    job = client.submit(scripted())
    cluster.kill(paused)
    cluster.start(cluster.worker())
    assert_ended_once_and_right(job, 100)


def test_a_job_whose_message_is_lost_still_runs(cluster, client):
    job = client.submit(scripted())
    until(lambda: cluster.store.redis.delete("gridward.powerflow"))
    cluster.start(cluster.worker())
    assert_ended_once_and_right(job, 100)


def test_a_worker_that_wakes_after_its_lease_has_lapsed_stores_nothing(cluster, client):
    (sleeper,) = cluster.start(cluster.worker(1))
    job = client.submit(scripted("sleep 1.5"))
    until_running(job)
    sleeper.signal_all(signal.SIGSTOP)
    cluster.start(cluster.worker(1))
    until(lambda: job.status().tries == 2)
    sleeper.signal_all(signal.SIGCONT)
    until(lambda: b"lease lost" in sleeper.output())
    assert_ended_once_and_right(job, 100)


def test_a_job_that_outlasts_its_lease_many_times_starts_once(cluster, client):
    cluster.start(cluster.worker())
    job = client.submit(scripted("sleep 6"))
    assert_ended_once_and_right(job, 100)
    assert (cluster.starts(job), job.status().tries) == (1, 1)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_removing_one_replica_in_mid_batch_loses_nothing(cluster, client, ending):
    second, _ = cluster.start(cluster.service(1, slots=1), cluster.worker(4))
    jobs = []
    while second.output().count(b'"started"') < 2:
        loads = range(len(jobs) + 1, len(jobs) + 11)
        jobs += [(client.submit(scripted("sleep 0.2", p_mw)), p_mw) for p_mw in loads]
        jobs[-8][0].result()
    second.process.send_signal(ending)
    for job, p_mw in jobs:
        assert_ended_once_and_right(job, p_mw)
    if ending == signal.SIGTERM:
        assert second.process.wait() == 0
        assert {cluster.starts(job) for job, _ in jobs} == {1}


def test_a_worker_finishes_its_job_on_sigterm(cluster, client):
    (worker,) = cluster.start(cluster.worker())
    job = client.submit(scripted("sleep 1.5"))
    until_running(job)
    worker.process.terminate()
    assert worker.process.wait() == 0
    assert job.status().state == JobState.JOB_STATE_SUCCEEDED


def test_a_job_that_kills_its_service_is_given_up(cluster, client):
    only_second = f"127.0.0.1:{cluster.service_ports[1]}"
    victim, _ = cluster.start(cluster.service(1), cluster.worker(powerflow=only_second, lease_s=10))
    job = client.submit(scripted("crash service"))
    while job.status().state != JobState.JOB_STATE_FAILED:
        if not victim.running:
            victim.start()
        time.sleep(0.1)
    with pytest.raises(ServiceError, match=r"given up after 3 tries.*powerflow service died"):
        job.result()
    assert cluster.starts(job) == 3
