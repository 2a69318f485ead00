"""Reading DYR files, and models whose behaviour has a closed form."""

import re

import numpy as np
import pytest

from gridward.client import Client
from gridward.devices.models import MODELS
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.psse.dyr import add_dynamics, dyr_text
from gridward.messages import columns_of
from tests.dynamics.cases import whole_case, with_records
from tests.dynamics.test_events import TWO_AREA, run
from tests.networks import line, network
from tests.oscillation.systems import model
from tests.support import ROOT

client = Client()


def two_area(tmp_path, edit, **options):
    (tmp_path / "edited.dyr").write_text(edit(TWO_AREA[1].read_text()))
    return read_network(TWO_AREA[0], tmp_path / "edited.dyr", **options)


def with_unknown(text):
    return text.replace("2 'EXDC2'", "2 'ESAC8B'").replace("'TGOV1'", "'WEHGOV'")


def test_unknown_models_are_refused_in_one_message_with_their_lines(tmp_path):
    with pytest.raises(InvalidInputError, match=r"(?s)WEHGOV.*3, 6, 9, 12.*ESAC8B.*5"):
        two_area(tmp_path, with_unknown)


def test_going_on_without_unknown_models_is_said_in_the_result(tmp_path):
    case = two_area(tmp_path, with_unknown, skip_unknown_models=True)
    assert [model.model for model in case.generators[1].dynamics] == ["GENROU"]
    assert "WEHGOV" in " ".join(client.simulate(network=case, scenario={"until_s": 0.1}).notes)


def test_going_on_without_a_machines_model_says_what_share_of_the_generation_it_has(tmp_path):
    def edit(text):
        return text.replace("2 'GENROU'", "2 'GENTPJ'")

    case = two_area(tmp_path, edit, skip_unknown_models=True)
    share = 700 / sum(generator.p_mw for generator in case.generators)
    assert f"1 generator with 700 MW, {share:.1%} of the generation" in case.notes[0]
    assert not case.generators[1].dynamics


def test_a_file_with_no_known_model_is_not_said_to_be_missing(tmp_path):
    case = two_area(tmp_path, lambda _: "1 'GENTPJ' 1 0 /", skip_unknown_models=True)
    with pytest.raises(InvalidInputError, match=r"none of its dynamic models is known.*GENTPJ"):
        client.modes(network=case)


def test_the_file_of_another_case_is_refused(tmp_path):
    with pytest.raises(InvalidInputError, match="none of its records is for an element"):
        two_area(tmp_path, lambda _: "101 'GENCLS' 1 3 0 /")


def test_whatever_is_wrong_with_a_stopped_generators_records_is_passed_over(tmp_path):
    case = read_network(TWO_AREA[0])
    case.generators[1].out_of_service = True
    with_records(case, "1 'GENCLS' 1 3 0 /\n2 'GENTPJ' 1 /\n2 'SEXS' 1 7 /", tmp_path)
    assert case.notes[-1].endswith("passed over: GENTPJ (line 2), SEXS (line 3).")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2 'TGOV1'", "1 'TGOV1'", "line 6.*has its governor from line 3"),
        ("6.175", "nan", "line 7"),
        ("0.05 0.5 1.0", "0.05 1.0", "line 3.*TGOV1 takes 7 values, not 6"),
        ("8.0 0.03", "-8.0 0.03", "line 1.*tdop"),
    ],
)
def test_a_bad_record_is_refused_by_its_line(tmp_path, old, new, cause):
    with pytest.raises(InvalidInputError, match=cause):
        two_area(tmp_path, lambda text: text.replace(old, new, 1))


def test_a_device_that_cannot_start_at_rest_is_named_with_its_limit(tmp_path):
    case = two_area(tmp_path, lambda text: text.replace("0.5 1.0 0.2", "0.5 0.7 0.2", 1))
    (note,) = client.simulate(network=case, scenario={"until_s": 0.1}).warnings
    assert re.search(r"gen:1:1 TGOV1.*valve starts at 0\.7.*above its limit vmax of 0\.7", note)


def test_zero_time_constants_are_the_limit_of_small_ones(tmp_path):
    def modes(small):
        edited = two_area(
            tmp_path,
            lambda text: text.replace("0.05 20.0 0.055", f"{small} 20.0 {small}").replace(
                "0.05 0.5", f"0.05 {small}"
            ),
        )
        return [complex(mode.real, mode.imag) for mode in client.modes(network=edited).modes[:3]]

    assert modes(0) == pytest.approx(modes(1e-7), abs=1e-5)


