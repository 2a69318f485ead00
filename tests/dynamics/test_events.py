"""Events and verdicts, against closed forms."""

import json

import numpy as np
import pytest

from gridward.client import Client
from gridward.dynamics.service import HANDLERS
from gridward.errors import CancelledError
from gridward.formats import read_network
from gridward.messages import columns_of
from gridward.v1 import dynamics_pb2 as api
from tests.networks import line, network, slack
from tests.oscillation.systems import classical, model, one_machine
from tests.remedial.splitting import in_parts
from tests.support import EXAMPLES, gridward

client = Client()
NEWTON_TOLERANCE = 1e-5
TWO_AREA = EXAMPLES / "two-area" / "two_area.raw", EXAMPLES / "two-area" / "two_area.dyr"


def run(case, **scenario):
    result = client.simulate(network=case, scenario=scenario)
    return result, {name: np.array(values) for name, values in columns_of(result.series).items()}


def equal_area_time():
    """For `one_machine`, with a fault at its terminals that takes all of its power."""
    terminal = np.exp(1j * np.arcsin(0.8 * 0.2))
    start = np.angle(terminal + 0.3 * (terminal - 1) / 0.2)
    critical = np.arccos((np.pi - 2 * start) * np.sin(start) - np.cos(start))
    return np.sqrt(4 * 3.5 * (critical - start) / (100 * np.pi * 0.8))


def test_one_machine_has_the_equal_area_clearing_time_within_a_millisecond():
    result = client.clearing_time(
        network=one_machine(d=0), scenario={"faults": [{"bus": "g", "on_s": 0.1}]}
    )
    assert (result.survived_s, result.failed_s) == pytest.approx([equal_area_time()] * 2, abs=1e-3)


def test_steps_land_on_event_times_so_a_faulted_rotor_gains_exactly_its_speed():
    _, samples = run(
        one_machine(d=0),
        until_s=1,
        faults=[{"bus": "g", "on_s": 0.1234, "off_s": 0.2001, "x_pu": 1e-9}],
    )
    at_clearing = samples["speed_pu:g:1"][samples["time_s"] == 0.2001]
    assert at_clearing == pytest.approx([1 + 0.8 / 7 * (0.2001 - 0.1234)], abs=1e-9)


def test_a_fault_held_too_long_loses_synchronism_and_an_early_stop_ends_the_run_there():
    fault = {"bus": "g", "on_s": 0.1, "off_s": 0.15 + equal_area_time()}
    result, samples = run(one_machine(d=0), until_s=5, faults=[fault], stop_early=True)
    outcome, angle = result.outcome, samples["angle_deg:g:1"]
    assert (outcome.verdict, outcome.place) == (
        api.STABILITY_VERDICT_LOSS_OF_SYNCHRONISM,
        "gen:g:1",
    )
    assert outcome.time_s == outcome.end_s == pytest.approx(samples["time_s"][-1])
    assert angle[-2] - angle[0] <= 180 < angle[-1] - angle[0]


def test_a_fault_along_a_line_is_a_fault_at_a_bus_placed_there():
    divided = one_machine(xl=0.05)
    divided.buses.add(id="m")
    divided.lines[0].to_bus = "m"
    divided.lines.add(**line("m", "i", 0.15))
    times = {"on_s": 0.1, "off_s": 0.2, "x_pu": 0.02}
    _, at_bus = run(divided, until_s=2, faults=[{"bus": "m", **times}])
    _, on_line = run(
        one_machine(), until_s=2, faults=[{"line": "branch:i:g", "at_pct": 75, **times}]
    )
    assert on_line["speed_pu:g:1"] == pytest.approx(at_bus["speed_pu:g:1"], abs=1e-7)


def island(**more):
    """One machine of H = 5 s and its 50 MW of constant-power load, tied to a dead-end feeder."""
    load = {
        "bus": "a",
        "p_mw": 50,
        "dynamics": [
            model("ZIPLOAD", p_power_pct=100, p_current_pct=0, q_power_pct=100, q_current_pct=0)
        ],
    }
    unit = slack("a", dynamics=classical(5, 0.1) + more.pop("controls", []))
    return network("ab", lines=[line("a", "b")], generators=[unit], loads=[load], **more)


def test_a_load_step_gives_the_rate_of_change_that_inertia_sets():
    result, _ = run(
        island(), until_s=2, load_changes=[{"element": "load:a", "at_s": 1, "p_mw": 10}]
    )
    assert result.outcome.rocof_hz_per_s == pytest.approx(-50 * 0.1 / 10, rel=1e-4)
    assert (result.outcome.frequency_nadir_hz, result.outcome.nadir_time_s) == pytest.approx(
        (49.5, 2), rel=1e-5
    )


def test_a_load_ramp_slows_the_rotor_along_a_parabola():
    _, samples = run(
        island(), until_s=2, load_changes=[{"element": "load:a", "p_mw": 10, "over_s": 2}]
    )
    assert samples["speed_pu:a:1"] == pytest.approx(
        1 - 0.05 * samples["time_s"] ** 2 / 20, abs=NEWTON_TOLERANCE
    )


def governor(vmax=1, t1=0.2):
    return [model("TGOV1", r=0.05, t1=t1, vmax=vmax, vmin=0, t2=0, t3=0, dt=0)]


