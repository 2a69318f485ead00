import json

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import wecc_events
from gridward.client import Client
from gridward.errors import NoSolutionError
from gridward.formats import read_network
from gridward.formats.text.csv_writer import write_csv
from gridward.messages import series_of
from gridward.report.page import page_of
from gridward.v1.oscillation_pb2 import SWING_BEHAVIOUR_DECAYING as DECAYING
from gridward.v1.oscillation_pb2 import SWING_BEHAVIOUR_GROWING as GROWING
from gridward.v1.oscillation_pb2 import SWING_BEHAVIOUR_SUSTAINED as SUSTAINED
from tests.support import gridward, reference_case

client = Client()
TIME = np.arange(90 * 30) / 30


def mode(hertz, damping_pct, from_s):
    ratio = damping_pct / 100
    pole = 2 * np.pi * hertz * (1j - ratio / np.sqrt(1 - ratio**2))
    return (from_s <= TIME) * np.exp(pole * np.maximum(TIME - from_s, 0))


def seen(swing, noise=0.02, seed=0):
    random = np.random.default_rng(seed)
    signals = (5 + (swing * 1j**k).real + noise * random.normal(size=len(TIME)) for k in range(3))
    return {"time_s": TIME} | dict(zip("abc", signals, strict=True))


def dominant(result):
    return next(one for one in result.modes if one.frequency_hz == result.dominant_hz)


START_UP = 10 * (TIME > 0.1) + 3 * mode(0.4, 5, 0.1)


@pytest.mark.parametrize(
    ("swing", "behaviour", "hertz", "damping_pct", "began_s"),
    [
        (START_UP + 0.5 * mode(0.9, 3, 30), DECAYING, 0.9, 3, 30),
        (START_UP + 0.2 * mode(0.9, 0, 30), SUSTAINED, 0.9, 0, 30),
        (mode(0.5, 0.8, 30), DECAYING, 0.5, 0.8, 30),
        (mode(0.5, 8, 10) + 2 * mode(1.2, 5, 50), DECAYING, 1.2, 5, 50),
        (mode(0.7, 5, 20) + 0.2 * mode(1.6, 2, 20), DECAYING, 0.7, 5, 20),
        (0.05 * mode(0.6, -1, 30) + 2 * mode(1.1, 4, 30), GROWING, 0.6, -1, 30),
        (0.1 * mode(1, -5, 82), GROWING, 1, -5, 82),
        (mode(0.6, -0.5, 0), GROWING, 0.6, -0.5, None),
        (mode(0.8, 0, 0), SUSTAINED, 0.8, 0, None),
    ],
)
def test_the_event_is_found_and_told_apart(swing, behaviour, hertz, damping_pct, began_s):
    result = client.ringdown(signals=series_of(seen(swing)))
    assert (result.behaviour, result.dominant_hz) == (behaviour, pytest.approx(hertz, abs=0.003))
    assert dominant(result).damping_pct == pytest.approx(damping_pct, abs=0.2)
    began = result.began_s if result.HasField("began_s") else None
    assert began == (began_s and pytest.approx(began_s, abs=0.5))
    assert f"at {result.dominant_hz:.3f} Hz" in page_of(result).headline


def test_a_forcing_whose_amplitude_wanders_is_one_sustained_mode_with_an_end():
    swing = mode(0.45, 0, 20) * np.sin(np.pi * np.clip((TIME - 15) / 60, 0, 1)) * (TIME < 70)
    result = client.ringdown(signals=series_of(seen(swing)))
    assert (result.behaviour, result.dominant_hz) == (SUSTAINED, pytest.approx(0.45, abs=0.01))
    assert (result.began_s, result.ended_s) == pytest.approx((20, 70), abs=2)


def test_gaps_dropouts_spikes_and_wrapping_do_not_move_a_mode():
    columns = seen(3 * mode(0.7, 4, 30), noise=0.01)
    columns["a"] = (columns["a"] + 25 * TIME + 180) % 360 - 180
    columns["b"] += 55
    columns["a"][960:1005], columns["b"][1000:1030], columns["c"][1100] = np.nan, 0, 500
    columns = {name: np.delete(values, slice(1050, 1075)) for name, values in columns.items()}
    result = client.ringdown(signals=series_of(columns))
    assert [(m.frequency_hz, m.damping_pct) for m in result.modes] == [
        (pytest.approx(0.7, abs=0.001), pytest.approx(4, abs=0.1))
    ]
    assert "left out: 76. Gaps are filled in." in result.notes[0]


