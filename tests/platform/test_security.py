"""Credentials and limits, as a user who gets them wrong meets them."""

import os
import resource
import sys

import grpc
import pytest
import trustme

from gridward import request_limits
from gridward.client import Client, Tls
from gridward.errors import InvalidInputError, ServiceError
from gridward.rpc.channels import Peer
from gridward.stack.plan import free_ports
from gridward.v1 import gateway_pb2 as api
from gridward.v1.powerflow_pb2 import PowerflowRequest
from tests.networks import two_buses
from tests.platform.cluster import Cluster, code_of, scripted
from tests.support import gridward, program

EAST, WEST, WORKER = "east-0123456789abcdef", "west-0123456789abcdef", "work-0123456789abcdef"
MEMORY_CAP = 2 * 2**30

pytestmark = pytest.mark.timeout(120)


def identity(folder, name, authority, host="127.0.0.1"):
    """Files for a certificate that `authority` signed."""
    issued = authority.issue_cert(host)
    ca, cert, key = (folder / f"{name}.{kind}.pem" for kind in ("ca", "cert", "key"))
    authority.cert_pem.write_to_path(ca)
    issued.cert_chain_pems[0].write_to_path(cert)
    issued.private_key_pem.write_to_path(key)
    return Tls(ca, cert, key)


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    """Mutual TLS on every hop, a Redis password, tokens, and a cap on the gateway's memory."""
    folder = tmp_path_factory.mktemp("locked")
    authority = trustme.CA()
    ours = identity(folder, "ours", authority)
    files = {
        "tls_ca": ours.ca,
        "tls_cert": ours.cert,
        "tls_key": ours.key,
        "tls_client_ca": ours.ca,
    }
    with Cluster(folder, redis_program=program("redis-server"), lease_s=10, **files) as cluster:
        url = cluster.settings["redis_url"]
        cluster.redis.command += [
            *(
                "--port",
                "0",
                "--tls-port",
                url.rpartition(":")[2],
                "--tls-cert-file",
                str(ours.cert),
            ),
            *("--tls-key-file", str(ours.key), "--tls-ca-cert-file", str(ours.ca)),
        ]
        query = f"?ssl_ca_certs={ours.ca}&ssl_certfile={ours.cert}&ssl_keyfile={ours.key}"
        cluster.settings["redis_url"] = url.replace("redis:", "rediss:") + query
        cluster.start(cluster.redis)
        gateway, *_ = cluster.start(
            cluster.gateway(tokens=f"east:{EAST},west:{WEST}"),
            cluster.service(tokens=f"worker:{WORKER}"),
            cluster.worker(token=WORKER),
        )
        if sys.platform == "linux":
            resource.prlimit(gateway.process.pid, resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
        cluster.tls, cluster.authority = ours, authority
        yield cluster


@pytest.fixture
def east(locked):
    with locked.client(token=EAST, tls=locked.tls) as client:
        yield client


def test_a_job_runs_with_mutual_tls_on_every_hop_and_no_secret_is_logged(locked, east):
    assert east.run(scripted()) == Client().run(scripted())
    password = locked.settings["redis_url"].split(":")[2].partition("@")[0]
    logs = "".join(child.log.read_text() for child in locked.children)
    assert not [secret for secret in (EAST, WEST, WORKER, password) if secret in logs]


@pytest.mark.parametrize("token", [None, "wrong-0123456789abcdef", EAST[:-1]])
def test_a_missing_or_wrong_token_is_refused_by_gateway_and_service(locked, token):
    for address in (locked.address, locked.settings["powerflow"]):
        with Client(address, token=token, tls=locked.tls) as client:
            assert code_of(lambda: client.run(scripted())) == "UNAUTHENTICATED"


def test_a_token_sees_only_its_own_jobs_and_networks(locked, east):
    job, network_id = (
        east.submit(scripted(), idempotency_key="k"),
        east.store_network(two_buses(77)),
    )
    with locked.client(token=WEST, tls=locked.tls) as west:
        theirs = west.job(job.id)
        for call in (
            theirs.status,
            theirs.result,
            theirs.cancel,
            theirs.delete,
            lambda: next(theirs.watch()),
            lambda: west.delete_network(network_id),
        ):
            assert code_of(call) == "NOT_FOUND"
        assert (
            code_of(lambda: west.submit(PowerflowRequest(), network_id=network_id)) == "NOT_FOUND"
        )
        assert not list(west.jobs())
        assert west.submit(scripted(), idempotency_key="k").id != job.id
    assert job.result().buses


def test_a_wrong_or_missing_certificate_is_refused(locked):
    ours, other = locked.tls, identity(locked.folder, "other", trustme.CA())
    assert Peer(locked.address, tls=ours).serving()
    wrong = [
        Tls(),
        Tls(ours.ca),
        Tls(ours.ca, other.cert, other.key),
        Tls(other.ca, ours.cert, ours.key),
    ]
    for tls in wrong:
        assert not Peer(locked.address, tls=tls).serving()
    assert not Peer(locked.address, tls=ours, name="another.example").serving()
    with (
        locked.client(token=EAST, tls=Tls(ours.ca)) as client,
        pytest.raises(ServiceError, match="TLS"),
    ):
        client.run(scripted())


@pytest.mark.parametrize("fault", ["password", "authority"])
def test_a_gateway_with_the_wrong_redis_credentials_is_unhealthy(locked, fault):
    url = locked.settings["redis_url"]
    if fault == "password":
        url = url.replace("//:", "//:x")
    else:
        other = identity(locked.folder, "stranger", trustme.CA())
        url = url.replace(f"ssl_ca_certs={locked.tls.ca}", f"ssl_ca_certs={other.ca}")
    (port,) = free_ports(1)
    (gateway,) = locked.start(locked.gateway(port=port, redis_url=url))
    assert not Peer(f"127.0.0.1:{port}", tls=locked.tls).serving()
    assert b"Redis cannot be used" in gateway.output()
    locked.kill(gateway)


def test_an_oversized_message_and_too_many_buses_are_refused(east):
    huge = scripted("x" * (request_limits.MESSAGE_BYTES + 1))
    with pytest.raises(InvalidInputError, match="larger than the limit of 256 MiB"):
        east.submit(huge)
    crowded = PowerflowRequest(network={"buses": [{}] * (request_limits.BUSES + 1)})
    with pytest.raises(InvalidInputError, match="500,001 buses is more than the limit"):
        east.submit(crowded)
    assert east.run(scripted()).buses


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        (
            {"request": {"type_url": "x/gridward.v1.Powerflow"}},
            'Did you mean "gridward.v1.PowerflowRequest',
        ),
        (
            {"request": {"type_url": "x/gridward.v1.PowerflowRequest", "value": b"\x0a\x7f"}},
            "not a valid message",
        ),
        (
            {"request": {"type_url": "x/gridward.v1.PowerflowRequest"}, "timeout_s": float("nan")},
            "must be from 0",
        ),
    ],
)
def test_a_malformed_submission_is_refused_clearly(locked, order, cause):
    peer = Peer(locked.address, EAST, locked.tls)
    submit = peer.channel.unary_unary("/gridward.v1.GatewayService/Submit")
    with pytest.raises(grpc.RpcError) as refusal:
        submit(api.SubmitRequest(**order).SerializeToString(), metadata=peer.metadata)
    assert refusal.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    assert cause in refusal.value.details()


def test_calls_past_the_rate_limit_are_refused_for_that_token_alone(locked):
    (port,) = free_ports(1)
    (gateway,) = locked.start(
        locked.gateway(port=port, rate_limit=1, tokens=f"east:{EAST} west:{WEST}")
    )
    hasty, calm = (
        Client(f"127.0.0.1:{port}", token=token, tls=locked.tls) for token in (EAST, WEST)
    )
    with pytest.raises(ServiceError, match="limit of 1 calls a second"):
        [next(hasty.jobs(), None) for _ in range(50)]
    assert calm.store_network(two_buses())
    locked.kill(gateway)


@pytest.mark.parametrize("command", [["serve", "powerflow"], ["gateway"], ["up"]])
def test_listening_beyond_loopback_without_credentials_needs_a_flag(command):
    refusal = gridward(*command, "--host", "0.0.0.0", code=2, timeout=60)
    assert "--insecure" in refusal.stderr


def test_a_short_token_is_refused_without_being_shown():
    environment = os.environ | {"GRIDWARD_TOKENS": "me:hunter2"}
    refusal = gridward("serve", "powerflow", code=2, env=environment, timeout=60)
    assert "token 1" in refusal.stderr
    assert "hunter2" not in refusal.stderr
