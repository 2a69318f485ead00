import numpy as np
import pytest

from gridward.errors import NoSolutionError
from gridward.loadflow import AcSolver, network_at, solve_ac, solve_dc
from gridward.network import grid_of
from gridward.v1.network_pb2 import Control
from tests.networks import line, network, slack, two_buses


def receiving_voltage(p, q, x, e=1.0):
    """The upper root of V^4 + (2 Q X - E^2) V^2 + X^2 (P^2 + Q^2) = 0."""
    b = e**2 - 2 * q * x
    return np.sqrt((b + np.sqrt(b**2 - 4 * x**2 * (p**2 + q**2))) / 2)


def test_a_load_behind_a_reactance_has_the_closed_form_voltage():
    point = solve_ac(grid_of(two_buses(200, 50)))
    assert point.vm[1] == pytest.approx(receiving_voltage(2, 0.5, 0.1), abs=1e-9)
    assert np.sin(-point.va[1]) == pytest.approx(2 * 0.1 / point.vm[1])
    assert point.flow_to[0] == pytest.approx(-2 - 0.5j)
    assert point.generation[0] == pytest.approx(point.flow_from[0])


def test_a_load_past_the_nose_is_refused_with_its_bus():
    with pytest.raises(NoSolutionError, match=r'does not converge.*bus "b"'):
        solve_ac(grid_of(two_buses(501)))


def test_impedance_and_current_loads_follow_the_voltage():
    case = two_buses(0)
    case.loads[0].q_impedance_mvar = 100
    assert solve_ac(grid_of(case)).vm[1] == pytest.approx(1 / 1.1)
    case.loads[0].q_impedance_mvar, case.loads[0].q_current_mvar = 0, 100
    assert solve_ac(grid_of(case)).vm[1] == pytest.approx(0.9)


@pytest.mark.parametrize("shift_deg", [0, 30, 150, -150])
def test_an_unloaded_transformer_gives_its_ratio_and_shift(shift_deg):
    transformer = line("a", "b", ratio=1.05, shift_deg=shift_deg)
    case = network("ab", transformers=[transformer], generators=[slack("a")])
    point = solve_ac(grid_of(case))
    assert (point.vm[1], np.degrees(point.va[1])) == pytest.approx((1 / 1.05, -shift_deg))


def test_a_source_is_a_voltage_behind_its_impedance():
    loads = [{"bus": "a", "p_mw": 200, "q_mvar": 50}]
    case = network("a", sources=[{"bus": "a", "vm_pu": 1.02, "x_pu": 0.1}], loads=loads)
    assert solve_ac(grid_of(case)).vm[0] == pytest.approx(receiving_voltage(2, 0.5, 0.1, 1.02))


def test_closed_switches_carry_the_load_and_an_open_one_leaves_it_dead():
    switches = [{"from_bus": "b", "to_bus": "c"}, {"from_bus": "c", "to_bus": "b"}]
    case = network(
        "abcd",
        lines=[line("a", "b")],
        switches=[*switches, {"from_bus": "c", "to_bus": "d", "open": True}],
        generators=[slack("a")],
        loads=[{"bus": "c", "p_mw": 100}, {"bus": "d", "p_mw": 7}],
    )
    point = solve_ac(grid_of(case))
    assert point.vm == pytest.approx([1, *[receiving_voltage(1, 0, 0.1)] * 2, 0])
    assert point.flow_from[1:] == pytest.approx([0.5, -0.5, 0])
    assert point.load == pytest.approx([1, 0])
    assert "dead: d." in point.notes[0]
    assert solve_dc(grid_of(case)).flow_from == pytest.approx([1, 0.5, -0.5, 0])


def test_an_island_without_a_slack_is_balanced_by_its_largest_unit():
    generators = [
        slack("a"),
        {"bus": "b", "p_mw": 10, "p_max_mw": 20},
        {"bus": "c", "p_max_mw": 90},
    ]
    loads = [{"bus": "a", "p_mw": 5}, {"bus": "b", "p_mw": 40}]
    point = solve_ac(
        grid_of(network("abc", lines=[line("b", "c")], generators=generators, loads=loads))
    )
    assert point.generation.real == pytest.approx([0.05, 0.1, 0.3])
    assert "gen:c:1" in point.notes[0]


