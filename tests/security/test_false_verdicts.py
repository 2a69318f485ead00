"""Small grids that are easily called secure. Each is in `failures`; its answer is by hand."""

import json
import shutil
from pathlib import Path

import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network, write_network
from gridward.formats.study import read_study
from gridward.report.page import page_of
from gridward.study.comparison import compare
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.study_pb2 import SEVERITY_UNCHECKED, SEVERITY_WARNING, TREND_NOW_IN_BASE_CASE
from tests.support import EXAMPLES, gridward, peer

HERE = Path(__file__).with_name("failures")
TWO_AREA = EXAMPLES / "two-area"
client = Client()


def study(name, **files):
    return client.run(read_study(HERE / name, **files))


def values(result, kind):
    return [finding.value for finding in result.findings if finding.kind == kind]


def unchecked(result):
    return [one.subject for one in result.findings if one.severity == SEVERITY_UNCHECKED]


def copy_of(name, folder):
    return Path(shutil.copytree(HERE / name, folder / name))


@pytest.mark.parametrize("name", ["case", "right.yaml"])
def test_a_link_whose_rectifier_is_cut_off_delivers_nothing(name):
    result = study(f"hvdc-dead-end/{name}")
    assert not result.secure
    (case,) = [row for row in result.cases if "branch:1:3:1" in row.contingency.elements]
    assert [one.value for one in case.violations] == pytest.approx([111.1, 111.1], abs=0.05)


def test_a_link_with_a_dead_end_delivers_nothing_in_the_base_case_either():
    case = read_network(HERE / "hvdc-dead-end/case")
    case.lines[2].out_of_service = True
    loadings = [branch.loading_pct for branch in client.powerflow(network=case).branches[:2]]
    assert loadings == pytest.approx([111.1, 111.1], abs=0.05)


@pytest.mark.parametrize("name", ["case.raw", "x-00011.raw"])
def test_a_breaker_keeps_its_rating(name):
    result = study(f"breaker-rating-dropped/{name}")
    assert values(result, kinds.VIOLATION_KIND_OVERLOAD) == pytest.approx([168], abs=0.5)


@pytest.mark.parametrize("converted", ["case.json", "case.raw", "case.m", "tables"])
def test_a_breakers_rating_survives_a_conversion(converted, tmp_path):
    write_network(read_network(HERE / "breaker-rating-dropped/case.raw"), tmp_path / converted)
    (loading,) = values(client.run(read_study(tmp_path / converted)), kinds.VIOLATION_KIND_OVERLOAD)
    assert loading == pytest.approx(100 * abs(200 + 20j) / 120, rel=0.01)  # As current, or as MVA.


def test_a_subsystem_with_two_voltage_levels_has_both():
    folder = HERE / "sub-two-kv-lines"
    files = ("--contingencies", "kv.con", "--subsystems", "kv.sub")
    result = json.loads(gridward("study", "kv.raw", *files, "--json", cwd=folder).stdout)
    assert (int(result["contingencies"]), int(result["failing_contingencies"])) == (6, 2)
    assert result["findings"][0]["value"] == pytest.approx(124.2, abs=0.05)


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("a.con", None, r"a\.con, line 1: it matches nothing"),
        ("a.sub", "SUBSYSTEM A\nBUS 1\nEND\nSUBSYSTEM A\nBUS 2\nEND\nEND\n", r"a\.sub, line 4.*1"),
        (
            "a.con",
            "CONTINGENCY X\nOPEN LINE FROM BUS 1 TO BUS 2\nEND\n" * 2 + "END\n",
            r"a\.con, line 4.*line 1",
        ),
    ],
)
def test_a_statement_that_matches_nothing_or_repeats_a_name_is_refused_by_its_line(
    file, text, message, tmp_path
):
    folder = copy_of("empty-con-scope", tmp_path)
    if text:
        (folder / file).write_text(text)
    with pytest.raises(InvalidInputError, match=message):
        read_study(folder / "study.yaml")


