"""Models that have no outside trajectory, against their published block diagrams."""

import numpy as np
import pytest

from gridward.devices import linearise
from gridward.network import grid_of
from tests.dynamics.cases import with_records
from tests.dynamics.test_events import island, run
from tests.networks import line, network

S = 2j * np.pi * np.array([0.03, 0.4, 1.5])
GENROU = "g 'GENROU' 1  6 0.04 0.6 0.06  4 1  1.8 1.7 0.3 0.5 0.22 0.15  0 0 /\n"
SEXS = "g 'SEXS' 1 0.1 10 100 0.05 -6 6 /\n"
CONVERTER = "g 'REGCA1' 1  0 0.02 10 0.9 0.4 1.22 1.2 0 0 -1.5 0.02 0 0 0 0.7 /\n"


def lag(t):
    return 1 / (1 + S * t)


def plant(records, folder, x_pu=0.2, **generator):
    unit = {"bus": "g", "p_mw": 60, **generator}
    case = network("gi", lines=[line("g", "i", x_pu)], generators=[unit], sources=[{"bus": "i"}])
    return with_records(case, records, folder)


def responses(case, source, *outputs):
    ports = [("bus:g" if name == "vm" else "gen:g:1", name) for name in outputs]
    a, b, c, d = linearise(grid_of(case)).state_space([("gen:g:1", source)], ports)
    return np.hstack([c @ np.linalg.solve(s * np.eye(len(a)) - a, b) + d for s in S])


def closed(forward, feedback):
    return forward / (1 + forward * feedback)


# Without saturation or a rectifier's drop, each is Efd = G(s) (Vref - V / (1 + 0.02 s)).
EXCITERS = {
    "'IEEET2' 1  0.02 200 0.05 7 -7 1 0.5 0.06 0.8 0.3  0 0 0 0": (
        closed(200 * lag(0.05), 0.06 * S * lag(0.8) * lag(0.3)) * lag(0.5)
    ),
    "'EXPIC1' 1  0.02 30 0.7 9 -9 0.1 0.3 0.04 9 -9 0.02 1 0.2 9 -9 0.8 0.4  0 0 0 0  0 0 0": (
        closed(
            30 * (1 + 0.7 * S) / S * (1 + 0.3 * S) * lag(0.1) * lag(0.04),
            0.02 * S * lag(1) * lag(0.2),
        )
        / (0.8 + 0.4 * S)
    ),
    "'ESAC6A' 1  0.02 500 15 3 0.15 0.9 9 -9 9 -9 1 0.5 2 9 0.08 0.02  0 0 1  0 0 0 0": (
        500
        * (1 + 3 * S)
        * (1 + 0.9 * S)
        * lag(15)
        * lag(0.15)
        * closed(lag(1), 2 * (1 + 0.02 * S) * lag(0.08))
    ),
    "'EXAC2' 1  0.02 1 0.5 400 0.01 9 -9 20 99 -99 0.6 4 1 0.03 1  0 0 1 9  0 0 0 0": closed(
        400 * (1 + 0.5 * S) * lag(1) * lag(0.01) * closed(20 * lag(0.6), 1), 0.03 * S * lag(1)
    ),
}


@pytest.mark.parametrize("record", EXCITERS, ids=lambda record: record.split("'")[1])
def test_an_exciter_has_its_published_transfer_function(tmp_path, record):
    efd, vm = responses(plant(f"{GENROU} g {record} /", tmp_path), "vref", "efd", "vm")
    assert efd == pytest.approx(EXCITERS[record] * (1 - vm * lag(0.02)))


def test_dc4b_is_a_pid_whose_output_goes_with_the_terminal_voltage(tmp_path):
    record = "g 'DC4B' 1  0 0  0.02 20 8 5 0.03 9 -9 1.5 0.02 1 0.6 0.01 1 0  0 0 0 0 /"
    case = plant(GENROU + record, tmp_path)
    efd, vm = responses(case, "vref", "efd", "vm")
    start = run(case, until_s=0.1, channels=["efd_pu"])[1]["efd_pu:g:1"][0]
    error = 1 - vm * lag(0.02) - efd * 0.01 * S * lag(1)
    pid = (20 + 8 / S + 5 * S * lag(0.03)) * error
    assert efd == pytest.approx((1.5 * pid + start * vm) * lag(0.02) * lag(0.6))


