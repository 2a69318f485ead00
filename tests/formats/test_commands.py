import json
import subprocess

import pytest

from gridward.diagnosis import diagnose
from gridward.formats import read_network
from gridward.stack.plan import GRIDWARD
from gridward.v1.network_pb2 import Control, Network
from tests.support import EXAMPLES, gridward


def test_every_example_is_listed_and_one_is_copied_without_overwriting(tmp_path):
    listed = [line.split()[0] for line in gridward("example").stdout.splitlines()]
    assert listed == sorted(folder.name for folder in EXAMPLES.iterdir() if folder.is_dir())
    gridward("example", "feeder-22kv", cwd=tmp_path)
    assert (tmp_path / "feeder-22kv" / "measurements" / "set1.csv").exists()
    (tmp_path / "feeder-22kv" / "loads.csv").write_text("mine")
    assert "differs" in gridward("example", "feeder-22kv", cwd=tmp_path, code=2).stderr
    assert (tmp_path / "feeder-22kv" / "loads.csv").read_text() == "mine"


def test_convert_keeps_the_network_and_replaces_nothing_unasked(tmp_path):
    gridward("convert", EXAMPLES / "feeder-22kv", tmp_path / "out.json")
    assert read_network(tmp_path / "out.json") == read_network(EXAMPLES / "feeder-22kv")
    case = EXAMPLES / "three-bus" / "three_bus.m"
    assert "--force" in gridward("convert", case, tmp_path / "out.json", code=2).stderr


def test_check_passes_a_sound_case_and_refuses_a_missing_one(tmp_path):
    result = json.loads(gridward("check", EXAMPLES / "feeder-22kv", "--json").stdout)
    assert (result["solves"], result["findings"], result["counts"]["buses"]) == (True, [], 84)
    assert "no such file" in gridward("check", tmp_path / "none.raw", code=2).stderr


def two_buses(**changes):
    tables = {
        "buses": [{"id": "a", "nominal_kv": 20}, {"id": "b", "nominal_kv": 20}],
        "lines": [LINE],
        "generators": [SLACK],
        "loads": [{"bus": "b", "p_mw": 50}],
    }
    return Network(base_mva=100, **tables | changes)


LINE = {"from_bus": "a", "to_bus": "b", "x_pu": 0.1}
SLACK = {"bus": "a", "control": Control.CONTROL_SLACK}


@pytest.mark.parametrize(
    ("changes", "kind", "element"),
    [
        ({"generators": []}, "no_supply", "bus:a"),
        ({"lines": [LINE | {"out_of_service": True}]}, "dead_buses", "bus:b"),
        ({"lines": [], "generators": [SLACK, SLACK | {"bus": "b"}]}, "islands", "gen:b:1"),
        ({"generators": [{"bus": "a"}]}, "no_slack", "gen:a:1"),
        ({"generators": [SLACK, SLACK | {"bus": "b"}]}, "several_slacks", "gen:b:1"),
        ({"generators": [SLACK | {"p_max_mw": 10}]}, "short_of_capacity", "gen:a:1"),
        ({"generators": [SLACK | {"p_min_mw": 60}]}, "slack_outside_limits", "gen:a:1"),
        (
            {"generators": [SLACK, {"bus": "a", "vm_setpoint_pu": 1.02}]},
            "conflicting_setpoints",
            "gen:a:2",
        ),
        ({"generators": [SLACK | {"vm_setpoint_pu": 20}]}, "odd_setpoint", "gen:a:1"),
        ({"generators": [SLACK, {"bus": "b", "q_max_mvar": 0}]}, "reactive_limits", "gen:b:1"),
        ({"lines": [LINE | {"rating_mva": 40}]}, "overload", "branch:a:b:1"),
        ({"lines": [LINE | {"x_pu": 0.9}]}, "voltage", "bus:b"),
        ({"lines": [LINE | {"x_pu": 40, "length_km": 1}]}, "huge_impedance", "branch:a:b:1"),
        ({"lines": [LINE | {"r_pu": -0.01}]}, "negative_resistance", "branch:a:b:1"),
        ({"transformers": [LINE | {"ratio": 5}]}, "odd_ratio", "branch:a:b:2"),
        ({"transformers": [LINE, LINE | {"shift_deg": 30}]}, "circulating_current", "branch:a:b:3"),
        ({"switches": [{"from_bus": "a", "to_bus": "b"}]}, "bypassed", "branch:a:b:1"),
    ],
)
def test_check_names_the_cause_and_the_element(changes, kind, element):
    assert diagnose(two_buses()) == []
    assert element in {f.kind: f.elements for f in diagnose(two_buses(**changes))}[kind]


def test_check_finds_how_much_of_an_impossible_load_can_be_carried():
    (finding,) = diagnose(two_buses(loads=[{"bus": "b", "p_mw": 1000}]))
    share = float(finding.text.partition("about ")[2].partition("%")[0])
    assert share == pytest.approx(50, abs=1)  # At most V^2 / 2X = 500 MW.
    assert (finding.severity, finding.elements[0]) == ("error", "bus:b")


def test_check_explains_a_case_whose_buses_are_all_out():
    network = two_buses(buses=[{"id": bus, "out_of_service": True} for bus in "ab"])
    assert [finding.kind for finding in diagnose(network)] == ["no_supply"]


def test_files_are_written_although_the_summary_is_not_read_to_its_end(tmp_path):
    command = [*GRIDWARD, "powerflow", EXAMPLES / "feeder-22kv", "--csv", tmp_path / "buses.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert len((tmp_path / "buses.csv").read_text().splitlines()) == 85
