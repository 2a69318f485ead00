"""Switching waveforms on feeders, against OpenDSS's steady states and an exact solution."""

import numpy as np
import pytest
from scipy.linalg import expm

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.comtrade import write_comtrade
from gridward.formats.comtrade.reader import read_comtrade
from gridward.messages import columns_of
from gridward.report import write_report
from tests.feeders.opendss import ORCHARD, held_as, phasors, public, public_path, solved, voltages

OMEGA = 120 * np.pi
LATERAL = """
New Circuit.lateral bus1=head basekv=12.47 R1=0.2 X1=1.5 R0=0.2 X0=1.5
New Line.out phases=2 bus1=head.1.3 bus2=end.1.3 length=1 units=none
~ rmatrix=[1.1 | 0.3 1.2] xmatrix=[2.0 | 0.7 2.1] cmatrix=[0 | 0 0]
New Capacitor.bank phases=1 bus1=end.3 kv=7.2 kvar=200
New Load.house phases=1 bus1=end.1 kv=7.2 kw=400 pf=1 model=2
New Load.farm like=house bus1=end.3 kw=100
Set VoltageBases=[12.47]
CalcVoltageBases
"""
FOUR_WIRE = """
New Circuit.street bus1=head basekv=0.4 R1=0.01 X1=0.03 R0=0.01 X0=0.03
New Line.out phases=4 bus1=head.1.2.3.0 bus2=end.1.2.3.4 length=1 units=none
~ rmatrix=[.12 | .02 .12 | .02 .02 .12 | .02 .02 .02 .2]
~ xmatrix=[.2 | .13 .2 | .11 .13 .2 | .1 .11 .13 .22] cmatrix=[9 | -2 9 | -1 -2 9 | -1 -1 -2 9]
New Load.a phases=1 bus1=end.1.4 kv=0.23 kw=20 pf=1 model=2
New Load.b like=a bus1=end.2.4 kw=5
New Load.c like=a bus1=end.3.4 kw=9
Set VoltageBases=[0.4]
CalcVoltageBases
"""


def run(network, **scenario):
    result = Client().waveform(network=network, scenario=scenario)
    return result, {name: np.array(values) for name, values in columns_of(result.series).items()}


def written(tmp_path, text):
    (path := tmp_path / "feeder.dss").write_text(text)
    return path


def last_phasor(series, name):
    """Of the last two cycles, apart from any offset that is still decaying."""
    times = series["time_s"][last := series["time_s"] > series["time_s"][-1] - 2 / 60]
    waves = np.c_[np.cos(OMEGA * times), -np.sin(OMEGA * times), times**0, times - times.mean()]
    return complex(*np.linalg.lstsq(waves, series[name][last], rcond=None)[0][:2])


def largest_difference(network, series, dss):
    """In pu, over every voltage that was recorded."""
    kv, theirs, errors = {bus.id: bus.nominal_kv for bus in network.buses}, voltages(dss), []
    for name in (name for name in series if name.startswith("v_kv:")):
        _, bus, phases = name.split(":")
        true = [theirs[bus, "abc".index(phase) + 1] for phase in phases]
        ours = last_phasor(series, name) / (kv[bus] * np.sqrt(2 / 3))
        errors.append(abs(ours - true[0] + sum(true[1:])))
    assert len(errors) >= len(theirs) - 3
    return max(errors)


@pytest.mark.parametrize("name", ["13", "34", "37", "123-switches", "4-open-delta"])
def test_a_feeder_that_is_left_alone_stays_at_opendsss_power_flow(name):
    result, series = run(public(name), until_s=0.04)
    dss = solved(public_path(name), *held_as(Client().powerflow(network=public(name))))
    assert largest_difference(public(name), series, dss) < 2e-5
    assert not [event for event in result.assessment.events if event.start_s > 0.02]


def test_centre_taps_open_deltas_solar_plants_and_open_ties_stay_there_too():
    network = read_network(ORCHARD)
    _, series = run(network, until_s=0.04)
    dss = solved(ORCHARD, *held_as(Client().powerflow(network=network)))
    assert largest_difference(network, series, dss) < 2e-5
    assert [name for name in series if ":pump:" in name or ":lane:" in name] == [
        *("v_kv:lane:a", "v_kv:pump:ab", "v_kv:pump:bc", "v_kv:pump:ca")
    ]


def test_a_bank_on_one_phase_of_a_coupled_lateral_rings_as_the_exact_solution(tmp_path):
    network = read_network(written(tmp_path, LATERAL))
    closing = {"element": "capacitor.bank", "at_s": 0.01}
    result, series = run(network, until_s=0.05, step_s=2e-6, closes=[closing])
    r, henry = np.array([[1.3, 0.3], [0.3, 1.4]]), np.array([[3.5, 0.7], [0.7, 3.6]]) / OMEGA
    house, farm, farad = 7200**2 / 400e3, 7200**2 / 100e3, 200e3 / 7200**2 / OMEGA
    emf = 12470 * np.sqrt(2 / 3) * np.exp([0, 2j * np.pi / 3])
    before = np.linalg.solve(r + np.diag([house, farm]) + 1j * OMEGA * henry, emf)
    # The states are both currents, the bank's voltage, and the source's cosine and sine.
    system = np.zeros((5, 5))
    system[:2] = np.linalg.solve(
        henry, np.c_[-r - np.diag([house, 0]), [0, -1], emf.real, -emf.imag]
    )
    system[2, 1:3], system[3, 4], system[4, 3] = (1 / farad, -1 / farm / farad), -OMEGA, OMEGA
    turn = np.exp(1j * OMEGA * 0.01)
    start = [*(before * turn).real, 0, turn.real, turn.imag]
    later = np.flatnonzero(series["time_s"] > 0.0101)[::50]
    exact = np.array([expm(system * (t - 0.01)) @ start for t in series["time_s"][later]])
    assert 1e3 * series["v_kv:end:c"][later] == pytest.approx(exact[:, 2], abs=1e-3 * abs(emf[0]))
    assert 1e3 * series["v_kv:end:a"][later] == pytest.approx(
        house * exact[:, 0], abs=1e-3 * abs(emf[0])
    )
    natural_hz = np.linalg.eigvals(system[:3, :3]).imag.max() / (2 * np.pi)
    assert result.breakers[0].ringing_hz == pytest.approx(natural_hz, rel=0.03)
    assert list(result.breakers[0].closed_s) == [0.01]
    assert [name for name in series if name.startswith("i_a")] == ["i_a:capacitor.bank:c"]
    (note,) = (
        n
        for n in run(network, until_s=0.05, step_s=5e-4, closes=[closing])[0].notes
        if "too long" in n
    )
    assert "1,000 Hz" in note


