"""Small grids that are easily misjudged. Each is in `failures`, with its right answer here."""

import json
from pathlib import Path

import pytest

from gridward.client import Client
from gridward.formats import read_network
from gridward.formats.study import read_study
from gridward.formats.tables.outage_data import read_outage_data
from gridward.report.page import page_of
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.remedial_pb2 import RELIABILITY_METHOD_CAPACITY_TABLE
from gridward.v1.study_pb2 import SEVERITY_CRITICAL, SEVERITY_UNCHECKED, SEVERITY_VIOLATION
from tests.networks import line, two_buses
from tests.support import gridward, peer

HERE = Path(__file__).with_name("failures")
client = Client()


def study(name):
    return client.run(read_study(HERE / f"{name}.yaml"))


def worst(result, kind, contingency=""):
    return next(
        one
        for one in result.findings
        if one.kind == kind and contingency in (*one.contingencies, "")
    )


@pytest.mark.parametrize("name", ["s", "truth"])
def test_load_that_is_measured_at_a_generators_bus_is_not_clipped_away(name):
    result = study(f"estimate-at-generator-bus/{name}")
    (finding,) = result.findings
    assert (finding.element, finding.value) == ("branch:1:2:2", pytest.approx(120.75, abs=0.05))
    assert result.remedies[0].cleared


def test_an_estimated_generator_at_its_limit_keeps_its_setpoint():
    case = read_network(HERE / "setpoint-overwritten/c.m")
    truth = client.powerflow(network=case, q_limits=True, include_network=True).network
    measurements = client.simulate_readings(network=truth, exact=True).measurements
    result = client.study(
        network=case, measurements=measurements, q_limits=True, outages=["branch:1:2:1"]
    )
    assert worst(result, kinds.VIOLATION_KIND_HIGH_VOLTAGE).value == pytest.approx(1.08, abs=1e-4)


def solar_in_pandapower(folder):
    pandapower = peer("pandapower")
    net = pandapower.create_empty_network()
    grid, village = (pandapower.create_bus(net, 20) for _ in range(2))
    pandapower.create_ext_grid(net, grid)
    pandapower.create_line_from_parameters(net, grid, village, 1, 0.4, 0.4, 0, 0.4)
    pandapower.create_load(net, village, 6, 2)
    pandapower.create_sgen(net, village, 0.5)
    pandapower.to_json(net, folder / "solar.json")
    return folder / "solar.json"


@pytest.mark.parametrize("name", ["case", "rated-7mw", "pandapower"])
def test_a_solar_plant_holds_no_island(name, tmp_path):
    path = (
        solar_in_pandapower(tmp_path)
        if name == "pandapower"
        else HERE / "solar-island-secure" / name
    )
    case = read_network(path)
    result = client.study(network=case, every_outage=True)
    loss = worst(result, kinds.VIOLATION_KIND_LOAD_CUT_OFF)
    assert (result.secure, loss.severity, loss.value) == (
        False,
        SEVERITY_VIOLATION,
        pytest.approx(6),
    )
    assert client.remedy(network=case, outages=loss.contingencies).curtailed_mw == pytest.approx(6)
    assert client.screen(network=case).violations[0].unsupplied_mw == pytest.approx(6)


@pytest.mark.parametrize("name", ["case", "rated-7mw"])
def test_a_solar_plant_adds_no_reliability_to_an_island(name):
    folder = HERE / "solar-island-secure"
    data = read_outage_data(folder / "outage-data")
    result = client.reliability(network=read_network(folder / name), outage_data=data, method=2)
    assert result.system.lole_h == pytest.approx(8760 * 20 / 8780)


@pytest.mark.parametrize("marked", [True, False])
def test_a_three_winding_transformer_fails_as_one_even_in_a_case_saved_without_the_mark(marked):
    request = read_study(HERE / "three-winding-n1-missed/study.yaml")
    request.network.buses[-1].star_point = marked
    (finding,) = client.run(request).findings
    assert (finding.element, list(finding.contingencies)) == (
        "branch:1:3:2",
        ["transformer:1:2:3:1"],
    )
    assert finding.value == pytest.approx(112.1, abs=0.05)
    listed = client.remedy(network=request.network, outages=["transformer:3:1:2"], ac=True)
    assert listed.violations[0].value == pytest.approx(finding.value)


@pytest.mark.parametrize("name", ["all", "listed"])
def test_a_regulator_returns_to_its_own_setpoint_after_an_outage(name):
    finding = worst(
        study(f"setpoint-overwritten/{name}"), kinds.VIOLATION_KIND_HIGH_VOLTAGE, "branch:1:2:1"
    )
    assert (finding.element, finding.value) == ("bus:2", pytest.approx(1.08))


@pytest.mark.parametrize("name", ["all", "base", "branches"])
def test_a_slack_is_judged_by_its_limits(name):
    result = study(f"slack-beyond-limit/{name}")
    active, reactive = (
        worst(result, kind)
        for kind in (kinds.VIOLATION_KIND_GENERATOR_P, kinds.VIOLATION_KIND_GENERATOR_Q)
    )
    assert (active.value, active.limit, reactive.limit) == (pytest.approx(301, abs=0.2), 100, 20)


