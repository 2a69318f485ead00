"""Naming the meter that lies."""

from dataclasses import replace

import numpy as np
import pytest

from gridward.errors import NoSolutionError
from gridward.estimation.estimator import Estimator
from gridward.estimation.measurements import measurements_of
from gridward.estimation.model import Model
from gridward.formats import read_network
from gridward.network import grid_of
from gridward.v1.estimation_pb2 import EstimationOptions, MeasurementStatus
from tests.estimation.meters import (
    by_id,
    client,
    estimate,
    feeder,
    feeder_measurements,
    named,
    power,
    power_flow_error,
    reading,
    simulated,
    spoilt,
    voltages,
)
from tests.networks import two_buses
from tests.support import matpower_case


def one_at_a_time(case, measurements, prefix, factor, **options):
    """For each measurement whose id starts so: its row, and what is found when it alone is
    wrong."""
    model = Model(grid_of(case))
    readings = measurements_of(model, measurements, "")
    estimator = Estimator(model, readings, EstimationOptions(**options))
    rows = [row for row, one in enumerate(measurements) if one.id.startswith(prefix)]
    wrong = [readings.value * np.where(np.arange(len(readings)) == r, factor, 1) for r in rows]
    found = [estimator.estimate(replace(readings, value=value)).bad for value in wrong]
    return list(zip(rows, found, strict=True))


def named_alone(trials):
    return sum([bad.row for bad in found] == [row] for row, found in trials)


@pytest.mark.parametrize("forecasts", [[], ["load_forecast"]])
@pytest.mark.parametrize(("meters", "count"), [("set1", 11), ("set2", 5)])
def test_every_bad_voltage_meter_is_named(meters, count, forecasts):
    trials = one_at_a_time(feeder(), feeder_measurements(meters, *forecasts), "V_", 1.2)
    assert named_alone(trials) == len(trials) == count


@pytest.mark.parametrize(("prefix", "factor"), [("P_", 1.5), ("Q_", -1)])
def test_with_forecasts_every_bad_power_meter_is_named(prefix, factor):
    trials = one_at_a_time(feeder(), feeder_measurements("set1", "load_forecast"), prefix, factor)
    assert named_alone(trials) == len(trials) == 39


def test_meters_alone_find_a_bad_voltage_but_no_bad_flow_on_a_radial_feeder():
    small = client.reduce(network=feeder(), measurements=feeder_measurements("set1"))
    alone = (small.network, small.measurements)
    assert named_alone(one_at_a_time(*alone, "V_", 1.2, no_zero_injections=True)) == 11
    flows = one_at_a_time(*alone, "P_", 1.5, no_zero_injections=True)
    assert [found for _, found in flows] == [[]] * 39


def test_zero_injections_show_25_bad_flows_each_within_its_suspect_group():
    trials = one_at_a_time(feeder(), feeder_measurements("set1"), "P_", 1.5, residual_limit=3)
    noticed = [(row, found[0]) for row, found in trials if found]
    assert len(noticed) == 25
    assert all(row == first.row or row in first.group for row, first in noticed)


def test_three_meters_of_one_voltage_give_the_textbook_residual_and_likely_value():
    values = {"x": 1.00, "y": 1.02, "z": 1.10}
    meters = [reading("vm_pu", "a", value=value, id=name) for name, value in values.items()]
    result = estimate(two_buses(), meters + simulated(two_buses(), power("b")))
    (bad,) = result.bad_measurements
    assert (bad.id, bad.likely_value) == ("z", pytest.approx(1.01))
    assert bad.likely_sigma == pytest.approx(0.01 / np.sqrt(2))
    assert bad.normalised_residual == pytest.approx(0.06 / (0.01 * np.sqrt(2 / 3)))
    assert (result.initial_chi_square, result.chi_square) == pytest.approx((56, 2))
    assert (result.degrees_of_freedom, result.chi_square_limit) == (1, pytest.approx(6.635, 1e-3))
    assert result.critical_measurements == ["p_mw:b", "q_mvar:b"]


def test_two_meters_that_disagree_cannot_be_told_apart():
    meters = [reading("vm_pu", "a", value=1, id="x"), reading("vm_pu", "a", value=1.1, id="y")]
    (bad,) = estimate(two_buses(), meters + simulated(two_buses(), power("b"))).bad_measurements
    assert {bad.id, *bad.suspect_group} == {"x", "y"}


WRONG = {"V_b26": 1.05, "P_b36_b37": 1.5, "P_b37_b38": 0.6, "Q_b18_b19": -1, "PF_b54": 3}


def test_several_errors_at_once_are_named_with_their_true_values():
    measurements = feeder_measurements("set1", "load_forecast")
    result = estimate(feeder(), spoilt(measurements, **WRONG))
    assert set(named(result)) == set(WRONG)
    truth = by_id(simulated(feeder(), measurements))
    for bad in result.bad_measurements:
        assert bad.likely_value == pytest.approx(truth[bad.id].value, abs=3 * bad.likely_sigma)
        assert by_id(result.measurements)[bad.id].status == MeasurementStatus.MEASUREMENT_STATUS_BAD
    good = [one for one in measurements if one.id not in WRONG]
    assert voltages(result) == pytest.approx(voltages(estimate(feeder(), good)), abs=1e-8)


def test_hubers_estimate_resists_errors_that_spoil_least_squares():
    measurements = spoilt(feeder_measurements("set1", "load_forecast"), **WRONG)
    plain, robust = (
        estimate(feeder(), measurements, **{way: True}) for way in ("keep_bad", "robust")
    )
    assert power_flow_error(feeder(), plain) > 4e-3
    assert power_flow_error(feeder(), robust) < 6e-4
    assert set(named(plain)) == set(named(robust)) == set(WRONG)


def test_many_errors_in_a_meshed_grid_are_all_named():
    case = read_network(matpower_case("case118"))
    measurements = simulated(case, exact=False)
    checked = by_id(estimate(case, measurements).measurements)
    large = [one.id for one in measurements if one.to and 15 < abs(one.value) < 60]
    wrong = [name for name in large if checked[name].HasField("normalised_residual")][::6]
    assert len(wrong) > 15
    assert set(named(estimate(case, spoilt(measurements, **dict.fromkeys(wrong, -1))))) == set(
        wrong
    )


def test_a_reading_in_the_wrong_unit_is_named_though_no_state_fits_it():
    measurements = spoilt(feeder_measurements("set1", "load_forecast"), P_b20_b21=1e6)
    assert named(estimate(feeder(), measurements)) == ["P_b20_b21"]


def test_readings_that_no_state_can_give_are_explained():
    load = [reading("p_mw", "b", value=-900), reading("q_mvar", "b", value=0)]
    with pytest.raises(NoSolutionError, match=r"does not converge.*p_mw:b.*units and signs"):
        estimate(two_buses(), [reading("vm_pu", "a", value=1), *load])