def test_a_compensated_regulator_holds_the_voltage_behind_its_impedance(tmp_path):
    integrating = "g 'ESST4B' 1  0 4 4 1 -1 0 1 0 1 -1 0 7 0 9 0.08 0 0 /\n"
    case = plant(f"{GENROU}{integrating} g 'IEEEVC' 1 0.02 0.1 /", tmp_path)
    step = {"element": "gen:g", "at_s": 1, "setpoint": "vref", "by_pu": 0.04}
    scenario = {"until_s": 40, "setpoint_steps": [step], "channels": ["vm_pu:g", "p_mw", "q_mvar"]}
    _, vm, p, q = run(case, **scenario)[1].values()
    seen = abs(vm + (0.02 + 0.1j) * (p - 1j * q) / 100 / vm)
    assert seen[-1] - seen[0] == pytest.approx(0.04, abs=1e-5)


def test_stab2a_has_its_published_transfer_function(tmp_path):
    record = "g 'STAB2A' 1  0.9 2 0.6 1.5 0.55 1.1 0.01 0.03 /"
    vs, pe = responses(plant(GENROU + SEXS + record, tmp_path), "pm", "vs", "pe")
    expected = -((1.8 * S * lag(2)) ** 3) * (0.6 * lag(1.5) + 0.55) * (1.1 * lag(0.01)) ** 2
    assert vs / pe == pytest.approx(expected)


def ggov1(rselect=1, teng=0, ldref=1, kimw=0, trate=80, kdgov=0):
    return f"""'GGOV1' 1  {rselect} 0  0.05 1 0.05 -0.05 10 2 {kdgov} 0.5  1 0.1 0.4 1.5 0.2
        0.3 0.1 {teng} 3 2 0.67 {ldref} 0  1 -1 {kimw} 0.1 10 0.1 {trate} 0 4 5 99 -99 /"""


@pytest.mark.parametrize("teng", [0, 0.2])
def test_ggov1_is_a_pid_on_speed_and_power_with_an_engines_delay(tmp_path, teng):
    case = plant(f"{GENROU} g {ggov1(teng=teng, kdgov=1)}", tmp_path)
    pm, speed, pe = responses(case, "efd", "pm", "speed", "pe")
    fuel = (10 + 2 / S + S * lag(0.5)) * (-speed - 0.05 * lag(1) * pe / 0.8) * lag(0.4)
    turbine = 0.8 * 1.5 * (1 + 0.1 * S) * lag(0.3) * np.exp(-S * teng)
    assert pm == pytest.approx(fuel * turbine, rel=3e-3 if teng else 1e-6)


@pytest.mark.parametrize(
    ("rselect", "droop"), [(1, 0.05), (0, 0), (-1, 0.05 / 1.5), (-2, 0.05 / 1.5)]
)
def test_ggov1_settles_on_the_droop_of_the_signal_that_it_is_given(tmp_path, rselect, droop):
    case = with_records(island(), f"a {ggov1(rselect)}", tmp_path)
    step = {"element": "load:a", "at_s": 1, "p_mw": 4}
    speed = run(case, until_s=120, load_changes=[step], sample_s=10)[1]["speed_pu:a:1"]
    assert speed[-1] == pytest.approx(1 - droop * 4 / 80, abs=1e-6)


