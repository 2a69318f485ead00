"""Two studies of a town on two lines, which carry its load at 1 pu and share it equally."""

import json

import pytest
from google.protobuf.json_format import MessageToJson

from gridward.client import Client
from gridward.formats import read_network
from gridward.formats.study import read_study
from gridward.messages import enum_word, seen_voltage
from gridward.study.comparison import compare
from tests.networks import line, network, slack
from tests.support import EXAMPLES, gridward

OUT = "branch:a:b:2"


def studied(p_mw, rating=100, x_pu=0.01, **request):
    case = network(
        "ab",
        lines=[line("a", "b", x_pu, rating_mva=rating), line("a", "b", x_pu, rating_mva=900)],
        generators=[slack("a"), {"bus": "b", "p_max_mw": 0}],
        loads=[{"bus": "b", "p_mw": p_mw}],
    )
    request.setdefault("criteria", {"load_margin_min_pct": 0})
    return Client().study(network=case, **{"outages": [OUT], **request})


def overloads(before, after):
    changes = [one for one in compare(before, after).changes if one.element == "branch:a:b:1"]
    return {one.contingency: enum_word(one, "trend") for one in changes}


@pytest.mark.parametrize(
    ("before", "after", "trends"),
    [
        (90, 120, {OUT: "new"}),
        (120, 150, {OUT: "worse"}),
        (120, 220, {OUT: "worse", "": "new"}),
        (150, 120, {OUT: "better"}),
        (120, 90, {OUT: "cleared"}),
        (120, 120.01, {}),
    ],
)
def test_an_overload_follows_the_load(before, after, trends):
    assert overloads(studied(before), studied(after)) == trends


@pytest.mark.parametrize(
    "later",
    [
        {"outages": []},
        {"outages": ["gen:b"]},
        {"rating": 0},
        {"x_pu": 0.9},  # One line can then carry only 111 MW, so there is no solution.
        {"criteria": {"monitored": {"branches": [OUT]}}},
    ],
    ids=str,
)
def test_what_the_later_study_did_not_check_is_not_cleared(later):
    assert overloads(studied(120), studied(120, **later)) == {OUT: "not checked"}


def test_a_contingency_is_the_same_whether_listed_or_among_all():
    every = {"outages": [], "every_outage": True}
    assert compare(studied(120), studied(120, **every)).unchanged == 1
    assert overloads(studied(120), studied(90, **every)) == {OUT: "cleared"}
    named = {"outages": [], "contingencies": [{"name": "Tower", "elements": [OUT]}]}
    assert overloads(studied(120, **named), studied(90, **named)) == {"Tower": "cleared"}
    assert overloads(studied(120, **named), studied(90, **every)) == {"Tower": "not checked"}


def test_the_command_compares_two_results_and_says_that_the_criteria_differ(tmp_path):
    folder = EXAMPLES / "two-area"
    for name, least in (("before", 5), ("after", 1)):
        request = read_study(folder / "two_area.raw", dyr=folder / "two_area.dyr")
        request.every_outage, request.criteria.damping_min_pct = False, least
        (tmp_path / name).write_text(MessageToJson(Client().run(request)))
    shown = gridward("compare", "before", "after", "--report", "c.html", cwd=tmp_path).stdout
    assert shown.startswith("Violations: 0 new, 0 worse, 1 cleared")
    assert "The criteria differ in damping_min_pct" in shown
    (change,) = json.loads(gridward("compare", "after", "before", "--json", cwd=tmp_path).stdout)[
        "changes"
    ]
    assert (change["trend"], change["kind"]) == ("TREND_NEW", "VIOLATION_KIND_DAMPING")
    wrong = gridward("compare", "before", folder / "study.yaml", cwd=tmp_path, code=2)
    assert "study.yaml, line 1: it is not JSON" in wrong.stderr


def test_a_feeders_violations_are_compared_by_phase():
    def feeder(**criteria):
        case = read_network(EXAMPLES / "orchard-road" / "feeder.dss")
        return Client().study(network=case, criteria=criteria)

    strict = feeder(vm_min_pu=1.0)
    low = [one for one in strict.state.phases if one.energised and seen_voltage(one) < 1 - 1e-6]
    changes = compare(feeder(vm_min_pu=0.5), strict).changes
    assert [enum_word(one, "trend") for one in changes] == ["new"] * len(low) != []
