import json
import shutil

import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.formats import read_network
from gridward.formats.measurements import read_measurements
from gridward.formats.study import read_study
from gridward.v1 import study_pb2 as api
from tests.networks import line, two_buses
from tests.oscillation.systems import one_machine, with_dynamics
from tests.support import EXAMPLES, gridward, matpower_case

client = Client()
STUDY = EXAMPLES / "two-area" / "study.yaml"


def said(result):
    return [
        (api.Severity.Name(finding.severity).removeprefix("SEVERITY_"), finding.message)
        for finding in result.findings
    ]


def test_the_two_area_example_has_the_textbooks_power_flow():
    flow = client.powerflow(network=read_network(STUDY.with_name("two_area.raw")))
    assert [unit.q_mvar for unit in flow.units] == pytest.approx([185, 235, 176, 202], abs=0.5)
    assert [bus.va_deg for bus in flow.buses[:4]] == pytest.approx(
        [20.2, 10.5, -6.8, -17.0], abs=0.1
    )


def test_the_command_gives_one_verdict_and_a_report(tmp_path):
    done = gridward("study", STUDY, cwd=tmp_path)
    assert done.stdout.startswith("Not secure: 1 critical finding, 4 violations, 1 warning.")
    assert str(tmp_path / "study-report.html") in done.stderr
    assert "Rotor speeds" in (tmp_path / "study-report.html").read_text()


def test_findings_are_ranked_and_the_planted_bad_meter_is_dropped():
    result = client.run(read_study(STUDY))
    assert [(finding.step, finding.severity) for finding in result.findings] == [
        ("outage gen:1", api.SEVERITY_CRITICAL),
        ("modes", api.SEVERITY_VIOLATION),
        ("outage branch:7:8:1", api.SEVERITY_VIOLATION),
        ("voltage margin with gen:1 out", api.SEVERITY_VIOLATION),
        ("outage branch:7:8:1", api.SEVERITY_VIOLATION),
        ("estimate", api.SEVERITY_WARNING),
    ]
    assert result.findings[-1].subject == "p_mw:7:8:1"
    assert result.findings[0].value == pytest.approx(result.state.generation_mw - 3 * 850)


def test_the_checks_start_from_the_estimated_state_not_from_the_cases_dispatch():
    case, truth = two_buses(60), two_buses(150)
    for network in (case, truth):
        network.lines[0].rating_mva = 100
        network.lines.append(network.lines[0])
    assert client.study(network=case, outages=["branch:a:b:1"]).secure
    measurements = client.simulate_readings(network=truth, exact=True).measurements
    result = client.study(network=case, measurements=measurements, outages=["branch:a:b:1"])
    overload = result.findings[0]
    vm = ((1 + (1 - 4 * 0.15**2) ** 0.5) / 2) ** 0.5  # 150 MW behind 0.1 pu
    assert (overload.severity, overload.element) == (api.SEVERITY_CRITICAL, "branch:a:b:2")
    assert (overload.value, overload.limit) == pytest.approx((150 / vm, 100))
    assert overload.message.startswith("branch:a:b:2 is loaded 151.8% if branch:a:b:1 trips; the")
    assert "MW at bus b. Checked by AC power flow: 99." in overload.action


def test_kundurs_weak_mode_is_found_from_a_power_flow():
    result = client.study(network=with_dynamics("kundur"))
    assert said(result) == [("VIOLATION", "0.65 Hz mode damped 4.2%, below 5%")]
    assert client.study(network=with_dynamics("kundur"), criteria={"damping_min_pct": 3}).secure


def test_a_study_without_dynamic_data_skips_those_steps_and_says_so():
    measurements = read_measurements(EXAMPLES / "feeder-22kv" / "measurements" / "set1.csv")
    faults = [{"bus": "b2", "on_s": 1, "off_s": 1.1}]
    result = client.study(
        network=read_network(EXAMPLES / "feeder-22kv"), measurements=measurements, faults=faults
    )
    skipped = {step.name: step.skipped for step in result.steps}
    assert skipped["modes"] == skipped["faults"] == "the network has no dynamic data"
    assert said(result) == [("UNCHECKED", "The faults were not checked: " + skipped["faults"])]


