"""Feed the monitor from a live stream, or from a recording."""

from collections.abc import Iterator

from gridward import request_limits
from gridward.dynamics.monitor.index import Monitor
from gridward.errors import InvalidInputError, listed
from gridward.progress import Progress
from gridward.v1 import monitor_pb2 as api

_COLUMNS = [field.name for field in api.PhasorSample.DESCRIPTOR.fields]
_MOST_IN_A_MESSAGE = 20_000  # Whose readings fit in one response.
_REPORT_EVERY = 2000


def converse(requests: Iterator[api.MonitorRequest]) -> Iterator[api.MonitorResponse]:
    """One response for each request."""
    monitor = None
    for request in requests:
        completed = None
        if monitor is None:
            monitor, first = Monitor(request.settings), request.settings
            completed = monitor.settings
        elif request.HasField("settings") and request.settings != first:
            raise InvalidInputError("settings", "they cannot change. Open a new stream.")
        request_limits.require_at_most(
            "samples", "samples", len(request.samples), _MOST_IN_A_MESSAGE
        )
        readings = [
            monitor.read(one.time_s, one.vm_pu, one.va_deg, one.im_pu, one.ia_deg)
            for one in request.samples
        ]
        yield api.MonitorResponse(readings=readings, counts=monitor.counts, settings=completed)


def replay(request: api.MonitorRecordingRequest, progress: Progress) -> api.MonitorRecordingResult:
    columns = {column.name: column.values for column in request.series.columns}
    if len({len(columns.get(name, ())) for name in _COLUMNS}) > 1 or not columns.get("time_s"):
        raise InvalidInputError("series", f"give {listed(_COLUMNS)}, all of the same length.")
    monitor, total = Monitor(request.settings), len(columns["time_s"])
    values = total * len(api.MonitorReading.DESCRIPTOR.fields)
    request_limits.require_at_most(
        "series", "recorded values", values, request_limits.RECORDED_VALUES
    )
    result = api.MonitorRecordingResult(settings=monitor.settings)
    for done, sample in enumerate(zip(*(columns[name] for name in _COLUMNS), strict=True)):
        if done % _REPORT_EVERY == 0:
            progress(done / total, f"{done:,} samples")
        result.readings.append(monitor.read(*sample))
    result.MergeFrom(api.MonitorRecordingResult(trip_s=monitor.trip_s, counts=monitor.counts))
    return result


def warm_up() -> None:
    for reference in (api.ANGLE_REFERENCE_ABSOLUTE, api.ANGLE_REFERENCE_LOCAL):
        monitor = Monitor(api.MonitorSettings(reference=reference))
        for k in range(20):
            monitor.read(k, 1 - 0.001 * k, 0, 1 + 0.1 * k, 0)
