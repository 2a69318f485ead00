"""What acts between the solves of a power flow. `flow.settle` asks each in turn."""

from gridward.loadflow.controls.balance import AreaInterchange, DistributedSlack
from gridward.loadflow.controls.devices import PhaseShifters, SwitchedShunts, TapChangers
from gridward.loadflow.controls.reactive import HoldReactiveLimits
from gridward.loadflow.controls.sharing import Governors
from gridward.loadflow.flow import Control
from gridward.network import Grid
from gridward.v1.network_pb2 import FlowControls

__all__ = ["Governors", "HoldReactiveLimits", "controls_of"]


def controls_of(
    choice: FlowControls | None, grid: Grid, governors: Governors | None = None
) -> list[Control]:
    """Reactive limits and the chosen controls, the quickest to act first.

    They serve the grid and its variants. `governors` gives other bounds than the generators' own.
    """
    choice, controls = choice or FlowControls(), list[Control]()
    if choice.distributed_slack or choice.area_interchange:
        governors = governors or Governors(grid.generators)
        areas = AreaInterchange(grid, governors) if choice.area_interchange else None
        if areas:
            controls.append(areas)
        if choice.distributed_slack:
            controls.append(DistributedSlack(grid, governors, areas))
    controls.append(HoldReactiveLimits())
    if choice.phase_shifters:
        controls.append(PhaseShifters(grid))
    if choice.taps:
        controls.append(TapChangers(grid))
    if choice.shunts:
        controls.append(SwitchedShunts(grid))
    return controls
