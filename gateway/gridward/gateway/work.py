"""Take a claimed job one stage further: to its result, or to steps that it then waits for."""

from collections.abc import Callable
from itertools import chain
from typing import Any

from google.protobuf.message import Message
from google.protobuf.wrappers_pb2 import BytesValue

from gridward import study
from gridward.gateway.lease import Lease
from gridward.gateway.records import STUDY_REQUEST, Record, StoredNetwork
from gridward.gateway.replicas import Replicas
from gridward.progress import quiet
from gridward.rpc.catalog import Method, method_taking, unpacked
from gridward.rpc.channels import outcomes
from gridward.rpc.parts import merge, split
from gridward.v1.common_pb2 import FanOut, FanOutReply
from gridward.v1.gateway_pb2 import Failure
from gridward.v1.study_pb2 import StudyRequest

_PARTS_PER_SLOT = 2
"""More parts than slots, so that one slow part does not leave the others idle."""


def perform(lease: Lease, replicas: Callable[[str], Replicas]) -> None:
    record = lease.record
    if record["type"] == STUDY_REQUEST:
        _advance_study(lease, _ended(lease, 0) if record["stage"] else {})
    else:
        # Parts that a record of format 1 began are run again: their partial results may differ.
        ended = _ended(lease, int(record["stage_start"])) if record["stage_start"] else {}
        method = method_taking(record["type"])
        _analyse(lease, method, replicas(method.service), list(ended.values()))


def _ended(lease: Lease, first: int) -> dict[str, Message]:
    """The result or the failure of each step from this one on, by its name."""
    store = lease.store

    def outcome(step: Record) -> Message:
        return step.failure or lease.patiently(lambda: merge(map(unpacked, store.parts(step))))

    steps = lease.patiently(lambda: store.steps(lease.record["id"], first))
    return {step["name"]: outcome(step) for step in steps}


def _whole_request(lease: Lease, kind: Any) -> bytes:
    """Encoded messages merge when they are joined, so the network need not be decoded."""
    if not (network := lease.network()):
        return lease.request()
    tag = kind(network={}).SerializeToString()[:-1]  # An empty one is its tag and a length of 0.
    return lease.request() + bytes(tag) + BytesValue(value=network).SerializeToString()[1:]


def _advance_study(lease: Lease, ended: dict[str, Message]) -> None:
    request = StudyRequest.FromString(_whole_request(lease, StudyRequest))
    submitted_s = int(lease.record["submitted"]) / 1e6
    following = study.advance(request, ended, submitted_s)
    if isinstance(following, study.Stage):
        lease.wait_for(following.steps, StoredNetwork.of(following.network), following.span)
    else:
        lease.succeed(split(following))


def _analyse(lease: Lease, method: Method, replicas: Replicas, partials: list[Any]) -> None:
    """One call of a service, with the gateway's side of the exchange that `FanOut` describes."""
    for partial in partials:
        if isinstance(partial, Failure):
            return lease.fail(partial)
    request = _whole_request(lease, method.request)
    if method.splittable and not method.request.FromString(lease.request()).fan_out.parts:
        order = FanOut(partials=[partial.partial for partial in partials])
        if not partials:
            slots = len(lease.patiently(lambda: lease.store.workers(method.service)))
            order.most_parts = _PARTS_PER_SLOT * slots if slots > 1 else 0
        request += method.request(fan_out=order).SerializeToString()

    parts = outcomes(replicas.call(method, request, lease), quiet if partials else lease.progress)
    first = next(parts)
    if not (isinstance(first, FanOutReply) and first.parts):
        return lease.succeed(chain([first], parts))
    steps = []
    for part in range(first.parts):
        share = method.request.FromString(lease.request())
        share.fan_out.part, share.fan_out.parts = part, first.parts
        steps.append(study.Step(f"part {part + 1}", share))
    return lease.wait_for(steps, StoredNetwork(lease.record["network"]), (0, 1))
