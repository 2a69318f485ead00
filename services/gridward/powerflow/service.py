"""The RPCs of `PowerflowService`."""

from collections.abc import Callable
from typing import Any

from google.protobuf.message import Message

from gridward.errors import InvalidInputError
from gridward.loadflow import network_at, solve_ac, solve_dc
from gridward.loadflow.result import powerflow_result
from gridward.network import Grid, grid_of
from gridward.network.sample import sample_network
from gridward.powerflow.indices import voltage_indices
from gridward.powerflow.pv_curve import pv_curve
from gridward.powerflow.vq_curves import vq_curves
from gridward.progress import Progress
from gridward.rpc import Call, Handlers
from gridward.v1.powerflow_pb2 import PowerflowRequest, PowerflowResult


def powerflow(request: PowerflowRequest, call: Call) -> PowerflowResult:
    if request.dc and request.q_limits:
        raise InvalidInputError("q_limits", "a DC flow has no reactive power to limit.")
    if request.dc and request.include_state:
        raise InvalidInputError("include_state", "a DC flow has no voltages to start from.")
    grid = grid_of(request.network)
    point = solve_dc(grid) if request.dc else solve_ac(grid, request.q_limits)
    result = powerflow_result(point)
    result.dc = request.dc
    if request.include_network:
        result.network.CopyFrom(network_at(point))
    if request.include_state:
        result.state.CopyFrom(point.state())
    return result


def _weakened(analysis: Callable[[Grid, Any, Progress], Message]) -> Callable[[Any, Call], Message]:
    """A handler that runs an analysis with its request's outages applied."""

    def handler(request: Any, call: Call) -> Message:
        grid = grid_of(request.network)
        return analysis(grid.switched(grid.all_out(request.outages), False), request, call.progress)

    return handler


HANDLERS: Handlers = {
    "Powerflow": powerflow,
    "PvCurve": _weakened(pv_curve),
    "VqCurves": _weakened(vq_curves),
    "VoltageIndices": _weakened(voltage_indices),
}


def warm_up() -> None:
    """Compile this service's kernels."""
    solve_ac(grid_of(sample_network()))
