"""Take a claimed job one stage further: to its result, or to steps that it then waits for."""

from collections.abc import Callable
from itertools import chain
from typing import Any

from google.protobuf.message import Message

from gridward import study
from gridward.gateway.lease import Lease
from gridward.gateway.records import STUDY_REQUEST, Record, StoredNetwork
from gridward.gateway.replicas import Replicas
from gridward.gateway.store import Store
from gridward.rpc.catalog import Method, method_taking, unpacked
from gridward.rpc.channels import outcomes
from gridward.rpc.parts import merge, split
from gridward.v1.common_pb2 import FanOutReply
from gridward.v1.gateway_pb2 import Failure
from gridward.v1.study_pb2 import StudyRequest

_PARTS_PER_WORKER = 2
"""More parts than workers, so that one slow part does not leave the others idle."""


def perform(lease: Lease, replicas: Callable[[str], Replicas]) -> None:
    record = lease.record
    steps = lease.store.steps(record["id"]) if record["stage"] else []
    ended = {step["name"]: _outcome(lease.store, step) for step in steps}
    if record["type"] == STUDY_REQUEST:
        _advance_study(lease, ended)
    else:
        method = method_taking(record["type"])
        _analyse(lease, method, replicas(method.service), list(ended.values()))


def _outcome(store: Store, step: Record) -> Message:
    return step.failure or merge(map(unpacked, store.parts(step)))


def _request(lease: Lease, kind: Any) -> Any:
    request, record = kind.FromString(lease.request), lease.record
    if record["network"]:
        request.network.MergeFromString(
            lease.store.network_data(record["owner"], record["network"])
        )
    return request


def _advance_study(lease: Lease, ended: dict[str, Message]) -> None:
    following = study.advance(_request(lease, StudyRequest), ended)
    if isinstance(following, study.Stage):
        lease.wait_for(following.steps, StoredNetwork.of(following.network))
    else:
        lease.succeed(split(following))


def _analyse(lease: Lease, method: Method, replicas: Replicas, partials: list[Any]) -> None:
    """One call of a service, with the gateway's side of the exchange that `FanOut` describes."""
    request = _request(lease, method.request)
    for partial in partials:
        if isinstance(partial, Failure):
            return lease.fail(partial)
        request.fan_out.partials.append(partial.partial)
    if method.splittable and not partials and not request.fan_out.parts:
        workers = len(lease.store.workers(method.service))
        request.fan_out.most_parts = _PARTS_PER_WORKER * workers if workers > 1 else 0

    parts = outcomes(replicas.call(method, request.SerializeToString(), lease), lease.progress)
    first = next(parts)
    if not (isinstance(first, FanOutReply) and first.parts):
        return lease.succeed(chain([first], parts))
    steps = []
    for part in range(first.parts):
        share = method.request.FromString(lease.request)
        share.fan_out.part, share.fan_out.parts = part, first.parts
        steps.append(study.Step(f"part {part + 1}", share))
    return lease.wait_for(steps, StoredNetwork(lease.record["network"]))