@pytest.mark.parametrize("t1", [0.2, 1e-6, 0], ids=["slow", "stiff", "algebraic"])
def test_a_governor_settles_on_its_droop_whatever_its_time_constant(t1):
    step = {"element": "gen:a", "at_s": 0.5, "setpoint": "pref", "by_pu": 0.1}
    _, samples = run(
        island(controls=governor(t1=t1)),
        until_s=10,
        setpoint_steps=[step],
        channels=["speed_pu", "pm_mw"],
    )
    assert samples["speed_pu:a:1"][-1] == pytest.approx(1.005, abs=1e-6)
    if t1 < 0.01:
        after = samples["time_s"] > 0.52
        expected = 50 + 10 * np.exp(-2 * (samples["time_s"][after] - 0.5))
        assert samples["pm_mw:a:1"][after] == pytest.approx(expected, abs=0.1)


def test_a_valve_at_its_limit_does_not_wind_up():
    steps = [
        {"element": "gen:a", "at_s": at, "setpoint": "pref", "by_pu": by}
        for at, by in [(0, 1), (2, -1)]
    ]
    _, samples = run(
        island(controls=governor(vmax=0.55)), until_s=2.1, setpoint_steps=steps, channels=["pm_mw"]
    )
    power, time = samples["pm_mw:a:1"], samples["time_s"]
    assert power[(time > 0.1) & (time <= 2)] == pytest.approx(55)
    assert power[time > 2][0] < 54.5


def test_a_bus_that_is_cut_off_goes_dead_and_comes_back_when_closed():
    events = {
        "trips": [{"element": "branch:a:b", "at_s": 0.2}],
        "closes": [{"element": "branch:a:b", "at_s": 0.5}],
    }
    result, samples = run(island(), until_s=2.6, sample_s=0.2, channels=["vm_pu:b"], **events)
    assert list(samples) == ["time_s", "vm_pu:b"]
    assert samples["vm_pu:b"] == pytest.approx([1, 1, 0] + [1] * 11)
    assert result.outcome.verdict == api.STABILITY_VERDICT_STABLE


def test_two_islands_that_drift_apart_have_not_lost_synchronism():
    result, samples = run(one_machine(d=0), until_s=3, trips=[{"element": "branch:g:i", "at_s": 1}])
    assert samples["speed_pu:g:1"][-1] == pytest.approx(1 + 2 * 0.8 / 7)
    assert result.outcome.verdict == api.STABILITY_VERDICT_STABLE
    assert "2 islands" in result.events[-1].what


def test_a_tripped_unit_leaves_its_load_to_the_other():
    case = island()
    case.generators.add(bus="b", p_mw=20, dynamics=classical(3, 0.1))
    result, _ = run(case, until_s=2, trips=[{"element": "gen:b", "at_s": 1}])
    assert result.outcome.rocof_hz_per_s == pytest.approx(-50 * 0.2 / 10, rel=1e-4)


@pytest.mark.parametrize(("q_mvar", "verdict"), [(300, "SLOW_RECOVERY"), (600, "VOLTAGE_COLLAPSE")])
def test_a_voltage_that_stays_low_is_named_with_its_bus_and_time(q_mvar, verdict):
    """A reactor of 3 or 6 pu behind 0.1 pu leaves 77% or 62.5%."""
    case = island(
        sources=[{"bus": "a"}], shunts=[{"bus": "b", "q_mvar": -q_mvar, "out_of_service": True}]
    )
    result, _ = run(case, until_s=5, closes=[{"element": "shunt:b", "at_s": 1}])
    outcome = result.outcome
    assert outcome.verdict == api.StabilityVerdict.Value(f"STABILITY_VERDICT_{verdict}")
    assert (outcome.place, outcome.time_s, outcome.lowest_vm_pu) == (
        "bus:b",
        1,
        pytest.approx(1 / (1 + q_mvar / 1000)),
    )


def test_a_fault_list_comes_back_worst_first_however_it_is_split():
    lengths = np.array([0.2, 1.3, 0.6, 2]) * equal_area_time()
    faults = [
        {"name": str(k), "bus": "g", "on_s": 0.1, "off_s": 0.1 + length}
        for k, length in enumerate(lengths)
    ]
    request = api.RankFaultsRequest(network=one_machine(), scenario={"faults": faults})
    result = client.run(request)
    assert [row.name for row in result.faults] == ["3", "1", "2", "0"]
    assert in_parts(HANDLERS["RankFaults"], request, 3) == result


def test_cancelling_stops_the_solver():
    seen = []

    def cancel_early(fraction, _):
        seen.append(fraction)
        if fraction > 0:
            raise CancelledError

    with pytest.raises(CancelledError):
        client.run(
            api.SimulateRequest(network=read_network(*TWO_AREA), scenario={"until_s": 10_000}),
            cancel_early,
        )
    assert max(seen) < 0.01


def test_a_scenario_file_and_options_add_up(tmp_path):
    (tmp_path / "s.yaml").write_text("until_s: 9\nfaults:\n  - {bus: 8, on_s: 0.5, off_s: 0.6}\n")
    case = (TWO_AREA[0], "--dyr", TWO_AREA[1])
    options = ("--scenario", tmp_path / "s.yaml", "--trip", "branch:7:8:2,0.6", "--until", 2)
    result = json.loads(gridward("simulate", *case, *options, "--json").stdout)
    assert [event["what"] for event in result["events"]] == [
        "Fault at bus 8",
        "Fault at bus 8 is cleared",
        "branch:7:8:2 trips",
    ]
    assert result["outcome"]["end_s"] == 2
    assert (
        'bus "88"' in gridward("simulate", *case, "--fault", "88,1,2", "--until", 3, code=2).stderr
    )
    assert (
        "BUS,ON_S,OFF_S"
        in gridward("simulate", *case, "--fault", "8,1", "--until", 3, code=2).stderr
    )