@pytest.mark.parametrize(
    ("events", "command"),
    [
        ({"opens": [{"element": "load.a", "at_s": 0.01}]}, "disable load.a"),
        ({"closes": [{"element": "branch:head:end", "at_s": 0.01}]}, "enable line.out"),
        (
            {
                "faults": [
                    {"bus": "end", "type": "FAULT_TYPE_PHASE_TO_EARTH", "phases": "b", "r_ohm": 0.5}
                ]
            },
            "new fault.f bus1=end.2 r=0.5",
        ),
    ],
)
def test_a_line_with_its_own_neutral_settles_where_opendss_does(tmp_path, events, command):
    network = read_network(path := written(tmp_path, FOUR_WIRE))
    _, series = run(network, until_s=0.15, **events)
    assert largest_difference(network, series, solved(path, command)) < 5e-5


@pytest.mark.parametrize(
    ("bus", "kind", "phases", "nodes"),
    [
        ("611", "PHASE_TO_EARTH", "", "bus1=611.3"),
        ("671", "TWO_PHASE", "ca", "bus1=671.3 bus2=671.1"),
    ],
)
def test_a_lasting_fault_on_ieee_13_draws_what_opendss_says(tmp_path, bus, kind, phases, nodes):
    path = written(tmp_path, f'redirect "{public_path("13")}"\nbatchedit load..* model=2\n')
    network = read_network(path)
    fault = {"bus": bus, "type": f"FAULT_TYPE_{kind}", "phases": phases, "r_ohm": 0.1, "on_s": 0.01}
    _, series = run(network, until_s=0.3, step_s=2e-5, faults=[fault], buses=["675"])
    dss = solved(path, *held_as(Client().powerflow(network=network)), f"new fault.f {nodes} r=0.1")
    dss.Circuit.SetActiveElement("fault.f")
    amperes = phasors(dss.CktElement.Currents())[0]
    assert last_phasor(series, f"i_a:fault:{bus}:c") / np.sqrt(2) == pytest.approx(
        amperes, rel=1e-3
    )


def test_a_tie_closes_and_the_lateral_that_it_relieves_opens_with_no_outage():
    moves = {"closes": [{"element": "line.tie", "at_s": 0.02}]}
    moves["opens"] = [{"element": "line.dairy-lane", "at_s": 0.05}]
    result, _ = run(read_network(ORCHARD), until_s=0.15, buses=["lane", "orchard"], **moves)
    lane, orchard = result.assessment.buses
    assert lane.rms_lowest_pu > 0.95
    assert lane.rms_after_pu == pytest.approx(orchard.rms_after_pu, abs=1e-4)
    assert [len(breaker.opened_s) for breaker in result.breakers] == [0, 1]


@pytest.mark.parametrize(
    ("scenario", "said"),
    [
        ({"closes": [{"element": "capacitor.vilage"}]}, 'Did you mean "capacitor.village"'),
        ({"closes": [{"element": "pvsystem.barn"}]}, "a generator cannot be closed"),
        ({"faults": [{"bus": "lane", "type": "FAULT_TYPE_TWO_PHASE"}]}, "Its phases are: 1"),
        ({"outages": ["line.tie + line.nothing"]}, r"scenario.outages\[0\]"),
        (
            {"opens": [{"element": "branch:mill:ridge"}, {"element": "transformer.reg1"}]},
            "both alone and with others",
        ),
    ],
)
def test_what_a_feeder_lacks_is_refused(scenario, said):
    with pytest.raises(InvalidInputError, match=said):
        run(read_network(ORCHARD), until_s=0.05, **scenario)


def test_a_record_of_a_bus_with_no_earth_is_judged_as_the_simulation_was(tmp_path):
    result, _ = run(read_network(ORCHARD), until_s=0.04, buses=["pump"])
    assert "a rise to earth does not show: pump." in result.notes[-1]
    write_comtrade(tmp_path / "pump.cfg", result.series, 60)
    series = read_comtrade(tmp_path / "pump.cfg", {}).series
    again = Client().assess_recording(series=series, nominal_kv={"pump": 0.48}, frequency_hz=60)
    (ours,), (theirs,) = result.assessment.buses, again.assessment.buses
    assert theirs.rms_lowest_pu == pytest.approx(ours.rms_lowest_pu, abs=1e-4)


@pytest.mark.parametrize("bus", ["pump", "lane"])
def test_the_report_draws_the_phases_that_a_bus_and_a_breaker_have(tmp_path, bus):
    closing = {"element": "line.tie", "at_s": 0.02}
    result, _ = run(read_network(ORCHARD), until_s=0.05, buses=[bus], closes=[closing])
    write_report(result, tmp_path / "run.html")
    report = (tmp_path / "run.html").read_text("utf-8")
    assert f"Voltage at bus {bus}" in report and "Current of line.tie" in report