@pytest.mark.parametrize(
    ("name", "lost_mw"),
    [("all", 90), ("listed", 90), ("all-imbalance", 200), ("listed-imbalance", 200)],
)
def test_ramps_and_the_imbalance_limit_bind_however_an_outage_is_named(name, lost_mw):
    result = study(f"all-ignores-ramps/{name}")
    (finding,) = result.findings
    (remedy,) = result.remedies or [
        row.remedy for row in result.screening.violations if row.outage == "gen:2:1"
    ]
    assert (finding.severity, remedy.violations[0].value) == (
        SEVERITY_CRITICAL,
        pytest.approx(lost_mw),
    )
    assert remedy.curtailed_mw == pytest.approx(lost_mw, abs=0.2)


def test_a_rating_in_amperes_is_judged_by_current():
    finding = worst(study("amps-rating/all"), kinds.VIOLATION_KIND_OVERLOAD)
    assert finding.value / 100 * 500 == pytest.approx(517.5, abs=0.05)


@pytest.mark.parametrize(
    ("name", "severity", "kind"),
    [
        ("fault-frequency/s", SEVERITY_CRITICAL, kinds.VIOLATION_KIND_FREQUENCY),
        ("fault-verdicts/long", SEVERITY_CRITICAL, kinds.VIOLATION_KIND_LOSS_OF_SYNCHRONISM),
        ("fault-verdicts/nodyr", SEVERITY_UNCHECKED, kinds.VIOLATION_KIND_NOT_CHECKED),
        ("fault-verdicts/until", SEVERITY_UNCHECKED, kinds.VIOLATION_KIND_NOT_CHECKED),
        ("fault-verdicts/until-before", SEVERITY_UNCHECKED, kinds.VIOLATION_KIND_NOT_CHECKED),
    ],
)
def test_a_fault_is_secure_only_if_its_run_shows_it(name, severity, kind):
    result = study(name)
    assert (result.secure, result.findings[0].severity, result.findings[0].kind) == (
        False,
        severity,
        kind,
    )


def test_a_grid_with_no_ratings_says_so_at_the_top():
    result = study("no-ratings/all")
    assert not result.secure
    assert next(iter(page_of(result).facts.items())) == (
        "Not checked",
        "No branch has a rating, so no loading was checked",
    )


@pytest.mark.parametrize(
    "name",
    [
        "dc-false-alarm/listed",
        "step-up-false-alarm/all",
        "step-up-false-alarm/listed",
        "star-bus/s",
    ],
)
def test_a_secure_grid_raises_no_alarm(name):
    result = study(name)
    assert (result.secure, list(result.findings)) == (True, [])


@pytest.mark.parametrize("name", ["all", "listed"])
def test_an_outage_with_no_solution_is_critical_and_gets_advice_that_holds(name):
    finding = worst(study(f"diverges-not-critical/{name}"), kinds.VIOLATION_KIND_NO_SOLUTION)
    assert (finding.severity, list(finding.contingencies)) == (SEVERITY_CRITICAL, ["branch:1:2:1"])
    case = read_network(HERE / "diverges-not-critical/c.m")
    remedy = client.remedy(
        network=case, outages=finding.contingencies, ac=True, include_network=True
    )
    assert (remedy.cleared, remedy.curtailed_mw) == (True, 0)
    assert 99 < client.powerflow(network=remedy.network).branches[1].loading_pct <= 100


def test_an_overload_in_mva_gets_advice():
    folder = HERE / "mva-advice"
    remedy = json.loads(gridward("remedy", folder / "base.m", "--ac", "--json").stdout)
    raised = {move["element"]: move["after_mw"] - move["before_mw"] for move in remedy["moves"]}
    assert raised["gen:2:1"] == pytest.approx(
        3.5, abs=0.2
    )  # sqrt(100^2 - 32^2) leaves 94.7 of 98.2
    for name in ("base", "listed"):
        assert "raise gen:2:1 by 3.5" in study(f"mva-advice/{name}").findings[0].action
    assert (
        "fails the AC check"
        in page_of(client.remedy(network=read_network(folder / "base.m"))).headline
    )


def test_a_days_load_curve_repeats_all_year():
    folder = HERE / "load-curve-not-a-year"
    data = read_outage_data(folder / "outage-data")
    system = client.reliability(
        network=read_network(folder / "case.m"),
        outage_data=data,
        method=RELIABILITY_METHOD_CAPACITY_TABLE,
    ).system
    assert (system.lole_h, system.eens_mwh) == (
        pytest.approx(350.4, abs=0.05),
        pytest.approx(19436, abs=0.5),
    )


def test_radial_load_is_one_finding_below_the_overloads_and_a_corridor_is_one_line():
    case = two_buses(90)
    case.lines[0].rating_mva = 80
    case.lines.append(case.lines[0])
    for bus in "cde":
        case.buses.add(id=bus)
        case.lines.add(**line("a", bus, 0.01, rating_mva=900))
        case.loads.add(bus=bus, p_mw=500)
    case.generators.add(bus="b", p_max_mw=50)
    result = client.study(
        network=case,
        outages=["branch:a:b:2"],
        every_outage=True,
        criteria={"load_margin_min_pct": 0},
    )
    violations = [one for one in result.findings if one.severity == SEVERITY_VIOLATION]
    assert [(one.kind, len(one.contingencies)) for one in violations] == [
        (kinds.VIOLATION_KIND_OVERLOAD, 2),
        (kinds.VIOLATION_KIND_LOAD_CUT_OFF, 3),
    ]
    assert (result.contingencies, result.failing_contingencies) == (7, 6)
