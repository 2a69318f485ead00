"""OpenTelemetry spans from every process, as a collector receives them."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc

from tests.platform.cluster import Cluster, environment, until
from tests.support import EXAMPLES, gridward


class Collector(trace_service_pb2_grpc.TraceServiceServicer):
    def __init__(self):
        self.spans = {}
        self.server = grpc.server(ThreadPoolExecutor(2))
        trace_service_pb2_grpc.add_TraceServiceServicer_to_server(self, self.server)
        self.url = f"http://127.0.0.1:{self.server.add_insecure_port('127.0.0.1:0')}"
        self.server.start()

    def Export(self, request, context):
        for batch in request.resource_spans:
            (name,) = (
                a.value.string_value for a in batch.resource.attributes if a.key == "service.name"
            )
            for scope in batch.scope_spans:
                self.spans |= {span.span_id: (name, span) for span in scope.spans}
        return trace_service_pb2.ExportTraceServiceResponse()

    def lineage(self, process):
        """From the root down to that process's span, once all of them have come."""
        spans = dict(self.spans)
        found = [entry for entry in spans.values() if entry[0] == process][:1]
        while found and (parent := found[0][1].parent_span_id):
            found = [spans[parent], *found] if parent in spans else []
        return found


def test_one_trace_runs_from_the_client_through_gateway_and_worker_to_the_service(tmp_path):
    collector = Collector()
    settings = {"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url, "OTEL_BSP_SCHEDULE_DELAY": 100}
    with Cluster(tmp_path, lease_s=10, **settings) as cluster:
        cluster.start(cluster.redis, cluster.gateway(), cluster.service(), cluster.worker())
        case = EXAMPLES / "three-bus" / "three_bus.m"
        gridward("powerflow", case, "--server", cluster.address, env=environment(settings))
        lineage = until(lambda: collector.lineage("gridward-powerflow"))
    collector.server.stop(0)
    assert [(process, span.name) for process, span in lineage] == [
        ("gridward-client", "Powerflow"),
        ("gridward-client", "Submit"),
        ("gridward-gateway", "gridward.v1.GatewayService/Submit"),
        ("gridward-worker", "run Powerflow"),
        ("gridward-powerflow", "gridward.v1.PowerflowService/Powerflow"),
    ]
    assert len({span.trace_id for _, span in lineage}) == 1
    attributes = [a for _, span in lineage for a in span.attributes if a.key == "gridward.job_id"]
    assert len(attributes) == 3
    assert len({attribute.value.string_value for attribute in attributes}) == 1


def test_without_a_collector_the_library_is_not_even_imported():
    code = """
import sys
from gridward.rpc import tracing
with tracing.span("call", "SERVER", "from-the-caller"):
    print(tracing.header(), "opentelemetry" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.split() == ["from-the-caller", "False"]
