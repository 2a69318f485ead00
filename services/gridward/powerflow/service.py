"""The RPCs of `PowerflowService`."""

from gridward.errors import InvalidInputError
from gridward.loadflow import network_at, solve_ac, solve_dc
from gridward.loadflow.result import powerflow_result
from gridward.network import grid_of
from gridward.network.sample import sample_network
from gridward.rpc import Call, Handlers
from gridward.v1.powerflow_pb2 import PowerflowRequest, PowerflowResult


def powerflow(request: PowerflowRequest, call: Call) -> PowerflowResult:
    if request.dc and request.q_limits:
        raise InvalidInputError("q_limits", "a DC flow has no reactive power to limit.")
    grid = grid_of(request.network)
    point = solve_dc(grid) if request.dc else solve_ac(grid, request.q_limits)
    result = powerflow_result(point)
    result.dc = request.dc
    if request.include_network:
        result.network.CopyFrom(network_at(point))
    return result


HANDLERS: Handlers = {"Powerflow": powerflow}


def warm_up() -> None:
    """Compile this service's kernels."""
    solve_ac(grid_of(sample_network()))
