"""What a planner can ask of a study, and what the terminal then shows."""

import json
import time

import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network, write_network
from gridward.formats.study import read_study
from gridward.text.verdict import study_headline
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import security_pb2 as api
from gridward.v1.network_pb2 import OmissionEffect
from tests.security.cases import studied, town
from tests.support import EXAMPLES, gridward, matpower_case

TWO_AREA = EXAMPLES / "two-area" / "two_area.raw"
client = Client()


def test_a_case_takes_the_limits_and_outages_that_screen_takes():
    options = ["--vm-min=0.92", "--rating-scale=1.1", "--outage-rating=a", "--outage=branch:7:8:1"]
    done = gridward("screen", TWO_AREA, "--ac", "--q-limits", "--json", *options)
    (screened,) = json.loads(done.stdout)["violations"]
    _, studied_case = studied(TWO_AREA, *options)["cases"]
    assert len(screened["violations"]) == 2
    for ours, theirs in zip(studied_case["violations"], screened["violations"], strict=True):
        assert ours == pytest.approx(theirs)


def test_without_remedies_the_verdict_has_the_same_violations():
    whole, bare = studied(TWO_AREA), studied(TWO_AREA, "--no-remedies")
    assert [row["violations"] for row in bare["cases"]] == [
        row["violations"] for row in whole["cases"]
    ]
    assert not any("remedy" in row for row in bare["cases"])
    assert int(whole["unremedied"]) == 0
    assert int(bare["unremedied"]) == sum(bool(row["violations"]) for row in bare["cases"])


def test_a_time_limit_that_has_passed_cuts_the_remedies_and_never_the_verdict():
    request = read_study(TWO_AREA)
    whole = client.run(request)
    request.time_limit_s = 1e-6
    hurried = client.run(request)
    assert (hurried.secure, hurried.failing_contingencies) == (False, whole.failing_contingencies)
    assert hurried.unremedied == whole.failing_contingencies + 1


def test_remedies_are_sought_in_the_order_of_the_findings(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(time, "time", lambda: next(ticks))
    request = read_study(matpower_case("case39"))
    request.time_limit_s = 150
    result = client.run(request)
    assert 0 < result.unremedied < result.failing_contingencies
    by_name = {row.name: row for row in result.cases}
    assert by_name[result.findings[0].violations[0].contingency].HasField("remedy")


def test_a_contingency_can_close_a_spare_circuit():
    opens = {"name": "trip", "elements": ["branch:a:b:1"]}
    swaps = opens | {"name": "swap", "closes": ["branch:a:b:3"]}
    _, tripped, swapped = client.study(network=town(150), contingencies=[opens, swaps]).cases
    assert [one.value for one in tripped.violations] == pytest.approx([150], abs=0.01)
    assert swapped.status == api.CASE_STATUS_PASSED
    with pytest.raises(InvalidInputError, match="both opens and closes"):
        client.screen(network=town(), ac=True, contingencies=[opens | {"closes": ["branch:a:b:1"]}])


def test_a_scenario_is_the_base_case_of_its_contingencies():
    scenario = {"name": "works", "changes": {"changes": [{"bus": "b", "to_mw": 130}]}}
    table = client.check_security(network=town(), scenario=scenario, every_outage=True)
    assert {row.scenario for row in table.cases} == {"works"}
    loadings = [one.value for row in table.cases for one in row.violations]
    assert loadings == pytest.approx([130, 130], abs=0.01)


def test_an_outage_that_names_nothing_is_unchecked_and_the_others_are_run():
    result = client.study(network=town(), outages=["branch:a:z", "branch:a:b:1"])
    assert (result.secure, result.contingencies) == (False, 1)
    assert result.cases[1].status == api.CASE_STATUS_NOT_RUN


@pytest.mark.parametrize("name", ["case.json", "case.raw", "case.m", "tables"])
def test_what_a_reader_left_out_reaches_the_verdict_through_a_converted_file(name, tmp_path):
    case = town()
    case.omissions.add(
        name="droop",
        description="Voltage droop is left out",
        elements=["G1"],
        could_change=OmissionEffect.OMISSION_EFFECT_CONTINGENCIES,
    )
    write_network(case, tmp_path / name)
    assert read_network(tmp_path / name).omissions == case.omissions
    (finding,) = studied(tmp_path / name)["findings"]
    assert finding["message"] == "Voltage droop is left out: G1"
    assert studied(tmp_path / name, "--accept", "droop")["secure"]


def test_a_name_that_accepts_nothing_is_answered_with_the_nearest():
    case = town()
    case.lines[0].rating_mva = 0
    result = client.study(network=case, every_outage=True, accept=["unrated-branch"])
    assert not result.secure
    assert any('Did you mean "unrated-branches"' in note for note in result.notes)


def test_a_criterion_that_the_method_cannot_measure_is_unchecked():
    result = client.study(network=town(), criteria={"unbalance_max_pct": 2})
    (caveat,) = result.coverage.caveats
    assert caveat.quantities == [kinds.VIOLATION_KIND_UNBALANCE]
    assert study_headline(result).startswith("Not shown to be secure")
    assert "Limits of unbalance were not checked" in study_headline(result)


def test_the_headline_says_when_no_contingency_was_tried():
    assert "No contingency was tried" in study_headline(client.study(network=town()))
    assert "0 of 4" in study_headline(client.study(network=town(), every_outage=True))


def test_the_terminal_shows_one_screen_and_points_to_the_report(tmp_path):
    done = gridward("study", matpower_case("case300"), "--no-remedies", cwd=tmp_path)
    assert len(done.stdout.splitlines()) <= 50
    assert "more findings" in done.stdout.splitlines()[-1]
    assert "case300-report.html" in done.stderr


def test_a_raw_file_with_the_formats_default_band_on_every_bus_states_none(tmp_path):
    case = town()
    for highest_at_b, judged_by_own_limits in ((1.1, 0), (1.08, 2)):
        for bus, highest in zip(case.buses, (1.1, highest_at_b), strict=True):
            bus.vm_min_pu = 0.9
            bus.vm_max_pu = highest
        write_network(case, tmp_path / "case.raw")
        sources = client.run(read_study(tmp_path / "case.raw")).coverage.normal_voltage_limits
        assert (sources.case, sources.default_band) == (
            judged_by_own_limits,
            2 - judged_by_own_limits,
        )
