"""The power flow finds the operating point, or says why there is none."""

import json
from pathlib import Path

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import NoSolutionError
from gridward.formats import read_network
from gridward.loadflow import solve_ac
from gridward.network import grid_of
from gridward.powerflow.growth import grown, growth_of
from tests.networks import line, network, slack, two_buses
from tests.support import gridward, matpower_case

FAILURES = Path(__file__).parent / "failures"


def solved(name):
    return Client().powerflow(network=read_network(FAILURES / name))


@pytest.mark.parametrize("name", ["case", "no-shift"])
def test_a_transformers_150_degrees_change_no_magnitude(name):
    result = solved(f"shifted-transformer-false-root/{name}")
    assert result.buses[1].vm_pu == pytest.approx(1.0056, abs=5e-5)
    assert result.losses_mw == pytest.approx(0.044, abs=5e-4)


def test_shifts_that_add_up_to_a_whole_turn_drive_no_current():
    shifts = {"ab": 150, "bc": 150, "ac": -60}
    windings = [line(*ends, shift_deg=shift) for ends, shift in shifts.items()]
    point = solve_ac(grid_of(network("abc", transformers=windings, generators=[slack("a")])))
    assert point.voltage == pytest.approx(np.exp(-1j * np.radians([0, 150, 300])))


def test_a_matpower_dc_line_delivers_its_power_less_its_losses():
    result = solved("matpower-dcline-pt/case.m")
    assert [unit.p_mw for unit in result.units] == pytest.approx([92.58, -50, 48.5], abs=5e-3)
    assert [bus.vm_pu for bus in result.buses] == pytest.approx([1, 1.01, 1])


def test_a_swing_bus_with_no_generator_supplies_its_island():
    bus = solved("swing-bus-without-unit/case.raw").buses[1]
    assert (bus.vm_pu, bus.va_deg) == pytest.approx((0.99499, -5.768), abs=2e-3)
    # V = cos d, where sin 2d = 2 P X.
    assert bus.vm_pu == pytest.approx(np.cos(np.arcsin(0.2) / 2), abs=1e-8)


@pytest.mark.parametrize("dc", [False, True])
def test_a_case_with_no_live_bus_is_not_solved(dc):
    case = two_buses()
    case.generators[0].out_of_service = True
    with pytest.raises(NoSolutionError, match="No bus is live"):
        Client().powerflow(network=case, dc=dc)


def test_a_failure_shows_the_readers_notes():
    error = gridward("powerflow", FAILURES / "divergence-hides-notes/case.raw", code=1).stderr
    assert "does not converge" in error
    assert "load bus (type 1) are out of service, as in PSS/E: gen:1:1 (300 MW)" in error


def test_a_start_on_the_lower_half_of_the_curve_ends_on_the_upper():
    case, lower = two_buses(480), np.pi / 2 - np.arcsin(0.96) / 2
    case.buses[1].vm_pu, case.buses[1].va_deg = np.cos(lower), -np.degrees(lower)
    assert case.buses[1].vm_pu == pytest.approx(0.6)
    assert solve_ac(grid_of(case)).vm[1] == pytest.approx(0.8)


def test_a_series_capacitor_does_not_pass_for_the_nose():
    lines = [line("a", "b", 0.2), line("b", "c", -0.1)]
    case = network("abc", lines=lines, generators=[slack("a"), {"bus": "c", "p_mw": 20}])
    assert not Client().powerflow(network=case).notes


@pytest.mark.parametrize("factor", [1.06, 1.17])
def test_reactive_limits_converge_where_continuation_does(factor):
    grid = grid_of(read_network(matpower_case("case2383wp")))
    point = solve_ac(grown(grid, growth_of(grid, []), factor - 1), q_limits=True)
    generators, q = grid.generators, point.generation.imag
    limited = generators.in_service & ~generators.slack
    assert (np.maximum(q - generators.q_max, generators.q_min - q)[limited] < 1e-6).all()
    off = (point.vm[generators.bus] - generators.vm_setpoint)[
        limited & (generators.q_min < generators.q_max)
    ]
    assert (off * point.q_limit[limited & (generators.q_min < generators.q_max)] < 1e-6).all()
    assert point.vm.min() > 0.6


def test_a_small_case_that_is_solved_without_the_compiler_gives_the_same():
    path = matpower_case("case30")
    shown = json.loads(gridward("powerflow", path, "--q-limits", "--json").stdout)
    point = solve_ac(grid_of(read_network(path)), q_limits=True)
    assert [bus["vm_pu"] for bus in shown["buses"]] == pytest.approx(point.vm, abs=1e-12)
