"""Exact reduction of the buses at which nothing happens."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridward.errors import InvalidInputError
from tests.estimation.meters import (
    by_id,
    client,
    estimate,
    feeder,
    feeder_measurements,
    power,
    simulated,
    voltages,
)
from tests.networks import line, network, slack
from tests.support import reference_case


def by_bus(result):
    return dict(zip(by_id(result.buses), voltages(result), strict=True))


def recovered(reduction, result):
    """The voltages of all the original buses."""
    found = by_bus(result)
    for bus in reduction.removed_buses:
        found[bus.id] = (
            complex(bus.from_factor_real, bus.from_factor_imag) * found[bus.from_bus]
            + complex(bus.to_factor_real, bus.to_factor_imag) * found[bus.to_bus]
        )
    return found


def test_the_feeders_84_buses_reduce_to_the_published_40():
    with reference_case("feeder-22kv/expected/pss_adept.csv").open() as file:
        published = {row["bus"] for row in csv.DictReader(file)}
    assert len(published) == 40
    assert set(by_id(client.reduce(network=feeder()).network.buses)) == published


def test_two_sections_in_series_become_the_published_one():
    reduced = client.reduce(network=feeder()).network
    (joined,) = (one for one in reduced.lines if (one.from_bus, one.to_bus) == ("b42", "b44"))
    ohms = 22**2 / reduced.base_mva
    assert (joined.r_pu * ohms, joined.x_pu * ohms) == pytest.approx((0.0825, 0.1169), abs=5e-5)
    assert joined.b_pu / ohms * 1e6 == pytest.approx(2.329, abs=5e-4)


@pytest.mark.parametrize("files", [["set1"], ["set2", "load_forecast"]])
def test_the_feeder_and_its_reduction_give_the_same_estimate(files):
    measurements = feeder_measurements(*files)
    reduction = client.reduce(network=feeder(), measurements=measurements)
    assert len(reduction.network.buses) == 40
    whole, small = (
        estimate(feeder(), measurements),
        estimate(reduction.network, reduction.measurements),
    )
    assert recovered(reduction, small) == pytest.approx(by_bus(whole), abs=1e-9)
    assert small.chi_square == pytest.approx(whole.chi_square, rel=1e-6)
    assert small.degrees_of_freedom == whole.degrees_of_freedom


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6))
def test_any_network_keeps_its_voltages_and_its_readings(seed):
    """Trees with a few more branches, so that rings, parallel runs and runs of switches occur."""
    random, buses = np.random.default_rng(seed), "abcdefghijkl"
    pairs = [(buses[max(k - random.integers(1, 4), 0)], buses[k]) for k in range(1, 12)]
    pairs += [random.choice(list(buses), 2, replace=False) for _ in range(random.integers(3))]
    case = network(buses, generators=[slack("a")])
    case.loads.add(bus=random.choice(list(buses)), p_mw=30, q_mvar=10)
    for k, (a, b) in enumerate(random.permuted(pairs, axis=1)):
        if k < 11 and random.random() < 0.3:
            case.switches.add(from_bus=a, to_bus=b)
        else:
            r, x, charging, reactor = random.uniform(0.005, 0.05, 4)
            case.lines.add(**line(a, b, x, r_pu=r, b_pu=charging, b_to_pu=-reactor))
    metered = case.lines[0]
    meters = power(metered.to_bus, metered.from_bus)
    meters[0].circuit = meters[1].circuit = "1"
    reduction = client.reduce(network=case, measurements=meters)
    flow = client.powerflow(network=reduction.network)
    assert recovered(reduction, flow) == pytest.approx(
        by_bus(client.powerflow(network=case)), abs=1e-7
    )
    read = [one.value for one in simulated(reduction.network, reduction.measurements)]
    assert read == pytest.approx([one.value for one in simulated(case, meters)], abs=1e-6)


def test_a_run_is_rated_as_its_weakest_section():
    lines = [line("a", "b", rating_mva=50, emergency_rating_mva=90), line("b", "c", rating_mva=70)]
    case = network("abc", lines=lines, generators=[slack("a")], loads=[{"bus": "c", "p_mw": 9}])
    (joined,) = client.reduce(network=case).network.lines
    assert (joined.x_pu, joined.rating_mva, joined.emergency_rating_mva) == (0.2, 50, 70)


def test_open_points_and_named_buses_are_kept():
    case = feeder()
    case.switches.add(from_bus="b69", to_bus="b70", open=True)
    kept = by_id(client.reduce(network=case, keep_buses=["b5"]).network.buses)
    assert len(kept) == 43
    assert {"b5", "b69", "b70"} < set(kept)
    with pytest.raises(InvalidInputError, match='bus "b500" is not in the network'):
        client.reduce(network=case, keep_buses=["b500"])
