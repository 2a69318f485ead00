"""A gateway process: the API, the reaper, and health and metrics that reflect the whole system."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import redis
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message_factory import GetMessageClass
from prometheus_client.core import REGISTRY, CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridward.errors import ServiceError
from gridward.gateway import broker
from gridward.gateway.admission import Admission
from gridward.gateway.files_api import Api
from gridward.gateway.live import pass_through
from gridward.gateway.records import queues
from gridward.gateway.settings import Settings
from gridward.gateway.store import OUT_OF_MEMORY, Store, is_out_of_memory
from gridward.rpc import telemetry
from gridward.rpc.catalog import decoded, methods, services
from gridward.rpc.server import Behaviour, Listen, Server
from gridward.v1 import gateway_pb2

_SERVICE = gateway_pb2.DESCRIPTOR.services_by_name["GatewayService"]
_ROUND_S = 0.5
_QUIET_S = 30


def run_gateway(listen: Listen) -> None:
    """Run until signalled."""
    settings = Settings.from_environment()
    store = Store(settings, broker.Bell(broker.celery_app(settings)).ring)
    stopping, admission = threading.Event(), Admission(settings)
    api = Api(store, stopping)
    behaviours: dict[Any, Behaviour] = {
        method: _behaviour(api, method) for method in _SERVICE.methods
    }
    for method in methods().values():
        if method.live:
            behaviours[method.descriptor] = partial(pass_through, method)
    _allow_open_files(2 * admission.most_calls)
    server = Server(behaviours, listen, admission.most_calls, admission)
    REGISTRY.register(_QueueMetrics(store))
    housekeeper = _Housekeeper(store, server)
    housekeeper.look()
    threading.Thread(target=housekeeper.run, args=[stopping], daemon=True).start()
    server.run(stopping)


def _allow_open_files(count: int) -> None:
    """Each waiting call has a connection to Redis, and the usual limit is 1,024 files."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else hard, hard))


class _Housekeeper:
    """The gateway is healthy while Redis is; a service, while some worker can reach it."""

    def __init__(self, store: Store, server: Server) -> None:
        self._store, self._server = store, server
        self._logged: dict[str, float] = {}

    def run(self, stopping: threading.Event) -> None:
        while not stopping.wait(_ROUND_S):
            round_ends = time.monotonic() + 4 * _ROUND_S
            try:
                while self._store.reap() and time.monotonic() < round_ends:
                    pass
            except redis.RedisError as error:
                self._unusable(error)
            else:
                self.look()

    def look(self) -> None:
        try:
            if not self._store.has_room():
                self._log_once("memory", OUT_OF_MEMORY)
            self._show({name: bool(self._store.workers(name)) for name in services()})
        except redis.RedisError as error:
            self._unusable(error)

    def _unusable(self, error: redis.RedisError) -> None:
        self._log_once("away", f"Redis cannot be used: {error}")
        self._show({})

    def _show(self, staffed: dict[str, bool]) -> None:
        self._server.set_health(bool(staffed), "", _SERVICE.full_name)
        for name, service in services().items():
            self._server.set_health(staffed.get(name, False), service.full_name)

    def _log_once(self, trouble: str, message: str) -> None:
        """Again only after it has stayed away for a while."""
        if time.monotonic() > self._logged.get(trouble, -_QUIET_S) + _QUIET_S:
            telemetry.log(message, logging.ERROR)
        self._logged[trouble] = time.monotonic()


@contextmanager
def _redis_errors() -> Iterator[None]:
    try:
        yield
    except (redis.ConnectionError, redis.TimeoutError):
        raise ServiceError("UNAVAILABLE", "The gateway cannot reach Redis. Try again.") from None
    except redis.ResponseError as error:
        if is_out_of_memory(error):
            raise ServiceError("RESOURCE_EXHAUSTED", OUT_OF_MEMORY) from None
        raise


def _behaviour(api: Api, method: MethodDescriptor) -> Behaviour:
    answer = getattr(api, re.sub(r"\B(?=[A-Z])", "_", method.name).lower())
    kind = GetMessageClass(method.input_type)

    def unary(request: bytes, *caller: Any) -> Any:
        with _redis_errors():
            return answer(decoded(kind, request), *caller)

    def streaming(request: bytes, *caller: Any) -> Iterator[Any]:
        with _redis_errors():
            yield from answer(decoded(kind, request), *caller)

    return streaming if method.server_streaming else unary


class _QueueMetrics(Collector):
    """Read from Redis, so every gateway reports the same figures for the whole system."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> list[Metric]:
        queued = GaugeMetricFamily("gridward_jobs_queued", "Jobs waiting", labels=["queue"])
        workers = GaugeMetricFamily("gridward_workers", "Workers' slots", labels=["queue"])
        ended = CounterMetricFamily("gridward_jobs_ended", "Jobs ended", labels=["queue", "state"])
        with suppress(redis.RedisError):
            for queue in queues():
                queued.add_metric([queue], self._store.queued(queue))
                workers.add_metric([queue], len(self._store.workers(queue)))
            for labels, count in self._store.totals().items():
                ended.add_metric(labels, count)
        return [queued, workers, ended]
