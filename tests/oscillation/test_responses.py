import numpy as np
import pytest
from scipy.io import loadmat

from gridward.client import Client
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.formats.matrices import write_state_space
from gridward.formats.tables.signals import read_signals
from gridward.messages import columns_of, series_of
from tests.oscillation.systems import nine_bus, one_machine, with_dynamics
from tests.oscillation.test_modes import one_machine_mode

client = Client()
MODE = one_machine_mode(0.2)


def arrays(series):
    return [np.array(values) for values in columns_of(series).values()]


def test_a_kicked_rotor_rings_as_a_damped_oscillator():
    result = client.free_motion(
        network=one_machine(), initial={"speed@gen:g": 0.001}, outputs=["angle@gen:g"]
    )
    time, angle = arrays(result.series)
    expected = 0.1 * np.pi / MODE.imag * np.exp(MODE.real * time) * np.sin(MODE.imag * time)
    assert angle == pytest.approx(expected, abs=1e-9)


def test_starting_from_an_eigenvector_excites_that_mode_alone():
    time, *speeds = arrays(client.free_motion(network=nine_bus(d=2), mode_hz=2.1).series)
    expected = 0.001 * np.exp(-0.14919 * time) * np.cos(13.35914 * time)
    assert speeds[2] == pytest.approx(expected, abs=1e-7)
    with pytest.raises(NoSolutionError, match=r"no mode near 0\.5 Hz"):
        client.free_motion(network=nine_bus(d=2), mode_hz=0.5)


def test_speed_answers_torque_as_a_second_order_system():
    result = client.transfer_function(network=one_machine(), input="pm@gen:g", output="speed@gen:g")
    hertz, gain, phase = arrays(result.series)
    s = 2j * np.pi * hertz
    assert gain * np.exp(1j * np.radians(phase)) == pytest.approx(
        s / (7 * (s - MODE) * (s - MODE.conjugate()))
    )


@pytest.mark.parametrize(("ending", "load"), [(".npz", np.load), (".mat", loadmat)])
def test_the_exported_matrices_are_the_swing_equations(tmp_path, ending, load):
    model = client.state_space(network=one_machine(), inputs=["pm@gen:g"], outputs=["pe@gen:g"])
    write_state_space(tmp_path / f"model{ending}", model)
    stored, stiffness = load(tmp_path / f"model{ending}"), 7 * abs(MODE) ** 2 / (100 * np.pi)
    assert model.states == ["angle@gen:g:1", "speed@gen:g:1"]
    whole = np.block([[stored["A"], stored["B"]], [stored["C"], stored["D"]]])
    assert whole == pytest.approx(
        np.array([[0, 100 * np.pi, 0], [-stiffness / 7, -2 / 7, 1 / 7], [stiffness, 0, 0]]),
        abs=1e-9,
    )


def test_an_unknown_signal_is_refused_with_a_hint():
    with pytest.raises(InvalidInputError, match='Did you mean "speed@gen:g:1"'):
        client.free_motion(network=one_machine(), initial={"sped@gen:g": 1})


def two_tones(noise=0.0):
    time = np.arange(0, 15, 0.02)
    slow, fast = np.exp((-0.15 + 4j) * time + 0.5j).real, np.exp((-0.6 + 7.5j) * time).real
    jitter = np.random.default_rng(1).normal(0, noise, (2, len(time)))
    return {"time_s": time, "a": 50 + 2 * slow + fast + jitter[0], "b": fast - slow + jitter[1]}


@pytest.mark.parametrize(("noise", "within"), [(0, 1e-6), (0.05, 0.03)])
def test_a_ringdown_gives_back_the_sinusoids_that_it_is_made_of(noise, within):
    result = client.ringdown(signals=series_of(two_tones(noise)), start_s=0)
    assert [complex(m.real, m.imag) for m in result.modes] == pytest.approx(
        [-0.15 + 4j, -0.6 + 7.5j], abs=within
    )
    first = result.modes[0].shape[0]
    assert (first.amplitude, np.radians(first.angle_deg)) == pytest.approx((2, 0.5), abs=within)
    assert result.fit_pct > 100 - 30 * noise - 1e-6


def test_a_ringdown_from_a_spreadsheet_with_a_gap_still_fits(tmp_path):
    rows = [
        ";".join(f"{x:.6f}".replace(".", ",") for x in row)
        for row in zip(*two_tones().values(), strict=True)
    ]
    rows[40] = rows[40].rpartition(";")[0] + ";"
    (tmp_path / "pmu.csv").write_text("\n".join(["Time (s);a;b", *rows]), encoding="utf-16")
    result = client.ringdown(signals=read_signals(tmp_path / "pmu.csv"), start_s=0)
    assert result.modes[0].imag == pytest.approx(4, abs=1e-3)
    assert "left out: 1." in result.notes[0]


def test_noise_alone_holds_no_mode():
    noise = {"time_s": np.arange(0, 15, 0.02), "a": np.random.default_rng(0).normal(size=750)}
    with pytest.raises(NoSolutionError, match="noise"):
        client.ringdown(signals=series_of(noise), start_s=0)


def test_the_simulators_ringdown_shows_kundurs_inter_area_mode():
    scenario = {
        "until_s": 20,
        "faults": [{"bus": "8", "on_s": 1, "off_s": 1.05}],
        "channels": ["speed_pu"],
        "swing_equation": "SWING_EQUATION_POWER",
    }
    run = client.simulate(network=with_dynamics("kundur"), scenario=scenario)
    mode = min(
        client.ringdown(signals=run.series).modes,
        key=lambda mode: abs(mode.frequency_hz - 0.65) - mode.energy_pct / 1000,
    )
    assert mode.frequency_hz == pytest.approx(0.6469, abs=3e-4)
    assert mode.damping_pct == pytest.approx(3.43, abs=0.015)
