"""Small grids whose behaviour is known without any simulator."""

import numpy as np
import pytest

from gridward.devices import linearise
from gridward.dynamics.simulation import simulate
from gridward.dynamics.verdict import COLLAPSE, STABLE
from gridward.formats import read_network
from gridward.formats.psse.dyr import add_dynamics
from gridward.network import grid_of
from gridward.v1.dynamics_pb2 import DynamicScenario
from tests.networks import line, network, slack, two_buses
from tests.support import reference_case

TWO_AXIS = "'TWOAXIS' 1 6.857 0.885 3.5 0 1.536 1.494 0.297 0.621 0.003 /\n"
CLASSICAL = "g 'CLASSICAL' 1 4 0 0 0.3 /\n"


@pytest.fixture
def modelled(tmp_path):
    def attach(case, records, **options):
        (tmp_path / "models.dyr").write_text(records)
        add_dynamics(case, tmp_path / "models.dyr", **options)
        return grid_of(case)

    return attach


def one_machine():
    """80 MW through two lines of 0.4 pu to an infinite bus."""
    generators = [slack("i"), {"bus": "g", "p_mw": 80}]
    return network("gi", lines=[line("g", "i", 0.4), line("g", "i", 0.4)], generators=generators)


def run(grid, **scenario):
    return simulate(grid, DynamicScenario(**scenario))


def test_an_unloaded_island_speeds_up_at_pm_over_2h_and_settles_on_its_droop(modelled):
    trips = [{"element": f"branch:g:i:{k}", "at_s": 1} for k in (1, 2)]
    free = run(modelled(one_machine(), CLASSICAL), until_s=3, trips=trips).outcome
    assert free.verdict == STABLE
    # The solver stops at 1e-5 pu, which over the window of 0.5 s is 0.001 Hz/s.
    assert free.rocof_hz_per_s == pytest.approx(50 * 0.8 / 8, abs=0.001)
    governed = modelled(one_machine(), CLASSICAL + "g 'SIMPLEGOV' 1 0.05 0 1e-5 /")
    speed = run(governed, until_s=10, trips=trips).samples["speed_pu:g:1"]
    assert speed[-1] == pytest.approx(1 + 0.05 * 0.8, abs=1e-6)


def test_a_bus_goes_dead_behind_an_open_switch_and_comes_back(modelled):
    case = two_buses()
    case.buses.add(id="c")
    case.switches.add(from_bus="b", to_bus="c")
    case.loads[0].bus = "c"
    grid = modelled(case, "c 'ZIPLOAD' 1 100 0 100 0 /")
    off, on = ([{"element": "branch:b:c", "at_s": at}] for at in (1, 3))
    result = run(grid, until_s=5, trips=off, closes=on, sample_s=0.5)
    vm = result.samples["vm_pu:c"]
    assert vm == pytest.approx(vm[0] * np.array([1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 1]), abs=1e-6)
    assert result.outcome.verdict == STABLE


@pytest.mark.parametrize(("added_mw", "verdict"), [(300, STABLE), (450, COLLAPSE)])
def test_a_recovering_load_collapses_only_beyond_the_nose_at_500_mw(modelled, added_mw, verdict):
    ramp = {"element": "load:b", "at_s": 1, "p_mw": added_mw, "over_s": 10}
    grid = modelled(two_buses(), "b 'RECOVERYLOAD' 1 1 0 /")
    result = run(grid, until_s=40, load_changes=[ramp], channels=["load_mw"])
    assert result.outcome.verdict == verdict
    drawn = result.samples["load_mw:b:1"].max()
    assert drawn == pytest.approx(min(100 + added_mw, 500), abs=0.01)


def test_a_step_in_vref_moves_the_voltage_by_the_linear_gain(modelled):
    grid = modelled(one_machine(), f"g {TWO_AXIS} g 'STATICEXC' 1 0.015 20 -6 7 /")
    a, b, c, d = linearise(grid).state_space([("gen:g:1", "vref")], [("bus:g", "vm")])
    step = {"element": "gen:g", "at_s": 0, "setpoint": "vref", "by_pu": 0.001}
    vm = run(grid, until_s=30, setpoint_steps=[step]).samples["vm_pu:g"]
    assert vm[-1] - vm[0] == pytest.approx(
        0.001 * (d - c @ np.linalg.solve(a, b)).item(), rel=0.005
    )


@pytest.mark.parametrize(("far", "stalls"), [("2", False), ("3", True)])
def test_the_published_motor_stalls_only_if_line_3_5_is_lost(modelled, far, stalls):
    case = read_network(reference_case("six-bus-motor/six_bus_motor.m"))
    case.frequency_hz = 50
    records = f"""6 {TWO_AXIS} 6 'STATICEXC' 1 0.015 200 -6.4 7 /
        6 'SIMPLEGOV' 1 0.05 0.2 0.3 /
        4 'MOTOR' 1 100 100 0.031 0.1 3.2 0.018 0.18 0.7 1 0 /
        4 'TAPCHANGER' 1 3 0.98 0.01 0 3 0.01 0.8 1.2 /"""
    fault = {"bus": "5", "on_s": 60, "off_s": 60.06, "trip": [f"branch:{far}:5"]}
    result = run(modelled(case, records), until_s=100, faults=[fault], sample_s=1)
    vm = result.samples["vm_pu:4"]
    assert vm[[0, 59]] == pytest.approx([0.865, 0.972], abs=0.001)
    assert result.outcome.verdict == (COLLAPSE if stalls else STABLE)
    assert stalls or vm[-1] == pytest.approx(0.979, abs=0.001)