def test_the_temperature_limit_of_ggov1_holds_its_power_and_lets_go_without_windup(tmp_path):
    steps = [
        {"element": "gen:g", "at_s": at_s, "setpoint": "pref", "by_pu": by_pu}
        for at_s, by_pu in ((1, 0.3), (100, -0.3))
    ]
    case = plant(f"{GENROU}{SEXS} g {ggov1(ldref=0.85)}", tmp_path)
    _, samples = run(case, until_s=101, setpoint_steps=steps, channels=["pm_mw"], sample_s=1)
    held, released = samples["pm_mw:g:1"][-2:]
    assert held == pytest.approx(0.85 * 80, abs=1e-3)
    assert released < held - 2


def test_ieel_draws_its_polynomial_of_voltage_and_its_share_of_frequency(tmp_path):
    case = island()
    case.loads.add(bus="b", p_mw=20, q_mvar=10)
    with_records(case, "0 'IEELAL' *  0.5 0.3 0.2  0.6 0.4 0  1.5 -1  0 1.3 2  1 3.5 0 /", tmp_path)
    step = {"element": "load:a", "at_s": 0, "p_mw": 5, "q_mvar": 60}
    channels = ["load_mw:b", "load_mvar:b", "vm_pu:b", "speed_pu"]
    _, p, q, v, speed = run(case, until_s=2, load_changes=[step], channels=channels)[1].values()
    active, reactive = 0.5 + 0.3 * v**1.3 + 0.2 * v**2, 0.6 * v + 0.4 * v**3.5
    assert abs(speed[-1] - 1) > 0.003
    assert p[-1] == pytest.approx(
        20 * active[-1] / active[0] * (1 + 1.5 * (speed[-1] - 1)), rel=5e-4
    )
    assert q[-1] == pytest.approx(10 * reactive[-1] / reactive[0] * (2 - speed[-1]), rel=5e-4)


def reeca1(holds="0 0 0", pflag=0, limits="0 " * 16, pqflag=0):
    return f"""g 'REECA1' 1  0 0 0 0 {pflag} {pqflag}  0.9 1.1 0.01 0 0 2 1 -1 0  {holds}
        0.02 0.6 -0.6 1.1 0.9 0 0.1 0 40 0 0.02 99 -99 1 0 1.1 0.02  {limits} /\n"""


def dipped(records, folder, x_pu=0.3, until_s=3, **more):
    """The converter's voltage and its two currents, at a given time. It dips from 1 to 1.5 s."""
    fault = {"bus": "g", "on_s": 1, "off_s": 1.5, "x_pu": x_pu}
    channels = ["vm_pu:g", "p_mw", "q_mvar"]
    case = plant(records, folder, 0.1, control="CONTROL_POWER", **more)
    time, vm, p, q = run(case, until_s=until_s, faults=[fault], channels=channels)[1].values()
    return lambda at_s: [np.interp(at_s, time, x) for x in (vm, p / vm / 100, q / vm / 100)]


@pytest.mark.parametrize(("holds", "after"), [("0 0 0", 0), ("0.15 0.5 0", 0.15)])
def test_reeca1_supports_the_voltage_in_a_dip_and_then_holds_what_it_is_told(
    tmp_path, holds, after
):
    at = dipped(CONVERTER + reeca1(holds), tmp_path)
    vm, _, iq = at(1.49)
    assert iq == pytest.approx(2 * (at(0)[0] - vm), abs=1e-4)
    assert (at(1.95)[2], at(2.5)[2]) == pytest.approx((after, 0), abs=1e-4)


def test_reeca1_limits_its_currents_by_the_voltage_and_keeps_the_limit_for_a_while(tmp_path):
    tables = "0 0.2 1 0.3 0 0 0 0  0.5 0 1 0.8 1.1 0.8 1.2 0.8"
    at = dipped(CONVERTER + reeca1("0 0 0.5", limits=tables), tmp_path)
    vm, ip, iq = at(1.49)
    assert (ip, iq) == pytest.approx((1.6 * (vm - 0.5), 0.2 + 0.1 * vm), abs=1e-4)
    assert (at(1.95)[1], at(2.5)[1]) == pytest.approx((ip, at(0)[1]), abs=1e-4)


