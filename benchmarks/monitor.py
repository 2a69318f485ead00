"""One `dynamics` process on loopback, against 100 live streams of phasors."""

import asyncio
import gc
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc
import numpy as np
import psutil

from benchmarks.harness import Figure, duration, start
from gridward.stack.child import Child, stop
from gridward.stack.plan import GRIDWARD, free_ports
from gridward.v1.monitor_pb2 import MonitorRequest, MonitorResponse, PhasorSample

_STREAMS, _RATE, _SECONDS = 100, 50, 30
_PATH = "/gridward.v1.DynamicsService/Monitor"


def figures() -> Iterator[Figure]:
    """The service and the clients each have one core. Spread over both, the service's threads spend
    half as much again on waking one another."""
    cores = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as folder:
        (port,) = free_ports(1)
        command = [*GRIDWARD, "serve", "dynamics", "--port", str(port)]
        service = Child("dynamics", command, dict(os.environ), Path(folder) / "log")
        try:
            os.sched_setaffinity(0, cores[:1])
            start(service)
            os.sched_setaffinity(0, cores[-1:])
            assert service.process
            for batch in (2, 1):
                yield _measured(psutil.Process(service.process.pid), port, batch)
        finally:
            stop([service], 0)


def _measured(service: psutil.Process, port: int, batch: int) -> Figure:
    """A delay counts from when its message was due, so a client that lags cannot hide any."""
    samples = list(_ramp())
    messages = (
        MonitorRequest(samples=samples[k : k + batch]) for k in range(0, len(samples), batch)
    )
    gc.freeze()
    service.cpu_percent()
    delays = np.array(
        asyncio.run(_all_streams(port, [m.SerializeToString() for m in messages], batch))
    )
    busy, late, last = service.cpu_percent(), np.percentile(delays, 99), np.median(delays[:, -1])
    what = f"Monitor, {_STREAMS} streams of {_RATE} samples a second, {batch} to a message"
    outcome = f"99% within {duration(late)}; {duration(last)} behind after {_SECONDS} s"
    return Figure(what, f"{busy:.0f}% of a core", "", outcome, last < 1 / _RATE)


async def _all_streams(port: int, requests: list[bytes], batch: int) -> list[list[float]]:
    async with grpc.aio.insecure_channel(f"127.0.0.1:{port}") as channel:
        method: Any = channel.stream_stream(_PATH, None, MonitorResponse.FromString)
        begin, period_s = time.monotonic() + 1, batch / _RATE
        times = begin + period_s * np.arange(len(requests))
        streams = (
            _one_stream(method(), requests, (times + k * period_s / _STREAMS).tolist(), batch)
            for k in range(_STREAMS)
        )
        return await asyncio.gather(*streams)


async def _one_stream(
    call: Any, requests: list[bytes], due: list[float], batch: int
) -> list[float]:
    """Like a meter, it sends on time without waiting for answers."""

    async def send() -> None:
        for request, time_s in zip(requests, due, strict=True):
            if (early := time_s - time.monotonic()) > 0:
                await asyncio.sleep(early)
            await call.write(request)
        await call.done_writing()

    sending, delays = asyncio.create_task(send()), list[float]()
    async for response in call:
        now, answered = time.monotonic(), response.counts.samples // batch
        delays += (now - time_s for time_s in due[len(delays) : answered])
    await sending
    assert response.readings[-1].HasField("isi")
    return delays


def _ramp() -> Iterator[PhasorSample]:
    """A growing load behind 0.05 pu, with noise, so that the estimator works throughout."""
    random = np.random.default_rng(0)
    for time_s in np.arange(_RATE * _SECONDS) / _RATE:
        admittance = (1 + time_s / 5) * (1 - 0.33j)
        exact = np.array([1, admittance]) / (1 + (0.014 + 0.048j) * admittance)
        phasors = exact + 1e-4 * random.normal(size=(2, 2)) @ [1, 1j]
        (vm, im), (va, ia) = abs(phasors), np.angle(phasors, deg=True)
        yield PhasorSample(time_s=time_s, vm_pu=vm, va_deg=va, im_pu=im, ia_deg=ia)
