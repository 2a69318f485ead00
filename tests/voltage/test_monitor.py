import csv
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.messages import non_finite
from gridward.v1 import monitor_pb2 as api
from gridward.voltage.transfer import nearest_collapse
from tests.support import EXAMPLES, gridward
from tests.voltage.phasors import Z, at_admittance, at_power, clock, metered, monitored

TWO_POINT = {"estimator": api.THEVENIN_ESTIMATOR_TWO_POINT}
LOCAL = {"reference": api.ANGLE_REFERENCE_LOCAL}
LOAD = 1 + 0.33j


def off_nominal(times):
    return 2 * np.pi * 0.05 * times


def true_isi(voltage, current, z=Z):
    return 1 - abs(z * current / voltage)


@pytest.mark.parametrize("estimator", [{}, TWO_POINT], ids=["least squares", "two-point"])
@pytest.mark.parametrize("turning", [False, True])
def test_the_two_bus_source_and_its_margin_are_found(estimator, turning):
    times = clock(8)
    power = LOAD - 0.02 * np.sin(np.pi * np.clip(times - 1, 0, 6) / 6)
    columns = metered(times, *at_power(power), turn_rad=turning * off_nominal(times))
    last = monitored(columns, **estimator)[0].readings[-1]
    assert (last.r_thevenin_pu, last.x_thevenin_pu) == pytest.approx((0.014, 0.048), abs=1e-5)
    assert (last.isi, last.e_thevenin_pu) == pytest.approx((0.944, 1), abs=5e-4)
    assert (last.margin_mva, last.collapse_p_mw, last.collapse_q_mvar) == pytest.approx(
        (433.7, 282.6, 426.4), abs=0.05
    )


@settings(derandomize=True, deadline=None)
@given(st.complex_numbers(max_magnitude=30), st.floats(0, 1.6))
def test_no_point_of_the_boundary_is_nearer_than_the_collapse_point(power, angle):
    z = 0.05 * np.exp(1j * angle)
    turn = np.exp(1j * np.linspace(-3.1, 3.1, 20001))
    boundary = turn * z / abs(z) / (2 * abs(z) * (1 + turn.real))
    collapse = nearest_collapse(1, z, power)
    assert 1 - 2 * (collapse * np.conj(z)).real == pytest.approx(2 * abs(z * collapse))
    assert abs(collapse - power) <= abs(boundary - power).min() + 1e-9


def test_the_published_settings_never_see_more_than_a_tenth_of_a_pu():
    times = clock(10)
    columns = metered(times, *at_power(LOAD * (1 + times / 50), z=0.12j))
    assert np.isnan(monitored(columns, **TWO_POINT)[1]["isi"]).all()
    wider = monitored(columns, most_dv_pu=0.02, **TWO_POINT)[1]
    assert wider["z_thevenin_pu"][-1] == pytest.approx(0.12)


def test_sampled_every_millisecond_the_index_touches_zero_in_a_fault_but_does_not_trip():
    times = clock(2, rate=1000)
    fault = -30j * ((times > 1) & (times < 1.06))
    columns = metered(times, *at_admittance(np.conj(LOAD) * (1 + times / 10) + fault))
    _, read = monitored(columns, period_s=0.001, **TWO_POINT)
    assert np.nanmin(read["isi"]) < 0 < read["isi"][-1]
    assert not read["trip"].any()


def test_noise_swamps_the_published_settings():
    times = clock(20)
    columns = metered(times, *at_power(LOAD * (1 + times / 20)), noise=1e-4)
    assert np.nanmax(abs(monitored(columns, **TWO_POINT)[1]["z_thevenin_pu"] / 0.05 - 1)) > 0.5


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", ["from the start", "after a rest", "through the nose", "wander"])
def test_with_noise_and_off_nominal_frequency_the_index_is_within_003(shape, seed):
    times = clock(60)
    turn = off_nominal(times)
    if shape == "wander":
        turn += np.cumsum(np.cumsum(np.random.default_rng(seed).normal(0, 4e-5, len(times))))
    rest = 5 if shape == "after a rest" else 0
    phasors = at_power(LOAD * (1 + np.maximum(times - rest, 0) / 12))
    if shape == "through the nose":
        phasors = at_admittance(np.conj(LOAD) * (1 + times / 2))
    result, read = monitored(metered(times, *phasors, 1e-4, turn, seed))
    truth = true_isi(*phasors)
    assert np.nanmax(abs(read["isi"] - truth)) < 0.03
    assert not np.isnan(read["isi"][times > 12]).any()
    if truth[-50] < 0.3:
        assert result.trip_s == pytest.approx(times[truth < 0.3][0] + 0.5, abs=0.2)
        assert (read["trip"] == (times >= result.trip_s)).all()


