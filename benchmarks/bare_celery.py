"""The least that a queue can do: a Celery task that makes one RPC and returns the answer."""

import os
from functools import cache

import celery

from gridward.rpc.catalog import method_taking
from gridward.rpc.channels import Peer

_URL = os.environ["GRIDWARD_REDIS_URL"]
app = celery.Celery("bare", broker=_URL, backend=_URL)
_peer = cache(Peer)


def _call(request: bytes) -> bytes:
    method = method_taking("gridward.v1.PowerflowRequest")
    *_, last = _peer(os.environ["GRIDWARD_POWERFLOW"]).start(method, request)
    return bytes(last.result.SerializeToString())


call = app.task(name="call")(_call)
