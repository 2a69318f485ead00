"""OpenTelemetry spans, joined across processes by W3C `traceparent` headers.

They are exported once the standard variables name a collector. In a program that has set up
OpenTelemetry itself they go to its provider. Otherwise the library is not even imported.
"""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

HEADER = "traceparent"

_handed_on: ContextVar[str] = ContextVar("traceparent", default="")
"""A process that records nothing still passes its caller's trace on."""
_process = "client"


def name_process(name: str) -> None:
    global _process
    _process = name


@cache
def _exporting_tracer() -> Any:
    variables = ("OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")
    if not any(map(os.environ.get, variables)) or os.environ.get("OTEL_TRACES_EXPORTER") == "none":
        return None
    try:
        from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.resources import Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
    except ImportError:
        logging.getLogger("gridward").warning("No traces are sent: install gridward[traces].")
        return None
    name = os.environ.get("OTEL_SERVICE_NAME") or f"gridward-{_process}"
    provider = TracerProvider(resource=Resource.create({"service.name": name}))
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    return provider.get_tracer("gridward")


def _tracer() -> Any:
    api = sys.modules.get("opentelemetry.trace")
    if api and not isinstance(api.get_tracer_provider(), api.ProxyTracerProvider):
        return api.get_tracer("gridward")
    return _exporting_tracer()


@cache
def _propagator() -> Any:
    from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

    return TraceContextTextMapPropagator()


@contextmanager
def span(name: str, kind: str, parent: str = "") -> Iterator[None]:
    """`kind` names a `SpanKind`. Without a `parent` header, it is a child of the current span."""
    if tracer := _tracer():
        from opentelemetry.trace import SpanKind

        context = _propagator().extract({HEADER: parent}) if parent else None
        with tracer.start_as_current_span(name, context, SpanKind[kind], record_exception=False):
            yield
        return
    before = _handed_on.get()
    _handed_on.set(parent or before)
    try:
        yield
    finally:
        _handed_on.set(before)


def describe(attributes: dict[str, str], failure: str = "") -> None:
    """Add to the current span. `failure` is the status that it ends with."""
    if _tracer():
        from opentelemetry.trace import StatusCode, get_current_span

        get_current_span().set_attributes({key: text for key, text in attributes.items() if text})
        if failure:
            get_current_span().set_status(StatusCode.ERROR, failure)


def header() -> str:
    """The `traceparent` that makes another process's span a child of the current one."""
    if not _tracer():
        return _handed_on.get()
    carrier: dict[str, str] = {}
    _propagator().inject(carrier)
    return carrier.get(HEADER, "")