def test_a_statement_that_matches_nothing_is_unchecked_if_it_is_skipped():
    folder = HERE / "empty-con-scope"
    done = gridward("study", "study.yaml", "--skip-unknown-contingencies", "--json", cwd=folder)
    (finding,) = json.loads(done.stdout)["findings"]
    assert finding["severity"] == "SEVERITY_UNCHECKED"
    assert "a.con, line 1" in finding["message"]
    ties = study("empty-con-scope/case")
    assert values(ties, kinds.VIOLATION_KIND_OVERLOAD) == pytest.approx([134.0], abs=0.05)


def test_an_empty_monitored_element_file_is_refused(tmp_path):
    folder = copy_of("mon-range-overrides-criteria", tmp_path)
    (folder / "a.mon").write_text("END\n")
    with pytest.raises(InvalidInputError, match=r"a\.mon"):
        read_study(folder / "study.yaml")


def test_a_monitored_range_holds_beside_the_studys_own():
    base, tripped = study("mon-range-overrides-criteria/study.yaml").findings
    assert (base.value, base.limit) == (pytest.approx(0.928, abs=5e-4), 0.95)
    assert (tripped.value, tripped.limit) == (pytest.approx(0.912, abs=5e-4), 0.93)
    assert tripped.value_after_remedy >= base.value


def test_a_bare_case_is_judged_by_its_own_voltage_limits():
    first = study("case-voltage-limits-ignored/case").findings[0]
    assert (first.element, first.limit) == ("bus:2", 0.99)
    assert first.value == pytest.approx(0.97, abs=5e-3)


def test_a_study_file_keeps_its_band_and_warns_of_the_cases_own_limits(tmp_path):
    folder = copy_of("case-voltage-limits-ignored", tmp_path)
    (folder / "study.yaml").write_text("network: case\n")
    (warning,) = client.run(read_study(folder / "study.yaml")).findings
    assert (warning.severity, warning.subject) == (SEVERITY_WARNING, "outside-case-limits")


@pytest.mark.parametrize("name", ["case", "study.yaml"])
def test_the_loss_of_a_bank_is_a_contingency(name):
    result = study(f"shunt-loss-not-in-n-1/{name}")
    assert values(result, kinds.VIOLATION_KIND_LOW_VOLTAGE) == pytest.approx([0.870], abs=5e-4)


def test_a_study_file_says_that_all_leaves_the_shunts_out(tmp_path):
    path = copy_of("shunt-loss-not-in-n-1", tmp_path) / "study.yaml"
    settings = "network: case\nq_limits: true\ncriteria: {outage_vm_min_pu: 0.9}\n"
    path.write_text(settings + "contingencies: [all]\n")
    result = client.run(read_study(path))
    assert result.secure
    assert any("leave out 1 shunt" in assumption for assumption in result.assumptions)
    path.write_text(settings + "contingencies: [all, shunts]\n")
    assert not client.run(read_study(path)).secure


def test_an_island_that_lacks_most_of_its_load_is_a_finding():
    request = read_study(HERE / "island-passes-unmentioned/case")
    (finding,) = client.run(request).findings
    assert (finding.kind, finding.element) == (kinds.VIOLATION_KIND_ISLAND, "bus:2")
    assert finding.value == pytest.approx(95)


@pytest.mark.parametrize("criteria", [{"island_imbalance_max_pct": 96}, {"load_loss_max_mw": 250}])
def test_an_island_that_is_allowed_is_still_mentioned(criteria):
    request = read_study(HERE / "island-passes-unmentioned/case")
    request.criteria.MergeFrom(type(request.criteria)(**criteria))
    result = client.run(request)
    assert result.secure
    assert [finding.kind for finding in result.findings] == [kinds.VIOLATION_KIND_ISLAND]


def test_good_meters_that_show_an_open_circuit_are_believed():
    result = study("open-line-blamed-on-meters/study.yaml")
    overload, status = result.findings
    assert not result.secure
    assert (overload.element, overload.value) == ("branch:1:2:1", pytest.approx(115.1, abs=0.05))
    assert "branch:1:2:2 is probably open" in status.message


def test_a_feeders_shapes_are_unchecked_until_they_are_accepted():
    request = read_study(HERE / "study-ignores-shapes/case.dss")
    result = client.run(request)
    assert (result.secure, unchecked(result)) == (False, ["load-shapes"])
    request.accept.append("load-shapes")
    result = client.run(request)
    assert result.secure
    assert any("accepted as load-shapes" in assumption for assumption in result.assumptions)


