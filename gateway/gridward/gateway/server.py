"""A gateway process: the API, the reaper, and health and metrics that reflect the whole system."""

import inspect
import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import redis
from prometheus_client.core import REGISTRY, CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridward.errors import ServiceError
from gridward.gateway.api import Api, pass_through
from gridward.gateway.rate import RateLimit
from gridward.gateway.records import queues
from gridward.gateway.settings import Settings
from gridward.gateway.store import Store
from gridward.rpc import telemetry
from gridward.rpc.catalog import methods, services
from gridward.rpc.server import Behaviour, Listen, Server
from gridward.v1 import gateway_pb2

_SERVICE = gateway_pb2.DESCRIPTOR.services_by_name["GatewayService"]
_ROUND_S = 0.5


def run_gateway(listen: Listen) -> None:
    """Run until signalled."""
    settings = Settings.from_environment()
    store, stopping = Store(settings), threading.Event()
    api = Api(store, stopping)
    behaviours: dict[Any, Behaviour] = {
        method: _with_redis(getattr(api, re.sub(r"\B(?=[A-Z])", "_", method.name).lower()))
        for method in _SERVICE.methods
    }
    for method in methods().values():
        if method.live:
            behaviours[method.descriptor] = partial(pass_through, method)
    server = Server(behaviours, listen, RateLimit(settings.rate_limit).admit)
    REGISTRY.register(_QueueMetrics(store))
    well = _keep_house(store, server, was_well=True)

    def keep_house() -> None:
        nonlocal well
        while not stopping.wait(_ROUND_S):
            well = _keep_house(store, server, well)

    threading.Thread(target=keep_house, daemon=True).start()
    server.run(stopping)


def _keep_house(store: Store, server: Server, was_well: bool) -> bool:
    """The gateway is healthy while Redis is; a service, while some worker can reach it."""
    try:
        store.reap()
        staffed = {name: bool(store.workers(name)) for name in services()}
    except redis.RedisError as error:
        if was_well:
            telemetry.log(f"Redis cannot be used: {error}", logging.ERROR)
        staffed = {}
    server.set_health(bool(staffed), "", _SERVICE.full_name)
    for name, service in services().items():
        server.set_health(staffed.get(name, False), service.full_name)
    return bool(staffed)


@contextmanager
def _redis_errors() -> Iterator[None]:
    try:
        yield
    except redis.OutOfMemoryError:
        raise ServiceError("RESOURCE_EXHAUSTED", "The job store is out of memory.") from None
    except (redis.ConnectionError, redis.TimeoutError):
        raise ServiceError("UNAVAILABLE", "The gateway cannot reach Redis. Try again.") from None


def _with_redis(behaviour: Behaviour) -> Behaviour:
    def streaming(*arguments: Any) -> Iterator[Any]:
        with _redis_errors():
            yield from behaviour(*arguments)

    return streaming if inspect.isgeneratorfunction(behaviour) else _redis_errors()(behaviour)


class _QueueMetrics(Collector):
    """Read from Redis, so every gateway reports the same figures for the whole system."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> list[Metric]:
        queued = GaugeMetricFamily("gridward_jobs_queued", "Jobs waiting", labels=["queue"])
        workers = GaugeMetricFamily("gridward_workers", "Worker processes", labels=["queue"])
        ended = CounterMetricFamily("gridward_jobs_ended", "Jobs ended", labels=["queue", "state"])
        with suppress(redis.RedisError):
            for queue in queues():
                queued.add_metric([queue], self._store.queued(queue))
                workers.add_metric([queue], len(self._store.workers(queue)))
            for labels, count in self._store.totals().items():
                ended.add_metric(labels, count)
        return [queued, workers, ended]
