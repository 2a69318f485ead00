"""The power flow of each phase."""

from gridward.errors import InvalidInputError
from gridward.loadflow import solve_ac
from gridward.network import grid_of
from gridward.phases.controls import controls_of, settle
from gridward.phases.expansion import as_feeder
from gridward.phases.flow import PhaseSolver
from gridward.phases.model import FeederModel
from gridward.phases.results import flow_result
from gridward.phases.saving import network_at
from gridward.phases.sequences import with_clock_shifts
from gridward.phases.series import run_series
from gridward.progress import Progress
from gridward.v1.powerflow_pb2 import PowerflowRequest, PowerflowResult


def is_unbalanced(request: PowerflowRequest) -> bool:
    """Outages alone ask for no other solver than the network's own."""
    if request.unbalanced or request.network.HasField("feeder"):
        return True
    return request.HasField("feeder") and bool(request.feeder.shapes or not request.feeder.outages)


def unbalanced_flow(request: PowerflowRequest, progress: Progress) -> PowerflowResult:
    options, network = request.feeder, request.network
    if request.dc:
        raise InvalidInputError("dc", "a DC flow needs a balanced network, and has no phases.")
    if request.include_state:
        cause = "an unbalanced flow hands on its taps as a network. Use include_network."
        raise InvalidInputError("include_state", cause)
    if not options.shapes and (options.steps or options.step_s or options.start_s):
        raise InvalidInputError("feeder.shapes", "say which shapes the time series follows.")
    if options.shapes and request.include_network:
        raise InvalidInputError("include_network", "a time series has no one state to save.")
    if not network.HasField("feeder"):
        if request.controls.ListFields():
            cause = "solve the balanced case with them, save it, and solve that by phase."
            raise InvalidInputError("controls", cause)
        notes: list[str] = []
        network = as_feeder(solve_ac(with_clock_shifts(grid_of(network), notes), request.q_limits))
        network.notes.extend(notes)
    elif request.controls.distributed_slack or request.controls.area_interchange:
        raise InvalidInputError("controls", "sharing the slack needs a balanced network.")
    model = FeederModel(network, options.outages)
    solver, controls = PhaseSolver(model), [] if options.lock_controls else controls_of(model)
    if options.shapes:
        return run_series(solver, controls, options, progress)
    settled = settle(solver, controls)
    result = flow_result(settled)
    if request.include_network:
        result.network.CopyFrom(network_at(model, settled.flow.positions))
    return result
