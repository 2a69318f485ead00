"""Relays and excitation limiters, on grids where the time at which they act has a closed form."""

import numpy as np
import pytest

from gridward.devices.models import MODELS
from gridward.formats.psse.dyr import add_dynamics, dyr_text
from tests.dynamics.cases import with_records
from tests.dynamics.test_events import client, island, run
from tests.dynamics.test_models import manual_model
from tests.networks import line, network
from tests.oscillation.systems import classical

STEP_S = 0.01
METER_S = 1 / 30
"""A frequency meter trails a ramp by its time constant."""
MACHINE = "g 'TWOAXIS' 1 5 0.5 4 5 1.8 1.7 0.3 0.5 0 / \n g 'SEXS' 1 0.1 10 100 0.05 -6 6 /\n"


def logged(result, words):
    return [event.time_s for event in result.events if words in event.what]


def overloaded(case, until_s=6, p_mw=10):
    """10 MW more slows `island` by 0.5 Hz/s."""
    step = {"element": "load:a", "at_s": 1, "p_mw": p_mw}
    return run(case, until_s=until_s, load_changes=[step], channels=["load_mw", "speed_pu"])


def test_load_is_shed_in_stages_until_the_frequency_stops_falling(tmp_path):
    record = "a 'LDSHBL' 1  49.5 0.1 0.1  49.2 0.1 0.2  48 0.1 0.2  0.08 /"
    result, samples = overloaded(with_records(island(), record, tmp_path))
    first = 1 + 0.5 / 0.5 + METER_S + 0.18
    second = first + (0.8 - 0.5 * (first - 1)) / 0.2 + METER_S + 0.18
    assert logged(result, "sheds") == pytest.approx([first, second], abs=2 * STEP_S)
    assert samples["load_mw:a:1"][-1] == pytest.approx(60 * 0.7)
    assert result.outcome.load_lost_mw == pytest.approx(50 * 0.3)
    assert result.events[1].what == "load:a:1 sheds 10.0% on under-frequency (LDSHBL)"


def sagging(record, folder, *spans):
    """A reactor holds bus b at 0.77 pu during each span."""
    reactor = {"bus": "b", "q_mvar": -300, "out_of_service": True}
    case = island(sources=[{"bus": "a"}], shunts=[reactor])
    case.loads.add(bus="b", p_mw=1)
    case.generators.add(bus="b", control=2, p_mw=0.1, dynamics=classical(300, 30))
    closes, trips = ([{"element": "shunt:b", "at_s": span[k]} for span in spans] for k in (0, 1))
    return run(with_records(case, record, folder), until_s=6, closes=closes, trips=trips)[0]


@pytest.mark.parametrize(
    ("spans", "times"),
    [([(1, 3)], [1.6]), ([(1, 1.4), (1.5, 1.9)], []), ([(1, 1.52)], [1.6])],
    ids=["sustained", "the timer resets", "the breaker is committed"],
)
def test_an_under_voltage_stage_times_only_an_unbroken_sag(tmp_path, spans, times):
    result = sagging("b 'LVSHBL' 1  0  0.8 0.5 0.4  0.7 0.1 0.6  0 0 0  0.1 /", tmp_path, *spans)
    assert logged(result, "sheds 40.0% on under-voltage") == pytest.approx(times)
    assert result.outcome.load_lost_mw == pytest.approx(0.4 * len(times))


def test_a_relay_may_measure_at_another_bus(tmp_path):
    result = sagging("a 'LVSHBL' 1  b  0.8 0 1  0 0 0  0 0 0  0 /", tmp_path, (1, 2))
    assert (logged(result, "load:a:1 sheds"), result.outcome.load_lost_mw) == ([1], 50)


def test_a_generator_trips_by_the_first_of_its_relays_to_time_out_and_only_once(tmp_path):
    records = """1 'VTGTPAT' b b 1  0.9 1.2 1 0.05 /
        2 'VTGTPAT' b b 1  0.8 1.3 0.3 0.05 /
        3 'VTGTPAT' b b 1  0.5 1.4 0 0.05 /"""
    result = sagging(records, tmp_path, (1, 3))
    assert logged(result, "gen:b:1") == logged(result, "trips on under-voltage") == [1.35]


@pytest.mark.parametrize(("p_mw", "why"), [(10, "under-frequency"), (-10, "over-frequency")])
def test_a_frequency_relay_trips_the_last_machine_and_the_load_goes_with_it(tmp_path, p_mw, why):
    case = with_records(island(), "7 'FRQTPAT' a a 1  49 51 0.2 0.1 /", tmp_path)
    result, _ = overloaded(case, p_mw=p_mw)
    assert logged(result, why) == pytest.approx([3 + METER_S + 0.3], abs=2 * STEP_S)
    assert (result.outcome.failed, result.outcome.load_lost_mw) == (True, 50)


def test_a_relay_that_starts_beyond_its_threshold_is_warned_of(tmp_path):
    case = with_records(island(), "7 'FRQTPAT' a a 1  57 63 10 0.1 /", tmp_path)
    assert "will operate with no event" in run(case, until_s=1)[0].warnings[0]


