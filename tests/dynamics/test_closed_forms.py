"""Small grids whose behaviour is known without any simulator."""

import re

import numpy as np
import pytest

from gridward.devices import linearise
from gridward.devices.models import MODELS
from gridward.dynamics.clearing import clearing_time
from gridward.dynamics.simulation import prepare, simulate
from gridward.dynamics.verdict import COLLAPSE, OUT_OF_STEP, STABLE
from gridward.errors import CancelledError, InvalidInputError
from gridward.formats import read_network
from gridward.formats.dyr import add_dynamics, dyr_text
from gridward.network import grid_of
from gridward.v1.dynamics_pb2 import DynamicScenario
from tests.networks import line, network, slack, two_buses
from tests.support import ROOT, reference_case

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
    units = [slack("i"), {"bus": "g", "p_mw": 80}]
    return network("gi", lines=[line("g", "i", 0.4), line("g", "i", 0.4)], generators=units)


def run(grid, **scenario):
    return simulate(grid, DynamicScenario(**scenario))


def test_one_machine_has_the_equal_area_clearing_time(modelled):
    v = np.exp(1j * np.arcsin(0.8 * 0.2))
    start = np.angle(v + 0.3j * (v - 1) / 0.2j)
    critical = np.arccos((np.pi - 2 * start) * np.sin(start) - np.cos(start))
    expected = np.sqrt(4 * 4 * (critical - start) / (100 * np.pi * 0.8))
    scenario = DynamicScenario(faults=[{"bus": "g", "on_s": 0.1, "x_pu": 1e-7}])
    found = clearing_time(prepare(modelled(one_machine(), CLASSICAL), scenario), scenario)
    assert found.survived_s == pytest.approx(expected, abs=0.001)
    assert found.failed_s == pytest.approx(expected, abs=0.001)


def test_a_long_fault_pulls_the_machine_out_of_step_and_can_end_the_run(modelled):
    fault = {"bus": "g", "on_s": 0.1, "off_s": 0.6}
    outcome = run(
        modelled(one_machine(), CLASSICAL), until_s=9, faults=[fault], stop_early=True
    ).outcome
    assert (outcome.verdict, outcome.place) == (OUT_OF_STEP, "gen:g:1")
    assert outcome.end_s == outcome.time_s < 1


def test_a_fault_along_a_line_acts_as_one_at_a_bus_there(modelled):
    parted = one_machine()
    parted.buses.add(id="m")
    parted.lines[0].to_bus, parted.lines[0].x_pu = "m", 0.1
    parted.lines.add(**line("m", "i", 0.3))
    when = {"on_s": 0.103, "off_s": 0.2071}
    at_bus = run(modelled(parted, CLASSICAL), until_s=1, faults=[{"bus": "m", **when}]).samples
    fault = {"line": "branch:i:g:1", "at_pct": 75, **when}
    along = run(modelled(one_machine(), CLASSICAL), until_s=1, faults=[fault]).samples
    assert {0.103, 0.2071} <= set(along["time_s"])
    assert np.ptp(along["angle_deg:g:1"]) > 10
    assert along["angle_deg:g:1"] == pytest.approx(at_bus["angle_deg:g:1"], abs=1e-3)


def test_an_unloaded_island_speeds_up_at_pm_over_2h_and_settles_on_its_droop(modelled):
    trips = [{"element": f"branch:g:i:{k}", "at_s": 1} for k in (1, 2)]
    free = run(modelled(one_machine(), CLASSICAL), until_s=2, trips=trips).outcome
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
    result = run(grid, until_s=4, trips=off, closes=on, sample_s=0.5)
    vm = result.samples["vm_pu:c"]
    assert vm == pytest.approx(vm[0] * np.array([1, 1, 1, 0, 0, 0, 0, 1, 1]), abs=1e-6)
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


def test_pss2a_has_the_transfer_function_of_its_diagram(modelled):
    exciter = f"g {TWO_AXIS} g 'STATICEXC' 1 0.015 20 -6 7 /\n"
    pss = "g 'PSS2A' 1 1 0 3 0 5 1 2 3 0.02 2 0 2 0.25 1 0.5 0.1 10 0.15 0.03 0.2 0.04 0.1 -0.1 /"
    ports = [("gen:g:1", name) for name in ("speed", "pe", "vs")]
    a, b, c, d = linearise(modelled(one_machine(), exciter + pss)).state_space(
        [("gen:g:1", "pm")], ports
    )
    s = 5j
    speed, pe, vs = (c @ np.linalg.solve(s * np.eye(len(a)) - a, b) + d).ravel()
    first = speed * 2 * s / (1 + 2 * s) * 3 * s / (1 + 3 * s) / (1 + 0.02 * s)
    other = pe * 2 * s / (1 + 2 * s) * 0.25 / (1 + 2 * s)
    tracked = (first + other) * (1 + 0.5 * s) / (1 + 0.1 * s) ** 5 - other
    leads = (1 + 0.15 * s) / (1 + 0.03 * s) * (1 + 0.2 * s) / (1 + 0.04 * s)
    assert vs == pytest.approx(10 * tracked * leads)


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


def test_a_device_that_starts_beyond_a_limit_is_named_with_it(modelled):
    grid = modelled(one_machine(), CLASSICAL + "g 'TGOV1' 1 0.05 0.5 0.7 0 1 1 0 /")
    said = "gen:g:1 TGOV1: its valve starts at 0.8, above its limit vmax of 0.7."
    assert any(said in note for note in run(grid, until_s=0.1).notes)


def test_unknown_models_are_listed_together_or_skipped_aloud(modelled):
    records = CLASSICAL + "g 'GGOV1' 1 1 /\ng 'EXAC4' 1 1 /\ni 'GGOV1' 1 1 /"
    with pytest.raises(InvalidInputError, match=r"(?s)GGOV1 \(line 2, 4\).*EXAC4 \(line 3\)"):
        modelled(one_machine(), records)
    assert "EXAC4" in modelled(one_machine(), records, skip_unknown=True).network.notes[0]


def test_written_records_read_back_as_they_were(modelled):
    folder = reference_case("wecc-240")
    raw = next(folder.glob("*.raw"))
    whole = read_network(raw, next(folder.glob("*.dyr")))
    assert sum(len(unit.dynamics) for unit in whole.generators) > 400
    assert modelled(read_network(raw), dyr_text(whole)).network.generators == whole.generators


def test_rows_stream_during_a_run_and_cancelling_stops_it(modelled):
    batches = []

    def progress(fraction, _):
        if batches and fraction > 0.001:
            raise CancelledError

    grid = modelled(one_machine(), CLASSICAL)
    with pytest.raises(CancelledError):
        simulate(grid, DynamicScenario(until_s=1e4), progress, lambda _, rows: batches.append(rows))
    assert 0 < batches[-1][-1, 0] < 20


def test_the_governor_of_the_manual_takes_no_more_than_its_load_limit(modelled, monkeypatch):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/adding-a-model.md").read_text(), re.S)[1]
    made = {"__name__": "builtins"}
    exec(code, made)
    monkeypatch.setitem(MODELS, "GASGOV", made["GASGOV"])
    grid = modelled(one_machine(), CLASSICAL + "g 'GASGOV' 1 0.05 0.4 0.1 0.9 /")
    step = {"element": "gen:g", "at_s": 0, "setpoint": "pref", "by_pu": 0.5}
    pm = run(grid, until_s=3, setpoint_steps=[step], channels=["pm_mw"]).samples["pm_mw:g:1"]
    assert pm[[0, -1]] == pytest.approx([80, 90])
