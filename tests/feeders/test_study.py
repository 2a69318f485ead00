"""A study on a feeder judges each phase, and says what it could not check."""

import pytest

from gridward.client import Client
from gridward.formats import read_network
from gridward.formats.study import read_study
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.study_pb2 import Severity, StudyRequest
from tests.feeders.opendss import ORCHARD, readings, solved, voltages

HEAD = """New Circuit.test basekv=12.47 bus1=s r1=0 x1=0.01 r0=0 x0=0.01
New Line.l bus1=s bus2=a r1=1.2 x1=2.4 r0=3.6 x0=7.2 c1=0 c0=0 normamps=150
New Line.spur bus1=a bus2=b r1=0.1 x1=0.1 normamps=150
New Load.small bus1=b kv=12.47 kw=30
"""
LOPSIDED = "New Load.one phases=1 bus1=a.2 kv=7.2 kw=1200 pf=0.95 vminpu=0.5"


def study(tmp_path, text, **fields):
    (path := tmp_path / "feeder.dss").write_text(f"{HEAD}{text}\nSet VoltageBases=[12.47]\nCalcV")
    return path, Client().run(StudyRequest(network=read_network(path), **fields))


def test_a_load_that_is_fine_on_three_phases_is_not_on_one(tmp_path):
    assert study(tmp_path, "New Load.all bus1=a kv=12.47 kw=1200 pf=0.95")[1].secure
    path, result = study(tmp_path, LOPSIDED)
    found = {finding.kind: finding for finding in result.findings}
    low, overload = found[kinds.VIOLATION_KIND_LOW_VOLTAGE], found[kinds.VIOLATION_KIND_OVERLOAD]
    assert not result.secure
    assert low.value == pytest.approx(abs(voltages(solved(path))["b", 2]), abs=1e-6)
    assert [(o.element, o.violations[0].phase) for o in (low, overload)] == [
        ("bus:b", 2),
        ("line.l", 2),
    ]
    assert (
        "falls most across line.l" in low.action
        and "Move load from the heaviest" in overload.action
    )
    assert found[kinds.VIOLATION_KIND_UNBALANCE].value > 2
    assert result.state.branches[0].loading_pct > 100
    assert min(bus.vm_pu for bus in result.state.buses) == pytest.approx(low.value)


def test_an_open_conductor_is_not_secure(tmp_path):
    result = study(tmp_path, "Open Line.spur 1 3")[1]
    assert [finding.kind for finding in result.findings] == [kinds.VIOLATION_KIND_LOAD_CUT_OFF]


def test_two_elements_fail_together(tmp_path):
    (_, both) = study(tmp_path, "", outages=["Line.L+line.spur"])[1].cases
    assert both.contingency.elements == ["line.l", "line.spur"]


def test_an_outage_is_judged_by_the_load_that_it_cuts_off(tmp_path):
    result = study(tmp_path, "", outages=["branch:a:b"])[1]
    assert (result.contingencies, result.failing_contingencies) == (1, 1)
    assert result.findings[0].value == pytest.approx(0.03)
    assert study(tmp_path, "", outages=["line.spur"], criteria={"load_loss_max_mw": 0.05})[1].secure


@pytest.mark.parametrize(
    "asked",
    [
        {"every_outage": True},
        {"faults": [{"bus": "a"}]},
        {"criteria": {"load_margin_min_pct": 10}},
        {"outages": ["line.typo"]},
        {"unchecked": ["a file"]},
        {"measurements": [{"quantity": "vm_pu", "bus": "s", "value": 1, "sigma": 0.01}]},
    ],
)
def test_what_was_asked_for_and_not_checked_keeps_it_from_being_secure(asked, tmp_path):
    result = study(tmp_path, "", **asked)[1]
    assert [finding.severity for finding in result.findings] == [Severity.SEVERITY_UNCHECKED]


def test_the_state_that_is_judged_is_the_measured_one(tmp_path):
    heavy = "New Load.one phases=1 bus1=a.2 kv=7.2 kw={} pf=0.95 vminpu=0.5"
    path, truth = study(tmp_path, heavy.format(1200))
    measured = readings(solved(path))
    assert study(tmp_path, heavy.format(100))[1].secure
    result = study(tmp_path, heavy.format(100), measurements=measured)[1]
    assert [o.value for o in result.findings] == pytest.approx(
        [o.value for o in truth.findings], rel=1e-4
    )


def test_a_plant_that_the_estimate_has_merged_cannot_be_tripped_and_is_unchecked(tmp_path):
    propped = LOPSIDED + "\nNew Generator.g phases=1 bus1=a.2 kv=7.2 kw=1150 pf=0.95"
    path, truth = study(tmp_path, propped, outages=["generator.g"])
    assert truth.failing_contingencies == 1
    measured = readings(solved(path))
    result = study(tmp_path, propped, outages=["generator.g"], measurements=measured)[1]
    assert not result.secure
    assert result.findings[0].subject == "merged-injections"


def test_the_example_is_studied_from_its_file_and_from_its_case():
    for path, caveats in ((ORCHARD, ["load-shapes"]), (ORCHARD.with_name("study.yaml"), [])):
        result = Client().run(read_study(path))
        assert "bus:pump" in [finding.element for finding in result.findings]
        unchecked = [one for one in result.findings if one.severity == Severity.SEVERITY_UNCHECKED]
        assert [finding.subject for finding in unchecked] == caveats


def test_a_feeder_with_no_ratings_is_not_secure_if_its_loading_is_asked_for():
    network = read_network(ORCHARD)
    loose = {"vm_min_pu": 0.9, "vm_max_pu": 1.1, "unbalance_max_pct": 5, "loading_max_pct": 200}
    assert Client().study(network=network, criteria=loose, accept=["load-shapes"]).secure
    for line in network.feeder.lines:
        line.rating_a = line.emergency_rating_a = 0
    for transformer in network.feeder.transformers:
        transformer.normal_kva = transformer.emergency_kva = 0
    result = Client().study(network=network, criteria=loose, accept=["load-shapes"])
    assert not result.secure
    assert result.findings[0].message.startswith("No branch has a rating")


def test_a_load_with_the_wrong_rated_voltage_does_not_pass_in_silence(tmp_path):
    (path := tmp_path / "slip.dss").write_text(f'redirect "{ORCHARD}"\nedit load.lane kv=12.47')
    (dss := solved(path)).Circuit.SetActiveElement("load.lane")
    drawn = dss.CktElement.Powers()[0]
    (note,) = (n for n in Client().study(network=read_network(path)).notes if "rated" in n)
    assert note.endswith("kW where 90 is stated: load.lane.")
    assert float(note.partition("draw ")[2].split()[0]) == pytest.approx(drawn, rel=0.02)
