"""A scenario: one operating point of a network, such as an estimate or a planned outage."""

from gridward.network import Grid, grid_of
from gridward.security.contingency import Contingency
from gridward.v1.network_pb2 import Network
from gridward.v1.security_pb2 import Scenario


def grid_in(scenario: Scenario, network: Network) -> Grid:
    """The balanced grid whose power flow is the scenario's base case.

    Its changes stand from the start. So the slack makes up for them, where after a contingency
    the governors would share.
    """
    if scenario.HasField("state"):
        at_state = Network()
        at_state.CopyFrom(network)
        at_state.state.CopyFrom(scenario.state)
        network = at_state
    grid = grid_of(network)
    if not scenario.HasField("changes"):
        return grid
    return Contingency.of(grid, scenario.changes, "scenario.changes").applied(grid)