@pytest.mark.parametrize("name", ["wecc-179", "wecc-240", "hawaii-40"])
def test_written_records_read_back_the_same(tmp_path, name):
    case, again = whole_case(name), whole_case(name)
    (tmp_path / "out.dyr").write_text(dyr_text(case))
    for unit in again.generators:
        del unit.dynamics[:]
    add_dynamics(again, tmp_path / "out.dyr")
    assert again == case


def test_pss2a_has_its_published_transfer_function(tmp_path):
    record = "1 'PSS2A' 1  1 0 3 0 5 1  10 10 0.02  10 0 10  0.8 1  0.5 0.1"
    record += "  12  0.2 0.03 0.25 0.04  0.1 -0.1 /"
    case, hertz = two_area(tmp_path, lambda text: text + record), np.array([0.1, 0.6, 2])

    def response(output):
        result = client.transfer_function(
            network=case, input="pm@gen:2", output=f"{output}@gen:1", frequencies_hz=hertz
        )
        _, gain, phase = map(np.array, columns_of(result.series).values())
        return gain * np.exp(1j * np.radians(phase))

    s = 2j * np.pi * hertz
    washout = 10 * s / (1 + 10 * s)
    speed, power = (
        response("speed") * washout**2 / (1 + 0.02 * s),
        response("pe") * washout * 0.8 / (1 + 10 * s),
    )
    tracked = (speed + power) * (1 + 0.5 * s) / (1 + 0.1 * s) ** 5
    leads = (1 + 0.2 * s) * (1 + 0.25 * s) / ((1 + 0.03 * s) * (1 + 0.04 * s))
    assert response("vs") == pytest.approx(12 * (tracked - power) * leads)


def fed_load(dynamics, p_mw=50, **more):
    """A load behind two lines of 0.2 pu from an infinite bus."""
    more.setdefault("lines", [line("a", "b", 0.2)] * 2)
    return network(
        "ab",
        sources=[{"bus": "a"}],
        loads=[{"bus": "b", "p_mw": p_mw, "dynamics": dynamics}],
        **more,
    )


def test_a_recovering_load_is_an_impedance_at_first_and_its_full_power_later():
    case = fed_load([model("RECOVERYLOAD", t=1, q_recovers=0)], p_mw=150)
    _, samples = run(
        case,
        until_s=20,
        step_s=0.01,
        trips=[{"element": "branch:a:b:2", "at_s": 0}],
        channels=["load_mw", "vm_pu:b"],
    )
    power, vm = samples["load_mw:b:1"], samples["vm_pu:b"]
    assert power[1] == pytest.approx(150 * (vm[1] / vm[0]) ** 2, rel=1e-3)
    assert (power[-1], vm[-1]) == pytest.approx((150, np.sqrt(0.9)), rel=1e-5)


def test_a_motor_slows_by_its_load_torque_in_a_fault_and_stalls_without_running_backward():
    motor = {"rs": 0, "xs": 0.1, "xm": 3.2, "rr": 0.018, "xr": 0.18, "h": 0.7, "a": 0, "b": 0}
    case = fed_load([model("MOTOR", base_mva=100, share_pct=100, **motor)])
    _, samples = run(
        case, until_s=4, faults=[{"bus": "b", "on_s": 0.1}], channels=["motor_speed_pu"]
    )
    time, speed = samples.values()
    slope = np.diff(np.interp([1, 2], time, speed))
    assert (slope[0], speed[-1], speed.min()) == pytest.approx((-0.5 / 1.4, 0, 0), abs=1e-5)


def test_a_tap_changer_steps_after_each_delay_until_it_is_within_its_band():
    changer = model(
        "TAPCHANGER",
        vref=1.035,
        dead_band=0.006,
        hysteresis=0,
        delay=3,
        step=0.01,
        ratio_min=0.9,
        ratio_max=1.1,
    )
    case = fed_load([], p_mw=0, lines=[], transformers=[line("a", "b", dynamics=[changer])])
    result, samples = run(case, until_s=20, channels=["vm_pu:b"])
    assert [event.time_s for event in result.events] == pytest.approx([3, 6, 9])
    assert samples["vm_pu:b"][-1] == pytest.approx(1.03)


def manual_model(name):
    page, names = (ROOT / "docs" / "adding-a-model.md").read_text(), {"__name__": __name__}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    return names[name]


def test_the_model_that_the_manual_adds_works_as_written(tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "LAGGOV", manual_model("LAGGOV"))
    added = two_area(
        tmp_path, lambda text: re.sub(r"'TGOV1'.*", "'LAGGOV' 1 0.05 0.5 1 0.2 /", text)
    )
    alike = two_area(tmp_path, lambda text: text.replace("2.1 7.0", "0 0"))
    assert client.modes(network=added).modes[0].real == pytest.approx(
        client.modes(network=alike).modes[0].real
    )