def dera1(tvl0):
    return f"""g 'DERA1' 1  0 0 0 1 1 0  0.02 0.02 -9 9 0 0 0.02 0.02  0 0 0 0 9 -9
        1.1 0 9 -9 0.02 0 0 1.5  0.5 0.9 1.2 1.15 {tvl0} 0.1 0.1 0.1 0.4
        0 99 9 9  0.02 9 0.02 0.8 1 -1 /"""


@pytest.mark.parametrize(("x_pu", "tvl0"), [(0.3, 0.2), (0.05, 0.2), (0.05, 2)])
def test_of_the_small_inverters_that_a_long_dip_stops_only_a_share_return(tmp_path, x_pu, tvl0):
    at = dipped(dera1(tvl0), tmp_path, x_pu, p_mw=6)
    kept = max((at(1.49)[0] - 0.5) / 0.4, 0)
    expected = kept + 0.4 * (1 - kept) if kept or tvl0 > 0.5 else 0
    assert at(3)[0] * at(3)[1] == pytest.approx(0.06 * expected, abs=1e-5)


DRIVE_TRAIN = "g 'WTDTA1' 1  5 0 0.86 1.8 1.5 /\n"
PITCH = "g 'WTARA1' 1  0.007 {} /\n g 'WTPTA1' 1  25 150 1 3 0 0.3 27 0 10 -10 /\n"
TORQUE = "g 'WTTQA1' 1  {} 3 0.6 0.05 20 1.2 0  0.2 0.58 0.4 0.72 0.6 0.86 0.8 1  0 /\n"


def test_a_drive_train_rings_at_its_torsional_frequency(tmp_path):
    case = plant(CONVERTER + reeca1() + DRIVE_TRAIN, tmp_path)
    values = np.linalg.eigvals(linearise(grid_of(case)).state_space()[0])
    ringing = values[values.imag.argmax()]
    assert abs(ringing) == pytest.approx(2 * np.pi * 1.8, rel=1e-3)
    # At constant power, the turbine's torque damps it and the generator's does the opposite.
    damping = 1.5 * (1 / 4.3 + 1 / 0.7) + 0.6 * (0.14 / 4.3 - 0.86 / 0.7)
    assert ringing.real == pytest.approx(-damping / 4, rel=1e-2)


@pytest.mark.parametrize("theta0", [0, 6])
def test_a_wind_turbine_pitches_away_the_power_that_it_is_told_not_to_give(tmp_path, theta0):
    records = CONVERTER + reeca1() + DRIVE_TRAIN + PITCH.format(theta0) + TORQUE.format(1)
    step = {"element": "gen:g", "at_s": 1, "setpoint": "pref0", "by_pu": -0.1}
    channels = ["p_mw", "pitch_deg", "turbine_speed_pu"]
    scenario = {"until_s": 300, "setpoint_steps": [step], "channels": channels, "sample_s": 1}
    _, p, pitch, speed = run(plant(records, tmp_path), **scenario)[1].values()
    assert (p[1], pitch[1], speed[1]) == pytest.approx((60, theta0, 0.86))
    assert (p[-1], speed[-1]) == pytest.approx((50, 0.79), rel=1e-3)
    assert 0.007 * pitch[-1] * (pitch[-1] - theta0) == pytest.approx(0.1, rel=1e-2)


def test_a_wind_turbine_that_controls_its_speed_returns_to_it_after_a_dip(tmp_path):
    records = CONVERTER + reeca1() + DRIVE_TRAIN + PITCH.format(0) + TORQUE.format(0)
    fault = {"bus": "g", "on_s": 1, "off_s": 1.2, "x_pu": 0.02}
    scenario = {"until_s": 200, "faults": [fault], "channels": ["p_mw", "turbine_speed_pu"]}
    _, p, speed = run(plant(records, tmp_path), **scenario)[1].values()
    assert speed.max() > 0.86 + 0.5 * 0.6 * 0.2 / (0.86 * 10)
    assert (p[-1], speed[-1]) == pytest.approx((60, 0.86), rel=1e-3)
