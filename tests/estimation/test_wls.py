"""The estimate and its standard deviations."""

import csv

import numpy as np
import pytest

from benchmarks.estimation import long_feeder, pandapower_rival
from gridward.estimation.estimator import Estimator
from gridward.estimation.model import Kind
from gridward.estimation.simulation import truth_of, with_noise
from gridward.network import grid_of
from gridward.v1.estimation_pb2 import EstimationOptions
from tests.estimation.meters import (
    by_id,
    estimate,
    feeder,
    feeder_measurements,
    power,
    power_flow_error,
    reading,
    simulated,
    voltages,
)
from tests.networks import line, network, slack, two_buses
from tests.support import peer, reference_case


def test_exact_readings_give_the_feeders_published_state():
    result = estimate(feeder(), simulated(feeder(), feeder_measurements("set1")))
    head = result.branches[0]
    assert sum(bus.load_mw for bus in result.buses) == pytest.approx(3.96375, abs=5e-6)
    assert (head.p_from_mw, head.q_from_mvar) == pytest.approx((3.99859, 2.22728), abs=5e-6)
    assert head.i_a == pytest.approx(np.hypot(3998.59, 2227.28) / (np.sqrt(3) * 22), rel=1e-5)
    assert result.losses_mw == pytest.approx(0.03484, abs=5e-6)


def test_exact_readings_give_pss_adepts_voltages_and_angles():
    with reference_case("feeder-22kv/expected/pss_adept.csv").open() as file:
        published = list(csv.reader(file))[1:]
    case, meters = feeder(), feeder_measurements("set1")
    nominal = by_id(estimate(case, simulated(case, meters)).buses)
    case.sources[0].vm_pu = 0.94475
    low = by_id(estimate(case, simulated(case, meters)).buses)
    assert max(abs(nominal[bus].vm_pu - float(vm)) for bus, vm, _ in published) < 6e-5
    assert max(abs(low[bus].va_deg - float(va)) for bus, _, va in published) < 0.0015


@pytest.mark.parametrize(("meters", "sigma"), [("set1", 2.0e-4), ("set2", 3.0e-4)])
def test_the_feeders_meters_give_the_expected_sigmas_and_beat_the_published_errors(meters, sigma):
    result = estimate(feeder(), feeder_measurements(meters))
    # The drops are known far better than the level, which is the mean of the voltmeters.
    mean = sum((m.sigma / 22) ** -2 for m in feeder_measurements(meters) if m.id[0] == "V") ** -0.5
    assert [bus.vm_sigma_pu for bus in result.buses] == pytest.approx([mean] * 84, rel=0.015)
    assert max(bus.vm_sigma_pu for bus in result.buses) == pytest.approx(sigma, abs=5e-6)
    assert max(bus.va_sigma_deg for bus in result.buses) == pytest.approx(0.001, abs=5e-4)
    truth = voltages(estimate(feeder(), simulated(feeder())))
    assert abs(abs(voltages(result)) - abs(truth)).max() < 1.3e-3
    assert abs(np.angle(voltages(result) / truth, deg=True)).max() < 0.067
    assert not result.bad_measurements


def test_over_500_runs_the_sigmas_match_the_scatter_and_false_alarms_are_rare():
    truth, random = truth_of(grid_of(feeder())), np.random.default_rng(1)
    exact, model = truth.read_by(feeder_measurements("set1", "load_forecast"), ""), truth.model
    estimator = Estimator(model, exact, EstimationOptions())
    runs = [estimator.estimate(with_noise(exact, random)) for _ in range(500)]
    assert sum(bool(run.bad) for run in runs) <= 25

    def figures(state):
        sent, loads = state.power[model.from_ends], state.power[model.injections]
        current, losses = abs(sent) / state.vm[model.bus[model.from_ends]], state.branch_losses
        powers = [part for power in (sent, loads) for part in (power.real, power.imag)]
        return np.concatenate([state.vm, state.va, *powers, current, losses, [losses.sum()]])

    state = runs[0].state
    sigmas = [state.sigmas(kind, model.voltages) for kind in (Kind.MAGNITUDE, Kind.ANGLE)]
    sigmas += [state.sigmas(k, at) for at in (model.from_ends, model.injections) for k in (0, 1)]
    sigmas += [state.sigmas(Kind.MAGNITUDE, model.from_ends), state.branch_loss_sigmas]
    reported = np.concatenate([*sigmas, [state.loss_sigma]])
    scatter = np.std([figures(run.state) for run in runs], axis=0)
    uncertain = reported > 5e-8  # The rest are held: the reference, empty buses and their stubs.
    assert uncertain.sum() > 450
    assert scatter[uncertain] == pytest.approx(reported[uncertain], rel=0.15)
    assert scatter[~uncertain].max() < 1e-7


def test_case118_agrees_with_pandapower_on_the_same_readings():
    peer("pandapower")
    case, measurements, theirs = pandapower_rival("case118")
    assert abs(voltages(estimate(case, measurements, keep_bad=True)) - theirs()).max() < 1e-6


