"""Taps, shunts, phase shifters, a shared slack and area interchange."""

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.loadflow import solve_ac
from gridward.network import grid_of
from gridward.v1 import powerflow_pb2 as api
from gridward.v1.network_pb2 import FlowControls
from tests.loadflow.open_load_flow import OpenLoadFlow
from tests.networks import line, network, slack, two_buses
from tests.support import EXAMPLES, gridward, peer, reference_case

pytestmark = pytest.mark.filterwarnings("ignore")
CHANGER = {"ratio_min": 0.9, "ratio_max": 1.1, "positions": 17, "vm_min_pu": 1, "vm_max_pu": 1.014}


def solved(case, q_limits=False, **controls):
    asked = {"include_network": True, "include_state": True, "q_limits": q_limits}
    return Client().powerflow(network=case, controls=FlowControls(**controls), **asked)


def voltages(result):
    return np.array([bus.vm_pu * np.exp(1j * np.radians(bus.va_deg)) for bus in result.buses])


def substation(circuits=1, **changer):
    return network(
        "abcd",
        lines=[line("a", "b", 0.05, r_pu=0.01), line("c", "d", 0.04, r_pu=0.02)],
        transformers=[line("b", "c", 0.08, tap_changer=CHANGER | changer)] * circuits,
        generators=[slack("a", vm_setpoint_pu=1.02)],
        loads=[{"bus": "d", "p_mw": 80, "q_mvar": 35}],
    )


def banked(**switching):
    case = two_buses(100, 60)
    blocks = {"step_mvar": [10], "steps": [12], "vm_min_pu": 0.995, "vm_max_pu": 1.006}
    case.shunts.add(bus="b", switching=blocks | switching)
    return case


def two_areas():
    """The ties have no losses, so it does not matter where they are metered."""
    case = network(
        "abcd",
        lines=[
            line("a", "b", r_pu=0.02),
            line("c", "d", r_pu=0.02),
            line("b", "c"),
            line("a", "d"),
        ],
        generators=[
            slack("a", p_mw=50, p_max_mw=400),
            {"bus": "c", "p_mw": 40, "p_max_mw": 200},
            {"bus": "d", "p_mw": 55, "p_max_mw": 60},
        ],
        loads=[{"bus": "b", "p_mw": 180, "q_mvar": 20}, {"bus": "d", "p_mw": 70}],
        areas=[{"id": "1", "export_mw": -80}, {"id": "2", "export_mw": 80}],
    )
    for bus, area in zip(case.buses, "1122", strict=True):
        bus.area = area
    return case


@pytest.mark.parametrize("circuits", [1, 2])
def test_taps_end_where_open_load_flow_puts_them(circuits):
    result = solved(case := substation(circuits), taps=True)
    mode = {"transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL"}
    theirs = OpenLoadFlow(case).solve(mode, transformer_voltage_control_on=True)
    assert 1 <= abs(theirs[2]) <= 1.014
    assert 1 <= result.buses[2].vm_pu <= 1.014
    assert np.ptp([row.after for row in result.controls]) < 0.0126
    assert abs(voltages(result) - OpenLoadFlow(result.network).solve()).max() < 1e-6
    assert circuits > 1 or abs(voltages(result) - theirs).max() < 1e-6


def test_a_switched_shunt_ends_where_open_load_flow_puts_it():
    theirs = OpenLoadFlow(banked()).solve(shunt_compensator_voltage_control_on=True)
    result = solved(banked(), shunts=True)
    assert abs(voltages(result) - theirs).max() < 1e-6
    assert [(row.before, row.after) for row in result.controls] == [(0, pytest.approx(70))]


def test_a_stepless_shunt_gives_what_the_load_and_the_line_draw():
    (row,) = solved(banked(continuous=True, vm_min_pu=1, vm_max_pu=1), shunts=True).controls
    assert row.after == pytest.approx(60 + 1000 * (1 - np.sqrt(0.99)), abs=0.011)


