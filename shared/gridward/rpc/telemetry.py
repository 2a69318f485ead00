"""Logs as JSON lines that carry the job id, and Prometheus metrics."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime

import prometheus_client

from gridward.errors import ServiceError
from gridward.rpc import tracing

job_id: ContextVar[str] = ContextVar("job_id", default="")

CALLS = prometheus_client.Histogram(
    "gridward_rpc_seconds",
    "RPCs answered, by how long they took",
    ["method", "code"],
    buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1800),
)
OPEN_CALLS = prometheus_client.Gauge("gridward_rpcs_open", "RPCs under way", ["method"])


class _JsonLines(logging.Formatter):
    def __init__(self, process: str) -> None:
        super().__init__()
        self._process = process

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "process": self._process,
            "pid": record.process,
            "job_id": job_id.get(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
            "traceback": self.formatException(record.exc_info) if record.exc_info else "",
        }
        return json.dumps({key: value for key, value in line.items() if value != ""})


def log_as_json(process: str) -> None:
    """Send our messages, and libraries' warnings, to standard error, under the process's name."""
    tracing.name_process(process)
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(process))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("gridward").setLevel(logging.INFO)


def log(message: str, level: int = logging.INFO, **fields: object) -> None:
    logging.getLogger("gridward").log(level, message, extra={"fields": fields})


def serve_metrics(host: str, port: int) -> None:
    try:
        prometheus_client.start_http_server(port, host.strip("[]"))
    except OSError as error:
        message = f"Cannot serve metrics on {host}:{port} ({error.strerror})."
        raise ServiceError("UNAVAILABLE", message) from None
