"""A Celery worker: messages wake its slots, which claim jobs and call the services."""

import os
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import redis
from celery import bootsteps, signals

from gridward.errors import InvalidInputError, did_you_mean
from gridward.gateway import broker
from gridward.gateway.records import queues
from gridward.gateway.settings import (
    FILES_QUEUE,
    STUDY_QUEUE,
    Settings,
    address_variable,
    addresses_of,
)
from gridward.gateway.slots import Slots, replicas_of
from gridward.gateway.store import Store
from gridward.rpc import lifeline

_ROUND_S = 1
_REPORT_INTERVAL_S = 3


def run_worker(served: Sequence[str], slots: int, each: bool = False) -> None:
    """Run until signalled. SIGTERM lets the jobs that are running finish.

    The queues share `slots`, or with `each` have that many of their own.
    """
    served = list(dict.fromkeys(served)) or _all_queues()
    for queue in served:
        if queue not in queues():
            hint = did_you_mean(queue, queues())
            raise InvalidInputError("QUEUE", f'there is no queue "{queue}".{hint}')
        if queue != STUDY_QUEUE:
            addresses_of(queue)
    settings = Settings.from_environment()
    app = broker.celery_app(settings)
    store = Store(settings, broker.Bell(app).ring)
    crew = _Crew(store, [[queue] for queue in served] if each else [served], slots)

    class Start(bootsteps.StartStopStep):  # type: ignore[misc]
        """Once Celery handles signals, but before it connects: a full Redis would refuse it."""

        def start(self, _: Any) -> None:
            crew.start()

    @app.task(name=broker.TASK, bind=True)  # type: ignore[untyped-decorator]
    def wake(task: Any, _: str) -> None:
        """A message of format 1 names a job, so its queue is told by where it came from."""
        crew.wake(task.request.delivery_info["routing_key"].rpartition(".")[2])

    app.steps["worker"].add(Start)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # Keeps our own format.
    signals.worker_shutting_down.connect(lambda **_: crew.stop(), weak=False)
    try:
        app.Worker(
            hostname=f"gridward-{os.getpid()}@{socket.gethostname()}",
            queues=[broker.queue_name(queue) for queue in served],
            concurrency=1,
            pool_cls="solo",
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
            quiet=True,
        ).start()
    finally:
        crew.finish()


def _all_queues() -> list[str]:
    """A platform can do without the files service."""
    has_files = bool(os.environ.get(address_variable(FILES_QUEUE)))
    return [queue for queue in queues() if has_files or queue != FILES_QUEUE]


class _Crew:
    """All the slots of this process."""

    def __init__(self, store: Store, groups: Sequence[Sequence[str]], count: int) -> None:
        self._store, self._changed, self._stopping = store, threading.Condition(), False
        self._groups = [Slots(store, group, count, self._changed) for group in groups]
        self._slots = {queue: slots for slots in self._groups for queue in slots.queues}
        self._heard = {queue: threading.Event() for queue in self._slots}

    def start(self) -> None:
        for queue in self._slots:
            threading.Thread(target=self._report, args=[queue], daemon=True).start()
        threading.Thread(target=self._look_for_work, daemon=True).start()

    def wake(self, queue: str) -> None:
        """Returns when some slot is free, so that a busy worker leaves messages to the others."""
        self._slots[queue].wake()
        with self._changed:
            while not (self._stopping or any(slots.free for slots in self._groups)):
                self._changed.wait(0.2)

    def stop(self) -> None:
        """It takes no lock, since a signal's handler calls it."""
        self._stopping = True
        for slots in self._groups:
            slots.stop()

    def finish(self) -> None:
        self.stop()
        with suppress(redis.RedisError):
            for queue in self._slots:
                self._say(queue, 0)
        for slots in self._groups:
            slots.finish()

    def _look_for_work(self) -> None:
        """So that a message that is lost, or a silent connection to the broker, costs a second."""
        for heard in self._heard.values():
            heard.wait()
        print(f"ready on {', '.join(self._slots)}", flush=True)
        while True:
            lifeline.beat()
            for slots in self._groups:
                slots.wake()
            time.sleep(_ROUND_S)

    def _report(self, queue: str) -> None:
        """Tell the gateways, for their health and for fan-outs, whether we can serve a queue."""
        interval = min(_REPORT_INTERVAL_S, max(self._store.settings.lease_s / 3, 1))
        while not self._stopping:
            able = queue == STUDY_QUEUE or bool(replicas_of(queue).serving())
            try:
                self._say(queue, 3 * interval * able)
                self._heard[queue].set()
            except redis.RedisError:
                able = False
            time.sleep(interval if able else 0.5)

    def _say(self, queue: str, seconds: float) -> None:
        name = f"{socket.gethostname()}:{os.getpid()}"
        self._store.change("report", queue, name, self._slots[queue].count, seconds)


def any_worker_on(host: str) -> bool:
    """Whether a worker there reaches both Redis and a service that it serves."""
    store = Store(Settings.from_environment())
    try:
        return any(
            name.startswith(f"{host}:") for queue in queues() for name in store.workers(queue)
        )
    except redis.RedisError:
        return False