def test_a_phase_shifter_ends_where_open_load_flow_puts_it():
    case = two_buses(150, 20)
    steps = {"shift_min_deg": -10, "shift_max_deg": 10, "positions": 21}
    shifter = steps | {"p_min_mw": 105, "p_max_mw": 114}
    case.transformers.add(**line("a", "b", r_pu=0.005), phase_shifter=shifter)
    result = solved(case, phase_shifters=True)
    assert 105 <= result.branches[1].p_from_mw <= 114
    assert (
        abs(voltages(result) - OpenLoadFlow(case).solve(phase_shifter_regulation_on=True)).max()
        < 1e-6
    )


def test_a_shared_slack_is_open_load_flows():
    result = solved(two_areas(), distributed_slack=True)
    assert (
        abs(voltages(result) - OpenLoadFlow(two_areas()).solve(distributed_slack=True)).max() < 1e-6
    )
    limited = [row.element for row in result.controls if row.status == api.CONTROL_STATUS_AT_LIMIT]
    assert limited == ["gen:d:1"]


def test_area_interchange_is_open_load_flows():
    control = {"areaInterchangeControl": "true", "areaInterchangePMaxMismatch": "1e-6"}
    theirs = OpenLoadFlow(two_areas()).solve(control, distributed_slack=True)
    result = solved(two_areas(), area_interchange=True)
    assert abs(voltages(result) - theirs).max() < 1e-6
    assert result.branches[2].p_to_mw + result.branches[3].p_to_mw == pytest.approx(80, abs=1e-4)


def test_an_hvdc_link_counts_in_an_areas_export():
    case = two_areas()
    case.hvdc_links.add(from_bus="c", to_bus="b", p_mw=30)
    ties = solved(case, area_interchange=True, distributed_slack=True).branches[2:]
    assert ties[0].p_to_mw + ties[1].p_to_mw == pytest.approx(50, abs=1e-4)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_pandapowers_tap_controller_is_read_and_ends_at_the_same_tap(tmp_path, side):
    pp = peer("pandapower")
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, high)
    tap = {"tap_neutral": 0, "tap_pos": 1, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5}
    kind = {"tap_side": side, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(
        net, high, low, 40, 110, 20, 0.3, 16, 0, 0.5, 150, **tap, **kind
    )
    pp.create_load(net, low, 30, 14)
    peer("pandapower.control").DiscreteTapControl(net, 0, 1.0, 1.02)
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.runpp(net, run_control=True, numba=False)
    result = solved(read_network(tmp_path / "net.json"), taps=True)
    assert net.trafo.tap_pos[0] != 1
    assert result.buses[1].vm_pu == pytest.approx(net.res_bus.vm_pu[1], abs=1e-6)
    assert solve_ac(grid_of(result.network)).vm[1] == pytest.approx(net.res_bus.vm_pu[1], abs=1e-6)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["savnw/savnw.RAW", "texas-2000/ACTIVSg2000.RAW"])
def test_from_neutral_every_regulated_bus_is_in_band_or_its_device_at_a_limit(name, q_limits):
    case = read_network(reference_case(name))
    for transformer in case.transformers:
        transformer.ratio = 1 if transformer.HasField("tap_changer") else transformer.ratio
    for shunt in case.shunts:
        shunt.q_mvar *= not shunt.HasField("switching")
    grid = grid_of(solved(case, q_limits, taps=True, shunts=True).network)
    vm, checked = solve_ac(grid).vm, 0
    ratios, banks = abs(grid.branches.tap), grid.shunts.admittance.imag
    for devices, setting, on, raises in (
        (grid.taps, ratios, grid.branches.in_service, -1),
        (grid.switched_shunts, banks, grid.shunts.in_service, 1),
    ):
        for k in np.flatnonzero(devices.in_service & on[devices.row]):
            low, high = (
                vm[devices.bus[k]] - end[k] for end in (devices.band_min, devices.band_max)
            )
            ends = [devices.lowest[k], devices.highest[k]][::raises]
            if low < -2e-5 or high > 2e-5:
                assert setting[devices.row[k]] == pytest.approx(ends[bool(low < 0)])
            checked += 1
    assert checked == (2 if "savnw" in name else 149)