def test_the_narrowest_scope_of_a_load_record_counts_and_all_are_written_back(tmp_path):
    loads = [{"bus": bus, "p_mw": 1} for bus in "abcc"]
    case = network(
        "abc", lines=[line("a", "b"), line("b", "c")], sources=[{"bus": "a"}], loads=loads
    )
    case.generators.add(bus="b")
    case.buses[1].area = case.buses[2].area = "7"
    stages = "0.1 0.1  0 0 0  0 0 0  0 /\n"
    records = f"0 'LDSHAL' * 49 {stages} 7 'LDSHAR' * 48 {stages} c 'LDSHBL' 2 47 {stages}"
    with_records(case, f"{records} 1 'VTGTPAT' c b 1  0.8 1.2 1 0 /", tmp_path)
    assert [[m.parameters["f1"] for m in load.dynamics] for load in case.loads] == [
        [49],
        [48],
        [48],
        [47],
    ]
    again = type(case)()
    again.CopyFrom(case)
    for element in (*again.loads, *again.generators):
        del element.dynamics[:]
    (tmp_path / "out.dyr").write_text(dyr_text(case))
    add_dynamics(again, tmp_path / "out.dyr")
    assert again == case


def excited(limiter, folder, by_pu, until_s):
    unit = {"bus": "g", "p_mw": 50}
    case = network("gi", lines=[line("g", "i", 0.3)], generators=[unit], sources=[{"bus": "i"}])
    step = {"element": "gen:g", "at_s": 1, "setpoint": "vref", "by_pu": by_pu}
    channels = ["efd_pu", "ifd_pu", "p_mw", "q_mvar", "vm_pu:g"]
    case = with_records(case, MACHINE + limiter, folder)
    return run(case, until_s=until_s, setpoint_steps=[step], channels=channels)


@pytest.mark.parametrize(("mode", "field"), [(0, "efd_pu:g:1"), (1, "ifd_pu:g:1")])
def test_an_overloaded_field_is_allowed_its_inverse_time_and_then_held(tmp_path, mode, field):
    record = f"g 'MAXEX2' 1  {mode} 1.5  1.1 30 1.2 10 1.6 2  1.02 0.03 -0.5 /"
    result, samples = excited(record, tmp_path, 0.15, 90)
    time, level = samples["time_s"], samples[field] / 1.5
    used = np.cumsum((level > 1.1) / np.interp(level, [1.1, 1.2, 1.6], [30, 10, 2])) * STEP_S
    assert logged(result, "field limited") == pytest.approx([time[used >= 1][0]], abs=STEP_S)
    assert level[-1] == pytest.approx(1.02, abs=1e-4)


def test_a_run_that_ends_while_a_limiter_or_a_relay_is_timing_is_not_called_stable(tmp_path):
    limiter = "g 'MAXEX2' 1  0 1.5  1.1 300 1.2 100 1.6 60  1 0.03 -0.5 /"
    summary = excited(limiter, tmp_path, 0.15, 20)[0].outcome.summary
    assert summary == "Too short to tell: the run ends at 20 s, while MAXEX2 of gen:g:1 is timing."
    for pickup_s, words in ((60, "LVSHBL of load:b:1 is timing"), (1, "Stable.")):
        relay = f"b 'LVSHBL' 1  0  0.8 {pickup_s} 0.4  0 0 0  0 0 0  0.1 /"
        case = island(sources=[{"bus": "a"}])
        case.loads.add(bus="b", p_mw=1, q_impedance_mvar=300)
        assert words in run(with_records(case, relay, tmp_path), until_s=5)[0].outcome.summary


def test_a_proportional_limiter_settles_where_its_gain_balances_the_regulator(tmp_path):
    _, samples = excited("g 'MAXEX1' 1  1.5  1.1 3 1.2 2 1.6 1  1 0.3 -0.5 /", tmp_path, 0.15, 60)
    efd, vm = samples["efd_pu:g:1"], samples["vm_pu:g"]
    error = 1.15 + efd[0] / 100 - vm[-1] + 0.3 * (1.5 - efd[-1])
    assert efd[-1] == pytest.approx(100 * error, abs=1e-3)
    assert efd[-1] < 0.9 * efd.max()


def test_an_under_excitation_limiter_keeps_a_machine_in_step_near_its_circle(tmp_path):
    record = "g 'MNLEX2' 1  0.5 1 0.5 0.05 0.5  1 1.2 /"
    (free, _), (result, samples) = (excited(r, tmp_path, -0.3, 100) for r in ("", record))
    assert (free.outcome.failed, result.outcome.summary) == (True, "Stable.")
    p, q = samples["p_mw:g:1"][-1] / 100, samples["q_mvar:g:1"][-1] / 100
    efd, vm = samples["efd_pu:g:1"], samples["vm_pu:g"][-1]
    outside = (vm**2 - q) ** 2 + p**2 - (1.2 * vm**2) ** 2
    assert 0.5 * outside == pytest.approx((efd[-1] - efd[0]) / 100 + vm - 0.7, abs=1e-4)


def test_limiters_that_are_not_acting_leave_the_modes_alone(tmp_path):
    limiters = (
        "g 'MNLEX2' 1  0.05 1 2 0.05 0.5 1 1.3 /\ng 'MAXEX2' 1 1 2 1.1 9 1.2 5 1.6 2 1 1 -1 /"
    )
    found = []
    for records in (MACHINE, MACHINE + limiters):
        case = network("gi", lines=[line("g", "i", 0.3)], sources=[{"bus": "i"}])
        case.generators.add(bus="g", p_mw=50)
        result = client.modes(network=with_records(case, records, tmp_path))
        found.append([complex(mode.real, mode.imag) for mode in result.modes])
        assert not result.limits
    assert found[0] == pytest.approx(found[1])


def test_the_relay_that_the_manual_adds_works_as_written(tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "OVERSPEED", manual_model("OVERSPEED"))
    case = with_records(island(), "1 'OVERSPEED' 0 a 1  1.02 0.25 /", tmp_path)
    result, _ = overloaded(case, p_mw=-10)
    assert logged(result, "trips on overspeed") == pytest.approx([3.25], abs=1.5 * STEP_S)