def test_sigmas_of_a_few_watts_beside_short_lines_cost_no_accuracy():
    case = long_feeder(1000)
    meters = [reading("vm_pu", case.buses[0].id, sigma=0.005)]
    meters += [reading(q, one.bus, sigma=0.003) for one in case.loads for q in ("p_kw", "q_kvar")]
    result = estimate(case, simulated(case, meters))
    assert power_flow_error(case, result) < 1e-9
    # With no spare measurement, each one is critical and keeps its own sigma.
    assert len(result.critical_measurements) == len(meters)
    loaded = [by_id(result.buses)[load.bus].p_sigma_mw for load in case.loads]
    assert loaded == pytest.approx([3e-6] * len(loaded), rel=1e-5)


@pytest.mark.parametrize("shift_deg", [-30, 12, 150])
def test_a_phase_shifter_next_to_a_zero_injection_bus(shift_deg):
    case = network(
        "abcd",
        lines=[line("a", "b", r_pu=0.01), line("c", "d", r_pu=0.01)],
        transformers=[line("b", "c", 0.05, ratio=0.97, shift_deg=shift_deg)],
        generators=[slack("a")],
        loads=[{"bus": "d", "p_mw": 50, "q_mvar": 20}],
    )
    if shift_deg == 12:
        case.lines.add(**line("a", "d", 0.3))
    measurements = simulated(case, [reading("vm_pu", "a"), *power("d"), *power("b", "c")])
    assert power_flow_error(case, estimate(case, measurements)) < 1e-8
    measurements[1].value += 1
    into, through = (estimate(case, measurements).branches[k] for k in (0, -1))
    assert into.p_to_mw + through.p_from_mw == pytest.approx(0, abs=1e-6)


def test_a_transformer_listed_from_its_low_voltage_side_gives_the_same_state():
    """Turned round, the ratio is inverted and the impedance is referred through it."""
    listings = [
        line("hv", "lv", 0.1, ratio=1.05, shift_deg=30),
        line("lv", "hv", 0.1 * 1.05**2, ratio=1 / 1.05, shift_deg=-30),
    ]
    # 1 pu flows in phase with 1 pu on the low side, so the high side has 1.05 (1 + 0.1j), turned.
    high = 1.05 * (1 + 0.1j) * np.exp(1j * np.radians(30))
    measurements = [
        reading("vm_kv", "lv", value=22),
        reading("p_mw", "lv", "hv", -100),
        reading("q_mvar", "hv", "lv", 10),
        reading("i_a", "lv", "hv", 100e3 / (np.sqrt(3) * 22), sigma=1),
        reading("i_a", "hv", "lv", 100e3 / (np.sqrt(3) * 115 * 1.05), sigma=1),
    ]
    for listing in listings:
        case = network(["hv", "lv"], transformers=[listing], generators=[slack("hv")])
        case.buses[1].nominal_kv = 22
        case.loads.add(bus="lv")
        result = estimate(case, measurements)
        assert voltages(result) == pytest.approx([abs(high), abs(high) / high], abs=1e-8)
        assert result.chi_square == pytest.approx(0, abs=1e-6)


def test_one_pmu_sees_its_neighbour_in_its_own_frame_even_across_180_degrees():
    measurements = [
        reading("vm_pu", "a", value=1),
        reading("va_deg", "a", value=-178),
        reading("i_a", "a", "b", 100e3 / (np.sqrt(3) * 115), sigma=1),
        reading("ia_deg", "a", "b", 162),
    ]
    result = estimate(two_buses(), measurements)
    near, current = np.exp(1j * np.radians([-178, 162]))
    assert voltages(result) == pytest.approx([near, near - 0.1j * current], abs=1e-8)
    assert result.islands[0].reference_bus == ""
    assert result.buses[0].va_sigma_deg == pytest.approx(0.01)


def test_ammeters_sharpen_an_estimate_from_forecasts():
    forecasts = [reading("vm_pu", "b1", sigma=0.001), *feeder_measurements("load_forecast")]
    ammeters = [reading("i_a", m.bus, m.to, sigma=0.02) for m in feeder_measurements("set1")[11::2]]
    measurements = simulated(feeder(), forecasts + ammeters, exact=False)
    before, after = (
        estimate(feeder(), some) for some in (measurements[: len(forecasts)], measurements)
    )
    assert after.losses_sigma_mw < before.losses_sigma_mw / 5
    assert after.losses_mw == pytest.approx(0.03484, abs=3 * after.losses_sigma_mw)
    assert not after.bad_measurements


def test_a_sigma_in_percent_is_of_the_reading_and_adds_to_an_absolute_one():
    load = [reading("p_mw", "b", "", -80, None, sigma_pct=2), reading("q_mvar", "b", "", -10, 1)]
    load[1].sigma_pct = 5
    bus = estimate(two_buses(), [reading("vm_pu", "a", value=1), *load]).buses[1]
    assert (bus.p_sigma_mw, bus.q_sigma_mvar) == pytest.approx((1.6, 1.5))