def test_a_contingency_is_judged_by_the_cases_emergency_voltage_limits():
    case = read_network(HERE / "emergency-voltage-limits-dropped/case.raw")
    screen = {"network": case, "ac": True, "outages": ["branch:2:3:1"]}
    assert not client.screen(**screen).violations
    (row,) = client.screen(**screen, options={"vm_min_pu": 0.95}).violations
    assert row.worst_voltage.vm_pu == pytest.approx(0.927, abs=5e-4)


def test_a_stopped_generator_gives_nothing_and_is_not_moved():
    pypowsybl = peer("pypowsybl")
    path = HERE / "stopped-unit-runs/stopped.xiidm"
    theirs = pypowsybl.network.load(str(path))
    pypowsybl.loadflow.run_ac(theirs)
    case = read_network(path)
    kv = [bus.vm_pu * 400 for bus in client.powerflow(network=case).buses]
    assert kv == pytest.approx(theirs.get_buses().v_mag.tolist(), abs=0.01)
    remedy = client.remedy(network=case, ac=True, outages=["branch:A:B:1"])
    assert remedy.cleared
    assert [move.element for move in remedy.moves] == ["gen:A:1"]


def test_an_outage_that_is_now_in_the_base_case_is_not_called_cleared():
    before, after = (study(f"compare-cleared-unrun/{name}") for name in ("before", "after"))
    was_run = {row.name for row in after.cases}
    not_run = [one for one in compare(before, after).changes if one.contingency not in was_run]
    assert {change.trend for change in not_run} == {TREND_NOW_IN_BASE_CASE}


def test_a_power_flow_with_an_outage_stays_balanced():
    command = ("powerflow", TWO_AREA / "two_area.raw", "--outage", "branch:7:8:1", "--json")
    result = json.loads(gridward(*command).stdout)
    loading = max(branch.get("loading_pct", 0) for branch in result["branches"])
    assert loading == pytest.approx(125.4, abs=0.05)
    assert min(bus["vm_pu"] for bus in result["buses"]) == pytest.approx(0.890, abs=5e-4)
    assert not result["phases"]
    assert json.loads(gridward(*command, "--unbalanced").stdout)["phases"]


def test_a_dc_screens_headline_says_that_it_checked_no_voltage():
    screen = {
        "network": read_network(TWO_AREA / "two_area.raw"),
        "outages": ["branch:7:8:1"],
        "options": {"vm_min_pu": 0.95, "q_limits": True, "rating_scale": 2},
    }
    page = page_of(client.screen(**screen))
    assert "Voltages and reactive limits were not checked" in page.headline
    assert page.tone != "good"
    (row,) = client.screen(**screen, ac=True).violations
    assert row.worst_voltage.vm_pu == pytest.approx(0.890, abs=5e-4)


def test_the_report_fails_both_of_two_circuits_that_one_finding_stands_for():
    circuits = ["branch:7:8:1", "branch:7:8:2"]
    result = client.study(network=read_network(TWO_AREA / "two_area.raw"), outages=circuits)
    (steps,) = [t for one in page_of(result).sections for t in one.tables if t.title == "Steps"]
    outcomes = dict(zip(*steps.columns.values(), strict=True))
    assert "passed" not in [outcomes[f"outage {circuit}"] for circuit in circuits]
    assert result.failing_contingencies == 2


def test_a_fault_with_a_quarter_of_the_generation_unmodelled_is_unchecked(tmp_path):
    records = (TWO_AREA / "two_area.dyr").read_text().splitlines()
    (tmp_path / "cut.dyr").write_text("\n".join(records[:-3]))
    (tmp_path / "study.yaml").write_text(
        f"network: {TWO_AREA / 'two_area.raw'}\n"
        "dynamics: cut.dyr\n"
        "faults: [{bus: 8, on_s: 1, off_s: 1.05}]\n"
        "criteria: {vm_min_pu: 0.9, damping_min_pct: 0}\n"
    )
    result = client.run(read_study(tmp_path / "study.yaml"))
    assert not result.secure
    assert unchecked(result) == ["unmodelled-generators"]
