"""How sure a three-phase estimate is, and what it blames, on IEEE 123 with noise and forecasts."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from gridward.client import Client
from gridward.estimation.feeder.estimator import FeederEstimator, starting_flow
from gridward.estimation.feeder.sites import Sites
from gridward.estimation.measurements import name_of
from gridward.estimation.simulation import with_noise
from gridward.phases.model import FeederModel
from gridward.v1 import estimation_pb2 as api
from tests.feeders.meters import estimate, is_forecast, metered_123, noisy
from tests.feeders.opendss import public, public_path, solved, voltages


def prepared():
    """The exact measurements, and an estimator that serves for any values of them."""
    model = FeederModel(public("123"))
    exact = (sites := Sites(model)).read(metered_123(), "")
    return exact, FeederEstimator(starting_flow(model), sites, exact, api.EstimationOptions())


def test_sigmas_match_the_scatter_and_clean_runs_keep_their_readings():
    sets = [api.MeterSet(meters=metered_123())]
    score = Client().compare_meters(network=public("123"), sets=sets, runs=200).sets[0]
    assert score.observable and not score.failed_runs
    assert score.vm_error_pu == pytest.approx(score.vm_sigma_pu, rel=0.15)
    assert score.va_error_deg == pytest.approx(score.va_sigma_deg, rel=0.15)
    assert score.losses_error_mw == pytest.approx(score.losses_sigma_mw, rel=0.15)
    assert score.false_alarm_pct <= 5


def test_each_nodes_sigma_matches_its_scatter_about_opendss():
    (exact, estimator), random = prepared(), np.random.default_rng(0)
    stated, true = (
        estimate(public("123"), metered_123()).phases,
        voltages(solved(public_path("123"))),
    )
    nodes = estimator.sites.model.nodes
    rows = [nodes.index[nodes.row[one.bus], one.phase] for one in stated]
    runs = [estimator.estimate(with_noise(exact, random)).flow.voltage[rows] for _ in range(200)]
    errors = np.abs(runs) - [abs(true[one.bus, one.phase]) for one in stated]
    scatter = np.sqrt(np.mean(errors**2, axis=0))
    assert scatter == pytest.approx([one.vm_sigma_pu for one in stated], rel=0.15)


def test_nine_in_ten_gross_errors_on_checkable_meters_are_named():
    """Each is off by 20 sigmas, or a flow by half if that is more.

    A tenth lie within the noise of the forecasts that check them, so it takes many trials to tell.
    """
    (exact, estimator), random = prepared(), np.random.default_rng(0)
    checked, named = estimate(public("123"), metered_123()).measurements, []
    for row, meter in [*enumerate(metered_123())] * 40:
        if not is_forecast(meter) and checked[row].HasField("detectable_error"):
            value = with_noise(exact, random).value.copy()
            value[row] += max(20 * exact.sigma[row], 0.5 * abs(value[row]) * bool(meter.to))
            bad = estimator.estimate(replace(exact, value=value)).bad_data.bad
            named.append(any(row == one.row or row in one.group for one in bad))
    assert len(named) == 40 * 162
    assert np.mean(named) >= 0.9


def row_of(name):
    return [name_of(one) for one in metered_123()].index(name)


@pytest.mark.parametrize("name", ["p_kw:19.1:20:l20", "q_kvar:149.3:1:l115", "vm_pu:33.1"])
def test_an_error_is_noticed_just_beyond_the_size_that_is_stated(name):
    least = estimate(public("123"), metered_123()).measurements[row_of(name)].detectable_error
    for share in (0.97, 1.03):
        given = [api.Measurement.FromString(one.SerializeToString()) for one in metered_123()]
        given[row_of(name)].value += share * least
        assert bool(estimate(public("123"), given).bad_measurements) == (share > 1)


@pytest.mark.parametrize("factor", [1.5, 0, -1])
def test_a_small_load_is_not_blamed_for_the_meter_at_the_head(factor):
    for seed in range(5):
        given = noisy(metered_123(), seed)
        given[row_of("p_kw:149.3:1:l115")].value *= factor
        assert estimate(public("123"), given).bad_measurements[0].id == "p_kw:149.3:1:l115"


def test_nine_in_ten_swaps_that_change_a_reading_by_its_detectable_error_are_named():
    exact, named = metered_123(), []
    meters = defaultdict(lambda: defaultdict(list))
    for one, fit in zip(exact, estimate(public("123"), exact).measurements, strict=True):
        if not is_forecast(one):
            meters[one.bus, one.to][one.phase].append((one.value, fit.detectable_error or np.inf))
    for place, phases in meters.items():
        for a, b in combinations(phases, 2):
            if any(
                abs(x - y) > min(e, f) for (x, e), (y, f) in zip(phases[a], phases[b], strict=True)
            ):
                found = estimate(
                    public("123"), swapped(exact, place, a, b, len(named))
                ).wrong_phases
                named.append({(one.phase, one.likely_phase) for one in found} == {(a, b), (b, a)})
    assert len(named) > 50
    assert np.mean(named) >= 0.9


def swapped(exact, place, first, second, seed):
    given = noisy(exact, seed)
    for one in given:
        if (one.bus, one.to) == place and not is_forecast(one) and one.phase in (first, second):
            one.phase = first if one.phase == second else second
    return given


def test_two_swapped_phases_of_a_meter_are_named():
    places = {(one.bus, one.to) for one in metered_123() if one.to and one.value > 150}
    assert len(places) >= 3
    for seed, place in enumerate(sorted(places)):
        result = estimate(public("123"), swapped(metered_123(), place, "1", "2", seed))
        assert {(one.phase, one.likely_phase) for one in result.wrong_phases} == {
            ("1", "2"),
            ("2", "1"),
        }
        assert {one.id for one in result.wrong_phases} == {
            one.id for one in result.bad_measurements
        }
        assert all(f":{place[1]}:" in one.id for one in result.wrong_phases)


@pytest.mark.parametrize(
    ("command", "element", "closed"),
    [
        ("close line.sw7 2", "line.sw7", True),
        ("close line.sw8 2", "line.sw8", True),
        ("open line.sw5 1", "line.sw5", False),
        ("edit capacitor.c83 states=[0]", "capacitor.c83", False),
    ],
)
def test_a_switch_in_the_wrong_position_is_named_in_place_of_the_meters(command, element, closed):
    exact = [one for one in metered_123("123-switches", command) if not is_forecast(one)]
    exact += filter(is_forecast, metered_123("123-switches"))
    result = estimate(public("123-switches"), noisy(exact, 1))
    assert (result.wrong_switch.element, result.wrong_switch.likely_closed) == (element, closed)
    assert not result.bad_measurements


def test_two_unrelated_bad_meters_accuse_no_switch_and_no_phase():
    given = noisy(metered_123(), 3)
    rows = [k for k, one in enumerate(given) if one.to and one.value > 200][::3][:2]
    for row in rows:
        given[row].value *= 2
    result = estimate(public("123"), given)
    assert {one.id for one in result.bad_measurements} == {name_of(given[row]) for row in rows}
    assert not (result.wrong_switch.element or result.wrong_phases)