@pytest.mark.parametrize("lag_deg", [-40, -15, 0, 45, 80, 170])
@pytest.mark.parametrize("z", [Z, 0.05j, 0.04 + 0.03j])
def test_the_source_is_found_at_any_power_factor(lag_deg, z):
    times = clock(30, rate=25)
    phasors = at_admittance((1 + times / 5) * np.exp(-1j * np.radians(lag_deg)), z=z)
    _, read = monitored(metered(times, *phasors, 1e-4, off_nominal(times)))
    assert read["isi"][times > 15] == pytest.approx(true_isi(*phasors)[times > 15], abs=0.03)


def disturbed(seed):
    """A load that recovers its power, on a strong grid with taps, faults and swings after them."""
    random, times = np.random.default_rng(seed), clock(30)
    emf, z = np.ones(len(times), complex), np.full(len(times), Z)
    for at_s in random.uniform(1, 29, 3):
        emf[times > at_s] *= 1 + random.choice([-1, 1]) * random.uniform(0.003, 0.02)
    beside = np.zeros(len(times), complex)
    for at_s in random.uniform(2, 26, 2):
        on, since = (times > at_s) & (times < at_s + random.uniform(0.06, 0.25)), times - at_s
        swing = (since > 0) * np.exp(-abs(since) / 2) * np.sin(random.uniform(3, 9) * since)
        emf *= (1 + 0.02 * swing) * np.exp(0.2j * swing)
        z[since > 0] *= random.choice([1, 1.3])
        if random.random() < 0.5:
            emf[on] *= random.uniform(0.05, 0.8)
        else:
            beside[on] = -1j * random.uniform(5, 200)
    demand = np.conj(LOAD) * random.uniform(0.5, 2) * (1 + 0.02 * np.sin(times * random.random()))
    admittance, pace = np.full(len(times), demand[0]), random.choice([0, 0.005, 0.05, 0.5])
    for k in range(1, len(times)):
        vm = abs(emf[k] / (1 + z[k] * (admittance[k - 1] + beside[k])))
        admittance[k] = admittance[k - 1] + pace * (
            demand[k] / max(vm, 0.7) ** 2 - admittance[k - 1]
        )
    phasors = at_admittance(admittance + beside, emf, z)
    return metered(times, *phasors, 1e-4, off_nominal(times), seed)


def test_a_hundred_runs_of_cleared_faults_and_tap_steps_never_trip_it():
    assert [seed for seed in range(100) if monitored(disturbed(seed))[0].HasField("trip_s")] == []


@pytest.mark.parametrize("exponent", [0, 1, 2])
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_sinking_source_is_not_taken_for_a_nose(exponent, noise):
    times = clock(40)
    emf = 1 - times / 400
    _, read = monitored(metered(times, *at_power(LOAD * emf**exponent, emf), noise))
    assert not (read["isi"] < 0.85).any()


def test_a_load_that_stands_still_leaves_the_index_unknown():
    times = clock(60)
    _, read = monitored(metered(times, *at_power(LOAD + 0 * times), 1e-4, off_nominal(times)))
    assert np.isnan([read["isi"], read["z_thevenin_pu"], read["margin_mva"]]).all()


def test_after_a_line_is_lost_the_old_impedance_is_not_reported():
    times = clock(20)
    z = np.where(times > 10, 2 * Z, Z)
    _, read = monitored(metered(times, *at_power(LOAD * (1 + 0.1 * np.sin(times)), z=z), 1e-5))
    assert np.nanmax(abs(read["z_thevenin_pu"] / abs(z) - 1)) < 0.15
    assert not np.isnan(read["isi"][[490, -1]]).any()


def test_the_local_reference_ignores_the_angle_of_the_voltage():
    times = clock(10)
    phasors = at_power(1j + 0.05j * times, z=0.05j)
    turn = np.random.default_rng(0).uniform(0, 7, len(times))
    for estimator in ({}, {**TWO_POINT, "most_dv_pu": 0.02}):
        _, read = monitored(metered(times, *phasors, turn_rad=turn), **LOCAL, **estimator)
        assert read["x_thevenin_pu"][-1] == pytest.approx(0.05)


