"""Feed the live monitor from a PMU, and keep track of when nothing is known."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from math import inf
from queue import SimpleQueue
from typing import cast

from gridward.client.connection import Connection
from gridward.client.pmu.feed import Data, Feed
from gridward.client.pmu.meter import Meter
from gridward.errors import ServiceError
from gridward.formats.pmu.metering import Metering
from gridward.v1 import monitor_pb2 as api

_LOST_AFTER_S, _LOST_AFTER_FRAMES = 1.0, 3
_FIRST_PATIENCE_S = 10
_SAY_EVERY_S = 5
_KEPT_READINGS = 100_000


class Watch:
    """`say` hears a line for each change, and the index every few seconds."""

    def __init__(
        self,
        address: str,
        stream_id: int,
        metering: Metering,
        settings: api.MonitorSettings,
        say: Callable[[str], None],
    ) -> None:
        self._feed, self._settings, self._say = Feed(address, stream_id), settings, say
        absolute = settings.reference != api.ANGLE_REFERENCE_LOCAL
        self._meter = Meter(self._feed, metering, absolute, self._note)
        self._result = api.MonitorRecordingResult()
        self._to_trip = deque[bytes](maxlen=_KEPT_READINGS)
        self._after_trip: list[bytes] = []
        self._usable_at = self._checked_at = time.monotonic()
        self._said_at = -inf
        self._had_usable = self._stopping = False

    def stop(self) -> None:
        """Makes `run` return. It may be called from a signal handler or another thread."""
        self._stopping = True

    def run(
        self,
        client: Connection,
        until_s: float = inf,
        give_up_s: float = inf,
        to_trip: bool = False,
    ) -> api.MonitorRecordingResult:
        """Watch for so long, or until the feed has been lost for so long, or until the trip."""
        requests, status = SimpleQueue[api.MonitorRequest | None](), self._feed.status
        responses: Iterator[api.MonitorResponse] = client.stream(iter(requests.get, None))
        batches = cast(Generator[list[Data]], iter(self._feed))
        try:
            requests.put(api.MonitorRequest(settings=self._settings))
            self._result.settings.CopyFrom(next(responses).settings)
            began = self._usable_at = self._checked_at = time.monotonic()
            with closing(batches):
                for batch in batches:
                    if samples := list(filter(None, map(self._meter.sample, batch))):
                        requests.put(api.MonitorRequest(samples=samples))
                        self._take(next(responses))
                    now = self._check()
                    silent_s, tripped = now - self._usable_at, self._result.HasField("trip_s")
                    if not status.frames and self._feed.trouble and silent_s > _FIRST_PATIENCE_S:
                        break
                    given_up = status.lost and silent_s > give_up_s
                    if self._stopping or now > began + until_s or given_up or (to_trip and tripped):
                        break
        finally:
            requests.put(None)
        if not status.frames:
            raise ServiceError(
                "UNAVAILABLE", f"The PMU at {status.address} is away: {self._why()}."
            )
        return self._summary()

    def _take(self, response: api.MonitorResponse) -> None:
        result, status, now = self._result, self._feed.status, time.monotonic()
        result.counts.CopyFrom(response.counts)
        for reading in response.readings:
            if not result.HasField("trip_s"):
                self._to_trip.append(reading.SerializeToString())
            elif len(self._after_trip) < _KEPT_READINGS:
                self._after_trip.append(reading.SerializeToString())
            if not reading.HasField("vm_pu"):
                continue
            if status.lost and self._had_usable:
                self._say(f"{reading.time_s:.2f} s: the feed is back.")
            self._usable_at, self._had_usable, status.lost = now, True, ""
            if reading.trip and not result.HasField("trip_s"):
                result.trip_s, self._said_at = reading.time_s, -inf
            if now > self._said_at + _SAY_EVERY_S:
                self._said_at = now
                index = f"{reading.isi:.3f}" if reading.HasField("isi") else "not known"
                state = f"{reading.vm_pu:.3f} pu, index {index}{', TRIPPED' * reading.trip}"
                self._say(f"{reading.time_s:.2f} s: {state}.")

    def _check(self) -> float:
        """Frames that come but cannot be used leave us as blind as none at all."""
        status, now, configuration = self._feed.status, time.monotonic(), self._meter.configuration
        period_s = configuration.period_s if configuration else 0
        overdue = now - self._usable_at > max(_LOST_AFTER_S, _LOST_AFTER_FRAMES * period_s)
        if status.lost:
            status.lost, status.lost_s = self._why(), status.lost_s + now - self._checked_at
        elif overdue and (status.frames or self._feed.trouble):
            status.lost = self._why()
            if self._had_usable:
                status.losses += 1
                status.lost_s += now - self._usable_at
            word = "FEED LOST" if self._had_usable else "NO FEED YET"
            self._say(f"{word}: {status.lost}. The state of the grid is not known.")
        self._checked_at = now
        return now

    def _why(self) -> str:
        return self._feed.trouble or self._meter.trouble or "no usable sample comes"

    def _note(self, text: str) -> None:
        if text not in self._result.notes:
            self._result.notes.append(text)
            self._say(f"Note: {text}")

    def _summary(self) -> api.MonitorRecordingResult:
        result, kept = self._result, [*self._to_trip, *self._after_trip]
        result.readings.extend(map(api.MonitorReading.FromString, kept))
        result.feed.CopyFrom(self._feed.status)
        if self._feed.trouble or not self._had_usable:
            result.feed.lost = self._why()
            result.feed.losses += self._had_usable and not self._feed.status.lost
        if len(kept) < result.counts.samples:
            which = "around the trip" if result.HasField("trip_s") else "at the end"
            result.notes.append(f"Only the {len(kept):,} readings {which} are kept.")
        return result
