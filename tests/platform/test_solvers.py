"""A solve that will not stop, crashes or exhausts the memory harms no other."""

import signal

import psutil
import pytest

from gridward.errors import ServiceError
from tests.platform.cluster import Cluster, is_idle, scripted, until, until_running


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("solvers"), lease_s=10, tries=2) as cluster:
        cluster.solving = cluster.service(slots=2, memory_mb=800, hang_s=1, solver_idle_s=3)
        cluster.start(cluster.redis, cluster.gateway(), cluster.solving, cluster.worker())
        yield cluster


@pytest.fixture
def client(cluster, tmp_path):
    """A healthy job runs throughout in the other slot, and must be started only once."""
    with cluster.client() as client:
        neighbour = client.submit(scripted(f"hold {tmp_path / 'gate'}"))
        until_running(neighbour)
        yield client
        (tmp_path / "gate").touch()
        assert neighbour.result().buses
        assert cluster.starts(neighbour) == neighbour.status().tries == 1


def solver_of(cluster, job):
    return psutil.Process(until(lambda: cluster.start_lines(job))[0]["pid"])


def test_a_job_that_exhausts_the_memory_fails_at_once_and_says_why(client):
    job = client.submit(scripted("hog 1200"))
    with pytest.raises(ServiceError, match=r"ran out of memory: it held \d+ MB of the 800") as why:
        job.result()
    assert (why.value.code, job.status().tries) == ("RESOURCE_EXHAUSTED", 1)


def test_a_job_whose_solver_the_system_kills_uses_up_its_tries(cluster, client):
    job = client.submit(scripted("crash"))
    with pytest.raises(ServiceError, match=r"after 2 tries.*its solver was killed.*memory"):
        job.result()
    assert cluster.starts(job) == 2


@pytest.mark.parametrize("timeout_s", [0, 1])
def test_a_dense_eigenvalue_solve_stops_on_a_cancel_or_timeout(cluster, client, timeout_s):
    client.run(scripted())  # So that the solver is warm.
    job = client.submit(scripted("eig 3500"), timeout_s=timeout_s)
    solver = solver_of(cluster, job)
    if not timeout_s:
        job.cancel()
    until(lambda: not solver.is_running(), 10)


def test_a_solve_that_reports_progress_stops_and_leaves_its_solver_warm(cluster, client):
    job = client.submit(scripted("spin 200"))
    solver = solver_of(cluster, job)
    job.cancel()
    assert solver_of(cluster, client.submit(scripted())) == solver


def test_a_solver_that_hangs_is_replaced(cluster, client):
    job = client.submit(scripted("sleep 1"))
    solver_of(cluster, job).send_signal(signal.SIGSTOP)
    assert job.result().buses
    assert job.status().tries == 2


def test_an_idle_service_lets_its_solvers_go(cluster):
    until(lambda: not psutil.Process(cluster.solving.process.pid).children(), 15)
    assert is_idle(cluster.solving)
