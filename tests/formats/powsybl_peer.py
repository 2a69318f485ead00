"""PowSyBl's Open Load Flow as an oracle, with the controls of our plain power flow."""

import numpy as np

from gridward.loadflow import solve_ac
from gridward.loadflow.bus_types import bus_types_of
from gridward.network import grid_of, topology_of
from tests.support import peer

_PLAIN = {
    "newtonRaphsonConvEpsPerEq": "1e-9",
    "maxNewtonRaphsonIterations": "30",
    "generatorsWithZeroMwTargetAreNotStarted": "false",
    "reactiveRangeCheckMode": "MAX",
    "svcVoltageMonitoring": "false",
    "slackBusSelectionMode": "NAME",
}


def their_voltages(theirs, slack_bus, q_limits=False, start="DC_VALUES"):
    """In pu by the id of each bus-breaker bus, with that bus as the slack; None if unsolved."""
    library = peer("pypowsybl")
    buses = theirs.get_bus_breaker_view_buses()
    parameters = library.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=q_limits,
        read_slack_bus=False,
        hvdc_ac_emulation=False,
        voltage_init_mode=getattr(library.loadflow.VoltageInitMode, start),
        provider_parameters=_PLAIN | {"slackBusesIds": buses.bus_id[slack_bus]},
    )
    if library.loadflow.run_ac(theirs, parameters)[0].status.name != "CONVERGED":
        return None
    buses = theirs.get_bus_breaker_view_buses().query("synchronous_component == 0").dropna()
    kv = theirs.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
    return (buses.v_mag / kv * np.exp(1j * np.radians(buses.v_angle))).to_dict()


def their_id(bus):
    return bus.source_id or bus.id


def distance(network, theirs, q_limits=False):
    """The largest difference of a complex voltage, in pu; None if PowSyBl finds no solution."""
    grid = grid_of(network)
    point = solve_ac(grid, q_limits=q_limits)
    ours = dict(zip(map(their_id, network.buses), point.voltage, strict=False))
    main = theirs.get_bus_breaker_view_buses().query("synchronous_component == 0").index
    slacks = [their_id(network.buses[k]) for k in grid.generators.bus[balancing(grid)]]
    slack = next(bus for bus in slacks if bus in main)
    if (found := their_voltages(theirs, slack, q_limits)) is None:
        return None
    turn = np.exp(1j * np.angle(ours[slack] / found[slack]))
    return max(abs(ours[bus] - voltage * turn) for bus, voltage in found.items() if bus in ours)


def balancing(grid):
    return bus_types_of(grid, topology_of(grid)).balancing
