"""Ways to hide a violation: by a limit, a placeholder, a dropped meter or a comparison."""

import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import write_network
from gridward.formats.study import read_study
from gridward.messages import enum_word
from gridward.report.page import page_of
from gridward.study.comparison import compare
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import security_pb2 as api
from tests.networks import line, network, slack
from tests.security.cases import sagging, studied, town

client = Client()


def test_stating_a_normal_limit_never_loosens_the_cases_emergency_one():
    case = sagging(vm_min_pu=0.95, emergency_vm_min_pu=0.95)
    for stated in ({}, {"vm_min_pu": 0.96}):
        criteria = {"case_voltage_limits": True, **stated}
        assert not client.study(network=case, every_outage=True, criteria=criteria).secure


def test_a_limit_on_the_command_line_holds_beside_a_study_files_regions(tmp_path):
    write_network(sagging(), tmp_path / "case.json")
    path = tmp_path / "study.yaml"
    path.write_text("network: case.json\noutages: all\ncriteria: {regions: [{vm_min_pu: 0.9}]}\n")
    assert studied(path)["secure"]
    assert not studied(path, "--vm-min", "0.96")["secure"]


def test_the_verdict_says_where_it_took_380_kv_as_400():
    case = town()
    for bus in case.buses:
        bus.nominal_kv = 380
    result = client.study(network=case, criteria={"case_voltage_limits": True})
    assert any("400 kV at 2 buses of 380 kV" in assumption for assumption in result.assumptions)


def test_a_base_case_beyond_a_post_contingency_limit_gets_a_remedy_for_that():
    case = town()
    case.generators[0].vm_setpoint_pu = case.generators[1].vm_setpoint_pu = 1.04
    criteria = {"outage_vm_max_pu": 1.03}
    (finding,) = client.study(network=case, every_outage=True, criteria=criteria).findings
    assert finding.value_after_remedy <= finding.limit == 1.03


@pytest.mark.parametrize("idle", [{"elements": ["branch:a:b:3"]}, {"closes": ["branch:a:b:1"]}])
def test_a_contingency_that_changes_nothing_is_named(idle):
    (warning,) = client.study(network=town(), contingencies=[{"name": "X", **idle}]).findings
    assert (warning.subject, warning.message[-1]) == ("idle-contingencies", "X")


def test_an_omission_that_bears_on_the_study_is_not_hidden_by_one_of_its_name_that_does_not():
    case = town()
    for effect in ("OMISSION_EFFECT_DYNAMICS", "OMISSION_EFFECT_STEADY_STATE"):
        case.omissions.add(name="x", description="X is left out", could_change=effect)
    assert not client.study(network=case).secure
    page = page_of(client.screen(network=case, ac=True))
    assert page.headline.endswith("See the notes on: x.")
    assert "X is left out." in page.notes


def test_rows_that_a_deadline_cuts_are_not_run_and_not_counted():
    table = client.check_security(network=town(), every_outage=True, remedies=True, deadline_s=1)
    assert [row.status for row in table.cases] == [api.CASE_STATUS_NOT_RUN] * 5
    assert not table.HasField("coverage")


def test_a_banks_closing_is_unchecked_against_a_regions_tighter_limit():
    case = town()
    case.shunts.add(bus="b", q_mvar=5, out_of_service=True)
    criteria = {"regions": [{"buses": ["b"], "vm_max_pu": 1.02}]}
    result = client.study(network=case, banks=["shunt:b"], criteria=criteria)
    assert not result.secure
    assert any("as banks close" in finding.message for finding in result.findings)


def trends(before, after):
    return [enum_word(change, "trend") for change in compare(before, after).changes]


def test_a_caveat_is_cleared_by_mending_it_and_not_by_accepting_or_avoiding_it():
    unrated = town()
    unrated.lines[0].rating_mva = 0
    before = client.study(network=unrated, every_outage=True)
    accepted = client.study(network=unrated, every_outage=True, accept=["unrated-branches"])
    assert trends(before, accepted) == ["not checked"]
    assert trends(before, client.study(network=unrated)) == ["not checked"]
    assert trends(before, client.study(network=town(), every_outage=True)) == ["cleared"]


def test_a_voltage_step_is_not_cleared_by_limiting_another_bus():
    def limiting(bus):
        criteria = {"vm_min_pu": 0.9, "regions": [{"buses": [bus], "vm_drop_max_pu": 0.01}]}
        return client.study(network=sagging(), outages=["branch:a:b:1"], criteria=criteria)

    assert trends(limiting("b"), limiting("a")) == ["not checked"]


