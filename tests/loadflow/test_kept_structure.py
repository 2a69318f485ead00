"""What a process keeps between requests never answers for a network that has changed."""

import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.loadflow import solve_ac
from gridward.network import grid_of
from tests.networks import line, two_buses


def measurements(case):
    return list(Client().simulate_readings(network=case, exact=True).measurements)


def test_an_estimate_follows_a_changed_impedance_and_changed_meters():
    case = two_buses()
    for x_pu, vm_pu in ((0.1, 0.994936), (0.3, 0.948683)):  # cos d, where sin 2d = 2 P X.
        case.lines[0].x_pu = x_pu
        found = Client().estimate(network=case, measurements=measurements(case))
        assert found.buses[1].vm_pu == pytest.approx(vm_pu, abs=1e-6)
    powers = [m for m in measurements(case) if m.quantity != "vm_pu"]
    with pytest.raises(NoSolutionError, match="No voltage can be observed"):
        Client().estimate(network=case, measurements=powers)


def test_an_estimate_of_a_case_with_a_link_solves_back_to_itself():
    case = two_buses()
    case.hvdc_links.add(from_bus="a", to_bus="b", p_mw=40, line_commutated=True)
    found = Client().estimate(network=case, measurements=measurements(case), include_state=True)
    case.state.CopyFrom(found.state)
    assert solve_ac(grid_of(case)).flow_from[0].real == pytest.approx(0.6, abs=1e-6)


def test_a_kept_ordering_serves_other_impedances():
    case = two_buses()
    case.lines.add(**line("a", "b", 0.15))
    solve_ac(grid_of(case))
    case.lines[1].out_of_service = True
    assert solve_ac(grid_of(case)).vm[1] == pytest.approx(0.994936, abs=1e-6)


def test_tables_that_stay_as_they_were_follow_buses_that_change():
    case = two_buses()
    assert grid_of(case).loads.bus.tolist() == [1]
    case.buses[0].id, case.buses[1].id = "b", "a"
    assert grid_of(case).loads.bus.tolist() == [0]
    case.buses[0].id = "c"
    with pytest.raises(InvalidInputError, match='bus "b" is not among the buses'):
        grid_of(case)