def test_the_voltage_band_and_loading_are_judged_with_nothing_out():
    case = two_buses(400)
    case.lines[0].rating_mva = 500
    assert said(client.study(network=case, criteria={"loading_max_pct": 80})) == [
        ("VIOLATION", "Bus b is at 0.894 pu, below 0.95"),
        ("VIOLATION", "branch:a:b:1 is loaded 89.4%, above 80%"),
    ]


def test_a_fault_that_is_held_too_long_is_critical():
    faults = [{"bus": "g", "on_s": 0.1, "off_s": off_s} for off_s in (0.2, 0.6)]
    (finding,) = client.study(network=one_machine(d=20), faults=faults).findings
    assert (finding.step, finding.severity, finding.subject) == (
        "fault at bus g (2)",
        api.SEVERITY_CRITICAL,
        "gen:g:1",
    )


def test_a_failed_step_loses_no_other_and_the_grid_is_not_called_secure():
    case = two_buses(10)
    case.lines.add(**line("a", "b"))
    result = client.study(network=case, outages=["gen:nowhere", "branch:a:b:1"])
    assert [severity for severity, _ in said(result)] == ["UNCHECKED"] * 2
    assert (result.secure, len(result.remedies)) == (False, 1)


def test_readings_that_fix_no_state_leave_the_cases_own_to_be_studied():
    one_measurement = [{"id": "v", "quantity": "vm_pu", "bus": "a", "value": 1, "sigma": 0.01}]
    result = client.study(network=two_buses(), measurements=one_measurement)
    assert [(finding.step, finding.severity) for finding in result.findings] == [
        ("estimate", api.SEVERITY_UNCHECKED)
    ]
    assert result.state.load_mw == pytest.approx(100)


def test_every_outage_of_the_rts_is_screened():
    network = read_network(matpower_case("case24_ieee_rts"))
    result = client.study(
        network=network, every_outage=True, criteria={"vm_max_pu": 1.06, "outage_vm_min_pu": 0.9}
    )
    assert result.screening.screened == 38 + 33
    assert "branch:6:10:1" in [finding.subject for finding in result.findings]


def test_without_a_state_a_study_fails_with_the_reason():
    with pytest.raises(NoSolutionError, match="does not converge"):
        client.study(network=two_buses(900))
    with pytest.raises(InvalidInputError, match="no voltage band"):
        client.study(network=two_buses(), criteria={"vm_min_pu": 95, "vm_max_pu": 105})


@pytest.mark.parametrize(
    ("file", "old", "new", "code", "message"),
    [
        ("study.yaml", "two_area.dyr", "missing.dyr", 2, "missing.dyr"),
        (
            "study.yaml",
            "bus: 8",
            "bus: 88",
            2,
            'study.yaml, line 11, faults[0]: bus "88" is not in the network.',
        ),
        ("study.yaml", "damping_min_pct", "damping_min", 2, 'Did you mean "damping_min_pct"?'),
        ("two_area.raw", "967.0", "NaN", 2, "two_area.raw, line 16"),
        ("readings.csv", "vm_pu,1,", "vm_pu,99,", 2, "readings.csv, row 2"),
    ],
)
def test_bad_input_gives_one_message_and_its_exit_code(tmp_path, file, old, new, code, message):
    folder = shutil.copytree(STUDY.parent, tmp_path / "copy")
    (folder / file).write_text((folder / file).read_text().replace(old, new, 1))
    done = gridward("study", "study.yaml", cwd=folder, code=code)
    assert message in done.stderr
    assert (done.stdout, done.stderr.count("Error:")) == ("", 1)


def test_a_diverging_case_exits_with_one(tmp_path):
    raw = tmp_path / "heavy.raw"
    raw.write_text(STUDY.with_name("two_area.raw").read_text().replace("1767.0", "5000.0"))
    (tmp_path / "s.yaml").write_text("network: heavy.raw\n")
    for command in (("study", "s.yaml"), ("powerflow", raw)):
        assert "does not converge" in gridward(*command, cwd=tmp_path, code=1).stderr


def test_json_has_the_proto_names_and_default_values(tmp_path):
    (tmp_path / "s.yaml").write_text(f"network: {EXAMPLES / 'feeder-22kv'}\n")
    result = json.loads(gridward("study", "s.yaml", "--json", cwd=tmp_path).stdout)
    assert (result["secure"], result["findings"], result["state"]["buses"][0]["va_deg"]) == (
        True,
        [],
        0,
    )