def test_a_machine_that_runs_away_is_not_passed_off_as_a_decaying_swing():
    _, *speeds = (1 + (one - 5) / 1000 for one in seen(mode(0.7, 4, 30)).values())
    speeds[1] += 0.01 * np.maximum(TIME - 30, 0)
    columns = {f"speed_pu:{k}": speed for k, speed in enumerate(speeds)}
    page = page_of(client.ringdown(signals=series_of({"time_s": TIME} | columns)))
    assert page.headline.startswith("Synchronism is lost, or the grid has split: see speed_pu:1.")
    assert page.tone == "bad"


def test_the_stated_uncertainty_is_the_scatter_that_noise_causes():
    modes = [
        client.ringdown(signals=series_of(seen(mode(0.7, 4, 0), 0.1, seed)), start_s=0).modes[0]
        for seed in range(30)
    ]
    errors = [
        ((m.frequency_hz - 0.7) / m.frequency_sigma_hz, (m.damping_pct - 4) / m.damping_sigma_pct)
        for m in modes
    ]
    scatter = np.sqrt(np.mean(np.square(errors), 0))
    assert ((scatter > 0.4) & (scatter < 1.5)).all()


@pytest.mark.parametrize("kind", ["white", "drifting", "red", "resonant"])
def test_noise_alone_never_gives_a_growing_mode(kind):
    for seed in range(8):
        random = np.random.default_rng(seed)
        root = np.exp(2 * np.pi * random.uniform(0.2, 1.5) * (1j - 0.01) / 30)
        memory = {"white": [], "drifting": [1], "red": [0.9], "resonant": [root, root.conjugate()]}
        count = (15, 60)[seed % 2] * 30
        noise = lfilter([1], np.poly(memory[kind]), random.normal(size=(2, count + 3000)))
        noise = noise[:, 3000:] + 0.03 * noise.std() * random.normal(size=(2, count))
        signals = series_of({"time_s": TIME[:count], "a": noise[0], "b": noise[1]})
        try:
            modes = client.ringdown(signals=signals).modes
        except NoSolutionError:
            continue
        assert GROWING not in [one.behaviour for one in modes]
        assert kind == "resonant" or not modes


def two_ends(sends):
    """Power is in step with the angle's rate at a source, and against it at a sink."""
    swing, columns = mode(0.8, 0, 30), {"time_s": TIME}
    jitter = np.random.default_rng(0).normal(0, 1e-3, (4 * len(sends), len(TIME)))
    for k, (bus, size) in enumerate(sends.items()):
        columns[f"vm_pu:{bus}"], columns[f"va_deg:{bus}"] = 1 + jitter[k] / 100, swing.real
        columns[f"p_mw:{bus}:1"] = 50 + size * (1j * swing).real + jitter[k + 1]
        columns[f"q_mvar:{bus}:1"] = jitter[k + 2]
    return client.ringdown(signals=series_of(columns))


def test_energy_flows_out_of_the_source_and_into_what_damps():
    result = two_ends({"x": -1, "y": 4, "z": -3})
    assert {one.place: one.energy_flow for one in result.sources} == pytest.approx(
        {"gen:y:1": 1, "gen:x:1": -0.25, "gen:z:1": -0.75}, abs=1e-3
    )
    assert page_of(result).headline.endswith("Its likely source is gen:y:1.")


@pytest.mark.parametrize("sends", [{"x": 2, "y": 1.9, "z": -3}, {"x": -1, "y": 0.1, "z": -3}])
def test_no_source_is_named_among_equals_or_sinks(sends):
    assert page_of(two_ends(sends)).headline.endswith("No source stands out.")


@pytest.fixture(scope="module")
def wecc():
    folder = reference_case("wecc-179")
    return read_network(folder / "wecc.raw", folder / "wecc_full.dyr")


def test_forced_governors_and_exciters_are_found_on_the_wecc_case(wecc):
    """The benchmark does the same with 40 other seeds."""
    first = 0
    for seed in range(4):
        event = wecc_events.forced(wecc, seed)
        result = client.ringdown(signals=series_of(event.columns))
        assert result.dominant_hz == pytest.approx(event.frequency_hz, abs=0.01)
        assert (result.behaviour, result.began_s) == (SUSTAINED, pytest.approx(30, abs=3))
        assert result.source in ("", f"bus:{event.bus}")
        first += result.sources[0].place == f"bus:{event.bus}"
    assert first >= 3


def test_the_command_names_the_source_from_a_file(wecc, tmp_path):
    event = wecc_events.forced(wecc, 6)
    write_csv(tmp_path / "event.csv", event.columns)
    options = "--column", "va_deg", "--json", "--report", "event.html"
    result = json.loads(gridward("ringdown", "event.csv", *options, cwd=tmp_path).stdout)
    assert result["dominant_hz"] == pytest.approx(event.frequency_hz, abs=0.01)
    assert result["source"] == f"bus:{event.bus}"
    assert "Who feeds it" in (tmp_path / "event.html").read_text()