def test_an_overload_that_was_measured_is_not_cleared_by_leaving_the_meters_out():
    measured = client.study(network=town(), measurements=exact_readings(town(230)))
    assert trends(measured, client.study(network=town())) == ["not checked"] * 2


def fed_town():
    """Three buses with 100 MW of load and 10 MW of generation, on one tie to a source."""
    lines = [line(*ends, 0.01, rating_mva=200) for ends in ("sa", "ab", "bc", "ca")]
    return network(
        "sabc",
        lines=lines,
        sources=[{"bus": "s", "vm_pu": 1}],
        generators=[{"bus": "b", "p_mw": 10, "p_max_mw": 300}],
        loads=[{"bus": "c", "p_mw": 100}],
    )


@pytest.mark.parametrize("outage", ["branch:s:a", "source:s"])
def test_a_part_that_loses_its_source_is_an_island_however_many_buses_it_has(outage):
    criteria = {"load_margin_min_pct": 0}
    (finding,) = client.study(network=fed_town(), outages=[outage], criteria=criteria).findings
    assert (finding.kind, finding.value) == (kinds.VIOLATION_KIND_ISLAND, pytest.approx(90))


@pytest.mark.parametrize(
    ("limits", "kind"),
    [
        ({"q_min_mvar": -9999, "q_max_mvar": 20}, kinds.VIOLATION_KIND_GENERATOR_Q),
        ({"p_min_mw": 250, "p_max_mw": 9999}, kinds.VIOLATION_KIND_GENERATOR_P),
    ],
)
def test_a_placeholder_on_one_side_of_a_range_does_not_cancel_the_other(limits, kind):
    case = network(
        "ab",
        lines=[line("a", "b", 0.01)],
        generators=[slack("a", p_mw=100, **limits)],
        loads=[{"bus": "b", "p_mw": 100, "q_mvar": 50}],
    )
    assert [one.kind for one in client.study(network=case, q_limits=True).findings] == [kind]


def test_voltage_limits_that_nothing_could_break_are_placeholders():
    case = sagging()
    for bus in case.buses:
        bus.vm_min_pu = 0.01
        bus.vm_max_pu = 2
    case.loads[0].q_mvar = 120
    (finding,) = client.study(network=case, criteria={"case_voltage_limits": True}).findings
    assert (finding.value, finding.limit) == (pytest.approx((1 + 0.76**0.5) / 2), 0.95)


def test_a_step_in_load_counts_from_what_its_contingency_leaves():
    case = town(80)
    case.loads.add(bus="b", p_mw=20)
    step = {"name": "X", "elements": ["load:b:1"], "changes": [{"bus": "b", "to_mw": 250}]}
    _, stepped = client.study(network=case, contingencies=[step]).cases
    assert [one.value for one in stepped.violations] == pytest.approx([125, 125], abs=0.01)


def test_a_shortfall_that_a_step_causes_is_not_said_to_need_no_action():
    case = town(80)
    case.generators[1].MergeFrom(type(case.generators[1])(bus="b", p_max_mw=30))
    step = {"name": "X", "changes": [{"bus": "a", "generation": True, "to_mw": 0}]}
    _, stepped = client.study(network=case, contingencies=[step]).cases
    assert [one.value for one in stepped.remedy.left] == pytest.approx([50], abs=0.01)


def test_a_bank_that_closes_with_nothing_out_is_judged_by_the_normal_limit():
    case = sagging()
    case.loads[0].q_mvar = 0
    case.shunts.add(bus="b", q_mvar=40, out_of_service=True)
    criteria = {"vm_max_pu": 1.03, "outage_vm_max_pu": 1.1}
    (finding,) = client.study(network=case, banks=["shunt:b"], criteria=criteria).findings
    assert finding.limit == 1.03 < finding.value < 1.1


def test_a_margin_that_is_asked_for_is_said_to_leave_named_contingencies_out():
    named = [{"name": "X", "elements": ["branch:a:b:1"]}]
    result = client.study(network=town(), contingencies=named, criteria={"load_margin_min_pct": 20})
    assert any(text.startswith("Load margins were checked") for text in result.assumptions)


def test_a_file_that_monitors_only_an_open_line_is_refused(tmp_path):
    write_network(town(), tmp_path / "case.json")
    (tmp_path / "a.mon").write_text("MONITOR BRANCHES\na b 3\nEND\nEND\n")
    with pytest.raises(InvalidInputError, match="line 1: it matches no branch in service"):
        read_study(tmp_path / "case.json", monitor=tmp_path / "a.mon")


