"""Small cases on which a simulator easily departs from PSS/E, or refuses what that would run."""

import json
from pathlib import Path

import numpy as np
import pytest

from gridward.client import Client
from gridward.devices import starting_point
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.scenario import read_scenario
from gridward.loadflow import solve_ac
from gridward.messages import columns_of
from gridward.network import grid_of
from gridward.network.state import state_of
from gridward.v1.common_pb2 import SWING_EQUATION_POWER
from tests.support import gridward

client = Client()
DATA = Path(__file__).parent / "data"
AT_REST = {"until_s": 0.5}
FAULT_AT_1 = {"faults": [{"bus": "1", "on_s": 0.1}]}


def case(folder, raw="case", dyr="case", **options):
    return read_network(DATA / folder / f"{raw}.raw", DATA / folder / f"{dyr}.dyr", **options)


def stepped(folder, channel, time_s, **settings):
    scenario = read_scenario(DATA / folder / "step.yaml")
    scenario.MergeFrom(type(scenario)(**settings))
    series = columns_of(client.simulate(network=case(folder), scenario=scenario).series)
    return np.interp(time_s, series["time_s"], series[channel])


def clearing_ms(network):
    return 1000 * client.clearing_time(network=network, scenario=FAULT_AT_1).survived_s


def test_a_generator_that_is_stored_at_its_reactive_limit_starts_there():
    network = case("start-ignores-q-limits")
    run = client.simulate(network=network, scenario=AT_REST | {"channels": ["q_mvar:1"]})
    assert columns_of(run.series)["q_mvar:1:1"][-1] == pytest.approx(-6.5, abs=0.05)
    assert not run.warnings
    mode = client.modes(network=network, swing_equation=SWING_EQUATION_POWER).modes[0]
    assert (round(mode.frequency_hz, 2), round(mode.damping_pct, 1)) == (1.69, 9.3)


def test_waveforms_start_from_that_state_too():
    network = case("start-ignores-q-limits")
    result = client.short_circuit(network=network, bus="1", type="FAULT_TYPE_THREE_PHASE")
    generator, stored = network.generators[0], network.buses[0].vm_pu
    generator.control, generator.q_mvar = 2, generator.q_min_mvar
    assert abs(stored - generator.vm_setpoint_pu) > 0.01
    fixed = client.short_circuit(network=network, bus="1", type="FAULT_TYPE_THREE_PHASE")
    assert result.currents_ka == pytest.approx(fixed.currents_ka)


def test_a_case_that_was_stored_beyond_its_reactive_limits_starts_there_and_says_so():
    network = case("start-ignores-q-limits")
    limit, network.generators[0].q_min_mvar = network.generators[0].q_min_mvar, -999
    free = starting_point(grid_of(network))
    for bus, vm, va in zip(network.buses, free.vm, np.degrees(free.va), strict=True):
        bus.vm_pu, bus.va_deg = vm, va
    network.generators[0].q_min_mvar = limit
    (warning,) = client.simulate(network=network, scenario=AT_REST).warnings
    assert "beyond their reactive limits: gen:1:1 by 40." in warning


def test_a_start_that_is_not_the_stored_state_is_said_first():
    network = case("start-ignores-q-limits")
    network.generators[0].p_mw += 20
    assert "not the state that the case stores" in client.modes(network=network).warnings[0]
    (warning,) = client.simulate(network=network, scenario=AT_REST).warnings
    assert "not the state that the case stores. Bus 1" in warning


def test_the_turbines_power_over_the_speed_is_its_torque_unless_the_textbook_is_asked_for():
    asked = "swing-power-as-torque", "p_mw:1:1", 2.25
    assert stepped(*asked) == pytest.approx(90.091, abs=0.002)
    assert stepped(*asked, swing_equation=SWING_EQUATION_POWER) == pytest.approx(90.194, abs=0.002)


def test_a_dc_exciter_with_no_ke_starts_at_a_tenth_of_its_ceiling():
    assert stepped("dc-exciter-ke-zero", "vm_pu:1", 10) == pytest.approx(1.01979, abs=2e-5)


def test_the_limits_of_exdc2_fall_with_the_voltage_as_those_of_esdc2a_do():
    exdc2, esdc2a = (case("exdc2-limits", dyr=name) for name in ("exdc2", "esdc2a"))
    assert clearing_ms(exdc2) == clearing_ms(esdc2a)


def test_a_generators_own_step_up_acts_as_one_in_the_network():
    own, outside = (clearing_ms(case("step-up-xt", raw)) for raw in ("case", "same"))
    assert (own, outside) == pytest.approx((180.2, 180.2), abs=0.05)


