"""A Celery worker: it claims the jobs that messages name, and calls the services."""

import logging
import os
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import redis
from celery import signals

from gridward.errors import CancelledError, InvalidInputError, did_you_mean
from gridward.gateway import broker
from gridward.gateway.lease import Lease
from gridward.gateway.records import queues
from gridward.gateway.replicas import Replicas, ServiceLostError
from gridward.gateway.settings import STUDY_QUEUE, Settings, addresses_of
from gridward.gateway.store import Store
from gridward.gateway.work import perform
from gridward.rpc import telemetry
from gridward.rpc.status import failure_of

_REPORT_INTERVAL_S = 3

_replicas = cache(Replicas)


def run_worker(served: Sequence[str], processes: int) -> None:
    """Run until signalled. SIGTERM lets the jobs that are running finish."""
    for queue in served:
        if queue not in queues():
            hint = did_you_mean(queue, queues())
            raise InvalidInputError("QUEUE", f'there is no queue "{queue}".{hint}')
        if queue != STUDY_QUEUE:
            addresses_of(queue)
    store = Store(Settings.from_environment())

    def run_job(job_id: str) -> None:
        _run_job(store, job_id)

    def start_reporting(**_: Any) -> None:
        threading.Thread(target=_report, args=[store, served], daemon=True).start()

    def withdraw(**_: Any) -> None:
        with suppress(redis.RedisError):
            for queue in served:
                store.change("report", queue, _name(), 0)

    store.celery.task(name=broker.TASK)(run_job)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # Keeps our own format.
    signals.worker_process_init.connect(start_reporting, weak=False)
    signals.worker_process_shutdown.connect(withdraw, weak=False)
    ready = f"ready on {', '.join(served)}"
    signals.worker_ready.connect(lambda **_: print(ready, flush=True), weak=False)
    store.celery.Worker(
        hostname=f"gridward-{os.getpid()}@{socket.gethostname()}",
        queues=[broker.queue_name(queue) for queue in served],
        concurrency=processes,
        pool_cls="prefork",
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        quiet=True,
    ).start()


def _run_job(store: Store, job_id: str) -> None:
    telemetry.job_id.set(job_id)
    started = time.monotonic()
    try:
        if (lease := Lease.claim(store, job_id)) is None:
            return
        with lease:
            outcome = _outcome(lease)
    except CancelledError:
        outcome = "lease lost"
    except redis.RedisError as error:
        outcome = f"left to the reaper after a {type(error).__name__} of Redis"
    seconds = round(time.monotonic() - started, 4)
    telemetry.log("Job run", outcome=outcome, seconds=seconds)


def _outcome(lease: Lease) -> str:
    """Only the loss of a process is tried again. Any other fault would just come back."""
    try:
        perform(lease, _replicas)
    except (CancelledError, redis.RedisError):
        raise
    except ServiceLostError as error:
        telemetry.log(f"Job interrupted: {error}", logging.WARNING)
        lease.retry(str(error))
        return "given back"
    except Exception as error:
        failure = failure_of(error)
        lease.fail(failure)
        return failure.code
    return "OK"


def _name() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def any_worker_on(host: str) -> bool:
    """Whether a worker there reaches both Redis and a service that it serves."""
    store = Store(Settings.from_environment())
    try:
        return any(
            name.startswith(f"{host}:") for queue in queues() for name in store.workers(queue)
        )
    except redis.RedisError:
        return False


def _report(store: Store, served: Sequence[str]) -> None:
    """Tell the gateways, for their health and for fan-outs, which queues this process can serve."""
    while True:
        all_well = False
        with suppress(redis.RedisError):
            able = [queue == STUDY_QUEUE or bool(_replicas(queue).serving()) for queue in served]
            for queue, can in zip(served, able, strict=True):
                store.change("report", queue, _name(), 3 * _REPORT_INTERVAL_S * can)
            all_well = all(able)
        time.sleep(_REPORT_INTERVAL_S if all_well else 0.5)