@pytest.mark.parametrize(
    ("load_mvar", "shared"), [(20, [0.2, 0]), (75, [0.25, 0.5]), (130, [0.3, 1])]
)
def test_units_on_one_bus_keep_their_stored_outputs_and_reach_their_limits_together(
    load_mvar, shared
):
    case = two_buses(0, load_mvar)
    case.generators.add(bus="b", q_mvar=20, q_min_mvar=-10, q_max_mvar=30)
    case.generators.add(bus="b", q_min_mvar=0, q_max_mvar=100)
    case.generators.add(bus="b", q_mvar=0, control=Control.CONTROL_POWER)
    assert solve_ac(grid_of(case)).generation.imag[1:] == pytest.approx([*shared, 0])


def test_a_unit_at_its_reactive_limit_gives_up_its_voltage():
    case = two_buses(200, 80)
    case.generators.add(bus="b", q_min_mvar=-30, q_max_mvar=30)
    assert solve_ac(grid_of(case)).vm[1] == pytest.approx(1)
    point = solve_ac(grid_of(case), q_limits=True)
    assert point.vm[1] == pytest.approx(receiving_voltage(2, 0.5, 0.1))
    assert (point.generation[1].imag, point.q_limit[1]) == pytest.approx((0.3, 1))
    assert solve_ac(grid_of(network_at(point))).voltage == pytest.approx(point.voltage)


def test_a_unit_returns_from_its_limit_when_its_neighbour_stops_pushing():
    generators = [
        slack("a"),
        {"bus": "b", "vm_setpoint_pu": 1.0, "q_min_mvar": -20, "q_max_mvar": 20},
        {"bus": "c", "vm_setpoint_pu": 1.1, "q_min_mvar": -5, "q_max_mvar": 5},
    ]
    case = network("abc", lines=[line("a", "b"), line("b", "c")], generators=generators)
    point = solve_ac(grid_of(case), q_limits=True)
    assert list(point.q_limit) == [0, 0, 1]
    assert point.vm[1] == pytest.approx(1)


def test_units_that_hold_a_remote_bus_share_its_reactive_power_as_told():
    remote = {"regulated_bus": "b", "vm_setpoint_pu": 1.01}
    case = network(
        "abcd",
        lines=[line("a", "b"), line("c", "b"), line("d", "b", 0.05)],
        generators=[slack("a"), {"bus": "c", "q_share_pct": 25, **remote}, {"bus": "d", **remote}],
        loads=[{"bus": "b", "p_mw": 50, "q_mvar": 40}],
    )
    point = solve_ac(grid_of(case))
    assert point.vm[1] == pytest.approx(1.01)
    assert point.generation[2].imag == pytest.approx(4 * point.generation[1].imag)
    assert point.generation[1] == pytest.approx(point.flow_from[1])


def test_a_reused_solver_follows_outages_and_comes_back():
    case = two_buses(200)
    case.lines.add(**line("b", "a"))
    grid = grid_of(case)
    solver = AcSolver(grid)
    one_out = grid.switched([grid.element("branch:a:b:2", "outage")], False)
    for variant, x in [(grid, 0.05), (one_out, 0.1), (None, 0.05)]:
        assert solver.solve(variant).vm[1] == pytest.approx(receiving_voltage(2, 0, x))


def test_dc_flow_divides_by_reactance_and_a_phase_shifter_drives_a_loop_flow():
    case = two_buses(90)
    case.transformers.add(**line("a", "b", 0.1, ratio=2))
    assert solve_dc(grid_of(case)).flow_from.real == pytest.approx([0.6, 0.3])
    case.transformers[0].shift_deg = np.degrees(0.03)
    assert solve_dc(grid_of(case)).flow_from.real == pytest.approx([0.7, 0.2])


def test_a_grid_so_large_that_its_nodes_are_ordered_has_the_closed_form_voltages():
    """Spurs of two lines each, from the slack to a load, and a dead bus."""
    spurs, p = range(10_500), np.linspace(0.1, 2, 10_500)
    lines = [line(*ends, 0.05) for k in spurs for ends in (("a", f"m{k}"), (f"m{k}", f"e{k}"))]
    loads = [{"bus": f"e{k}", "p_mw": 100 * p[k], "q_mvar": 20} for k in spurs]
    buses = [*(f"{part}{k}" for part in "em" for k in spurs), "a", "dead"]
    case = network(buses, lines=lines, loads=loads, generators=[slack("a")])
    assert solve_ac(grid_of(case)).vm[: len(p)] == pytest.approx(receiving_voltage(p, 0.2, 0.1))