def test_a_machine_behind_its_own_off_nominal_step_up_swings_as_behind_a_transformer():
    own = case("swing-power-as-torque")
    unit = own.generators[0]
    unit.base_mva, unit.r_step_up_pu, unit.x_step_up_pu, unit.step_up_ratio = 125, 0.01, 0.1, 1.05
    point, z = starting_point(grid_of(own)), (0.01 + 0.1j) / 1.25
    current = 1.05 * (point.generation[0] / point.voltage[0]).conjugate()
    terminal = point.voltage[0] / 1.05 + z * current

    outside = case("swing-power-as-torque")
    outside.buses.add(id="t")
    outside.transformers.add(from_bus="1", to_bus="t", r_pu=z.real, x_pu=z.imag, ratio=1.05)
    unit = outside.generators[0]
    unit.bus, unit.base_mva, unit.regulated_bus = "t", 125, ""
    unit.vm_setpoint_pu, unit.p_mw = abs(terminal), 100 * (terminal * current.conjugate()).real
    fault = {"bus": "1", "on_s": 0.1, "off_s": 0.15, "x_pu": 0.1}
    scenario = {"until_s": 3, "faults": [fault], "channels": ["efd_pu", "p_mw"]}
    first, second = (
        np.array(list(columns_of(client.simulate(network=n, scenario=scenario).series).values()))
        for n in (own, outside)
    )
    assert first == pytest.approx(second, abs=1e-3)


def test_an_ideal_source_behind_its_own_step_up_has_that_reactance():
    found = []
    for x_source_pu, x_step_up_pu in ((0, 100), (100, 0)):
        network = case("start-ignores-q-limits")
        network.generators[1].x_source_pu = x_source_pu
        network.generators[1].x_step_up_pu = x_step_up_pu
        found.append(client.modes(network=network).modes[0].imag)
    assert found[0] == pytest.approx(found[1], rel=1e-6)


def test_a_simulation_starts_from_the_state_that_comes_with_the_network():
    network = case("start-ignores-q-limits")
    free = solve_ac(grid_of(network))
    network.state.CopyFrom(state_of(free.grid, free.voltage, free.generation, free.q_limit))
    run = client.simulate(network=network, scenario=AT_REST | {"channels": ["vm_pu:1"]})
    assert columns_of(run.series)["vm_pu:1"][-1] == pytest.approx(1)


@pytest.mark.parametrize("dyr", ["sum-0.4", "sum-1"])
def test_a_turbines_fractions_are_scaled_to_add_up_to_one(dyr):
    scenario = {"until_s": 20, "trips": [{"element": "gen:1:2", "at_s": 1}]}
    run = client.simulate(network=case("ieeeg1-fractions", dyr=dyr), scenario=scenario)
    assert ("scaled to add up to 1" in " ".join(run.notes)) == (dyr == "sum-0.4")
    if dyr == "sum-0.4":
        assert run.outcome.frequency_nadir_hz == pytest.approx(49.63, abs=0.005)


@pytest.mark.parametrize(
    ("dyr", "noted"),
    [
        ("absent", "does not have are passed over: gen:9:1 (line 3)"),
        ("off", "not running are passed over: gen:3:1"),
        ("noexciter", "gen:1:1 IEEEST: it has nothing to act on"),
        ("genroe", "infinite buses: gen:2:1"),
    ],
)
def test_a_record_that_cannot_affect_the_result_is_noted_and_passed_over(dyr, noted):
    run = client.simulate(network=case("dyr-spare-records", dyr=dyr), scenario=AT_REST)
    assert run.outcome.summary == "Stable."
    assert noted in " ".join(run.notes)


def test_a_converter_may_have_no_lag_and_breakpoints_that_it_never_reaches():
    fault = {"bus": "1", "on_s": 0.1, "off_s": 0.2, "x_pu": 0.2}
    scenario = {"until_s": 3, "faults": [fault], "channels": ["p_mw:1"]}
    run = client.simulate(network=case("regca1-ranges"), scenario=scenario)
    power = columns_of(run.series)["p_mw:1:1"]
    assert run.outcome.summary == "Stable."
    assert min(power) < 0.9 * power[0]
    assert power[-1] == pytest.approx(power[0], rel=1e-5)


def test_a_user_model_of_a_bus_has_no_id_before_its_name():
    with pytest.raises(InvalidInputError, match=r"unknown models:\s+PLNTBU1 \(line 3\)"):
        case("usrbus-misnamed")


def test_the_commands_take_the_textbooks_swing_equation():
    folder = DATA / "start-ignores-q-limits"
    files = folder / "case.raw", "--dyr", folder / "case.dyr"
    done = gridward("modes", *files, "--swing-equation", "power", "--json")
    assert round(json.loads(done.stdout)["modes"][0]["damping_pct"], 1) == 9.3
    folder = DATA / "exdc2-limits"
    files = folder / "case.raw", "--dyr", folder / "esdc2a.dyr"
    done = gridward("clearing-time", *files, "--at", 1, "--swing-equation", "power")
    assert "155.8 ms" in done.stdout