@pytest.mark.parametrize(
    ("changer", "status", "note"),
    [
        ({"vm_max_pu": 1.004}, api.CONTROL_STATUS_BAND_TOO_NARROW, "a step is wider"),
        ({"regulated_bus": "a"}, api.CONTROL_STATUS_NO_EFFECT, "cannot affect"),
        ({"regulated_bus": "b"}, api.CONTROL_STATUS_NO_EFFECT, "cannot affect"),
    ],
)
def test_a_tap_that_cannot_do_its_work_is_named_and_left_fixed(changer, status, note):
    result = solved(substation(**changer), taps=True)
    assert [(row.status, row.after) for row in result.controls] == [(status, 1)]
    assert any(note in text and "branch:b:c:1" in text for text in result.notes)


def test_a_shunt_whose_band_is_below_a_taps_ends_at_its_limit():
    case = substation(vm_min_pu=1, vm_max_pu=1.014)
    switching = {"step_mvar": [40], "steps": [1], "vm_min_pu": 0.99, "vm_max_pu": 0.995}
    case.shunts.add(bus="c", switching=switching)
    result = solved(case, taps=True, shunts=True)
    assert 1 <= result.buses[2].vm_pu <= 1.014
    assert result.controls[1].status == api.CONTROL_STATUS_AT_LIMIT


def test_a_shunt_that_hunts_is_named():
    """A generator holds the bus on one side of the band, but lets go once the shunt is in."""
    case = banked(step_mvar=[30], steps=[1], vm_min_pu=1.003, vm_max_pu=1.004)
    case.generators.add(bus="b", q_min_mvar=64, q_max_mvar=100, p_max_mw=1)
    result = solved(case, q_limits=True, shunts=True)
    assert result.controls[0].status == api.CONTROL_STATUS_HUNTING
    assert any("hunted" in text and "shunt:b:1" in text for text in result.notes)


def test_a_state_carries_the_positions_and_leaves_the_data():
    case = substation()
    case.shunts.add(bus="d", switching={"step_mvar": [5], "vm_min_pu": 1, "vm_max_pu": 1.1})
    result = solved(case, taps=True, shunts=True)
    case.state.CopyFrom(result.state)
    assert (case.transformers[0].ratio, list(case.state.shunt_q_mvar)) == (0, [5])
    assert solve_ac(grid_of(case)).voltage == pytest.approx(voltages(result), abs=1e-9)


def test_a_regulated_p_v_curve_ends_at_the_nose_of_the_whole_bank():
    """Behind a susceptance B the source is 1 / (1 - B X) pu, and P is at most 1 / 2X (1 - B X)."""
    case = banked()
    case.loads[0].q_mvar = 0
    result = Client().pv_curve(network=case, controls=FlowControls(shunts=True))
    assert result.max_load_factor == pytest.approx(5 / (1 - 0.12), abs=1e-3)


def test_an_hvdc_link_fails_as_a_whole():
    case = two_buses()
    case.hvdc_links.add(from_bus="a", to_bus="b", p_mw=30, loss_pct=10)
    grid = grid_of(case)
    assert solve_ac(grid).flow_from[0].real == pytest.approx(0.73)
    assert grid.outage("gen:b:dc1", "") == grid.outage("hvdc:b:a", "") == grid.single_outages()[-1]
    assert grid.equipment_names(grid.single_outages()[-1]) == ["hvdc:a:b:1"]


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (substation(ratio_min=1.2), r"transformers\[0\]: its tap_changer needs a ratio_min"),
        (substation(regulated_bus="x"), r'transformers\[0\]: bus "x" is not among'),
        (banked(steps=[1, 2]), r"shunts\[0\]: its switching needs"),
    ],
)
def test_a_device_with_impossible_data_is_refused(case, cause):
    with pytest.raises(InvalidInputError, match=cause):
        grid_of(case)


def test_the_command_says_when_a_control_has_nothing_to_move():
    flags = "--taps", "--shunts", "--phase-shifters", "--distributed-slack", "--area-interchange"
    shown = gridward("powerflow", EXAMPLES / "two-area" / "two_area.raw", *flags).stdout
    assert "The case has no tap changer on automatic control." in shown
    assert "slack share" in shown