def exact_readings(truth):
    return client.simulate_readings(network=truth, exact=True).measurements


def test_a_generator_that_is_measured_as_off_holds_no_voltage():
    case = sagging()
    case.generators.add(bus="b", p_mw=40, p_max_mw=100, vm_setpoint_pu=1)
    measurements = exact_readings(sagging())
    result = client.study(network=case, measurements=measurements, outages=["branch:a:b:1"])
    low, warning = result.findings
    assert low.value == pytest.approx((1 + 0.8**0.5) / 2, abs=1e-5)
    assert warning.subject == "found-stopped"


@pytest.mark.parametrize(("size_in_case", "secure"), [(50, False), (10, True)])
def test_a_dropped_reactive_injection_is_doubtful_if_a_bank_there_would_explain_it(
    size_in_case, secure
):
    truth = sagging()
    truth.shunts.add(bus="b", q_mvar=50)
    case = sagging()
    case.shunts.add(bus="b", q_mvar=size_in_case, out_of_service=True)
    result = client.study(network=case, measurements=exact_readings(truth))
    assert [bad.id for bad in result.estimate.bad_measurements] == ["q_mvar:b"]
    assert result.secure == secure


def test_a_real_range_that_starts_at_zero_keeps_its_whole_allowance():
    generator = slack("a", q_min_mvar=0, q_max_mvar=250)
    loads = [{"bus": "b", "p_mw": 1, "q_mvar": -2}]
    case = network("ab", lines=[line("a", "b", 0.01)], generators=[generator], loads=loads)
    assert client.study(network=case).secure


def test_a_bus_tie_needs_no_rating():
    case = town()
    case.buses.add(id="c", nominal_kv=115)
    case.lines.add(**line("a", "c", 0.0001))
    assert client.study(network=case, every_outage=True).secure


def test_a_contingency_that_was_not_run_is_not_said_to_be_in_a_base_case_that_was_as_bad():
    before = client.study(network=town(230), outages=["branch:a:b:1"])
    assert trends(before, client.study(network=town(230))) == ["not checked"]


def radial(x_pu):
    lines = [line("a", "b", 0.02), line("a", "b", 0.02), line("b", "c", x_pu)]
    loads = [{"bus": "b", "p_mw": 30}, {"bus": "c", "p_mw": 10, "q_mvar": 30}]
    return network("abc", lines=lines, generators=[slack("a")], loads=loads)


def metered(case, voltage_at_c):
    """Exact measurements, but for one."""
    measurements = exact_readings(case)
    for measurement in measurements:
        if (measurement.quantity, measurement.bus) == ("vm_pu", "c"):
            measurement.value = voltage_at_c
    return client.study(network=case, measurements=measurements)


@pytest.mark.parametrize(("reading", "secure"), [(0.933, False), (1.02, True), (0.2, True)])
def test_a_dropped_voltage_that_a_wrong_reactance_could_explain_is_doubtful_if_out_of_band(
    reading, secure
):
    result = metered(radial(0.1), reading)
    assert [bad.id for bad in result.estimate.bad_measurements] == ["vm_pu:c"]
    assert result.secure == secure


def test_a_dropped_voltage_that_two_paths_refute_is_only_a_bad_meter():
    ring = radial(0.1)
    ring.lines.add(**line("a", "c", 0.1))
    result = metered(ring, 0.933)
    assert [bad.unconfirmed_element for bad in result.estimate.bad_measurements] == [""]
    assert result.secure


@pytest.mark.parametrize(("both_metered", "secure"), [(False, False), (True, True)])
def test_a_dropped_flow_above_its_rating_is_doubtful_unless_the_other_flows_give_it(
    both_metered, secure
):
    """If the second circuit's reactance were 1.5 times the case's, the first would carry 108 MW."""
    powers = [("a", "", "", 180), ("b", "", "", -180), ("a", "b", "1", 108)]
    powers += [("a", "b", "2", 90)] * both_metered
    measurements = [
        {"quantity": "p_mw", "bus": bus, "to": to, "circuit": circuit, "value": mw, "sigma": 0.5}
        for bus, to, circuit, mw in powers
    ]
    measurements += [{"quantity": "vm_pu", "bus": bus, "value": 1, "sigma": 0.002} for bus in "ab"]
    measurements.append({"quantity": "q_mvar", "bus": "b", "value": 0, "sigma": 0.5})
    result = client.study(network=town(180), measurements=measurements)
    assert [bad.id for bad in result.estimate.bad_measurements] == ["p_mw:a:b:1"]
    assert result.secure == secure