def test_an_under_voltage_relay_waits_for_its_hold_time():
    times = clock(5)
    emf = np.where(((times > 1) & (times < 1.3)) | (times > 2.99), 0.7, 1)
    result, _ = monitored(metered(times, *at_admittance(1, emf)), trip_vm_pu=0.8)
    assert result.trip_s == pytest.approx(3.5)


def test_bad_samples_are_counted_and_change_nothing():
    times = clock(30)
    phasors = at_power(LOAD * (1 + times / 10))
    columns = metered(times, *phasors, 1e-5, off_nominal(times))
    columns["vm_pu"][[300, 301]], columns["ia_deg"][400] = np.nan, np.inf
    columns["im_pu"][500:550], columns["time_s"][[600, 700, 800]] = 0, [times[599], 3, np.nan]
    kept = (times < 20) | (times > 21)
    result, read = monitored({name: values[kept] for name, values in columns.items()})
    assert result.counts == api.SampleCounts(
        samples=kept.sum(), invalid=4, repeated=1, backward=1, zero_current=50, gaps=4
    )
    assert not read["trip"].any()
    assert np.isnan(read["isi"][[300, 400, 520, 600, 700, 800]]).all()
    assert np.nanmax(abs(read["isi"] - true_isi(*phasors)[kept])) < 0.03
    assert read["isi"][-1] == pytest.approx(true_isi(*phasors)[-1], abs=0.005)


def test_a_gap_does_not_count_toward_the_hold_time():
    times = np.append(clock(1), 1.9 + clock(1))
    emf = np.where((times > 0.8) & (times < 2.1), 0.5, 1)
    assert not monitored(metered(times, *at_admittance(1, emf)), trip_vm_pu=0.8)[0].trip_s


def test_one_wild_timestamp_does_not_blind_it():
    times = clock(20)
    columns = metered(times, *at_power(LOAD * (1 + times / 10)))
    columns["time_s"][100] = 1e9
    assert monitored(columns)[1]["z_thevenin_pu"][-1] == pytest.approx(0.05, abs=1e-4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 99), st.integers(0, 4), st.floats()), max_size=30),
    st.sampled_from([{}, LOCAL, TWO_POINT]),
)
def test_no_number_ends_a_stream_or_leaves_a_nan(damage, chosen):
    times = clock(10, rate=10)
    columns = metered(times, *at_power(LOAD * (1 + times / 10)))
    for row, column, value in damage:
        list(columns.values())[column][row] = value
    result, _ = monitored(columns, **chosen)
    assert len(result.readings) == len(times)
    assert not list(non_finite(result))


def test_a_streams_memory_does_not_grow():
    def requests():
        for time_s in clock(2400, rate=5):
            yield api.MonitorRequest(samples=[{"time_s": time_s, "vm_pu": 1, "im_pu": 1}])

    held = []
    tracemalloc.start()
    for count, _ in enumerate(Client().stream(requests())):
        if count in (2000, 12000):
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 10_000


def test_bad_settings_are_refused_by_name():
    with pytest.raises(InvalidInputError, match=r"settings\.trip_isi: is 30"):
        list(Client().stream([api.MonitorRequest(settings={"trip_isi": 30})]))
    with pytest.raises(InvalidInputError, match=r"settings\.hold_s: is -1"):
        list(Client().stream([api.MonitorRequest(settings={"hold_s": -1})]))
    with pytest.raises(InvalidInputError, match="Open a new stream"):
        list(Client().stream([api.MonitorRequest(), api.MonitorRequest(settings=LOCAL)]))


def test_the_command_writes_a_row_for_each_sample_and_leaves_the_unknown_empty(tmp_path):
    lines = (EXAMPLES / "two-bus" / "recordings" / "phasors.csv").read_text().splitlines()
    lines[300] = lines[300].partition(",")[0] + ",NaN,#N/A,,nan"
    (tmp_path / "in.csv").write_text("\n".join(lines))
    done = gridward("monitor", "in.csv", "--csv", "out.csv", "--report", "out.html", cwd=tmp_path)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert list(rows[0])[:5] == ["time_s", "isi", "z_thevenin_pu", "margin_mva", "trip"]
    assert (len(rows), rows[0]["isi"], rows[299]["isi"]) == (len(lines) - 1, "", "")
    assert (rows[0]["trip"], rows[-1]["trip"]) == ("0", "1")
    assert float(rows[-1]["z_thevenin_pu"]) == pytest.approx(0.05, rel=0.02)
    assert "It trips at" in done.stdout
    assert "1 invalid" in done.stdout
    assert "P-Q boundary" in (tmp_path / "out.html").read_text()
