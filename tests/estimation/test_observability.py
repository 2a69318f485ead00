"""What measurements determine, and what is said of the rest."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridward.errors import NoSolutionError
from gridward.formats import read_network
from tests.estimation.meters import (
    by_id,
    client,
    estimate,
    feeder,
    feeder_measurements,
    power,
    power_flow_error,
    reading,
    simulated,
)
from tests.networks import line, network, slack, two_buses
from tests.support import matpower_case


def chain(buses="abcd"):
    lines = [line(a, b, r_pu=0.02) for a, b in zip(buses, buses[1:])]  # noqa: B905, RUF007
    loads = [{"bus": bus, "p_mw": 10, "q_mvar": 3} for bus in buses[1:]]
    return network(buses, lines=lines, generators=[slack("a")], loads=loads)


def test_enough_readings_by_count_may_still_leave_buses_unobservable():
    meters = [reading("vm_pu", "a"), reading("vm_pu", "b"), *power("a"), *power("a", "b")]
    meters += [*power("b", "a"), *power("c")]
    assert len(meters) > 2 * 4 - 1
    result = estimate(chain(), simulated(chain(), meters))
    assert not result.observable
    assert result.unobservable_buses == ["c", "d"]
    assert [bus.HasField("vm_pu") for bus in result.buses] == [True, True, False, False]
    assert [branch.HasField("p_from_mw") for branch in result.branches] == [True, False, False]
    assert result.buses[1].vm_pu == pytest.approx(client.powerflow(network=chain()).buses[1].vm_pu)
    assert "not observable" in by_id(result.measurements)["p_mw:c"].explanation
    assert [one.id for one in result.missing_measurements] == ["p_mw:b:c:1", "q_mvar:b:c:1"]


def test_each_observable_island_is_solved_on_its_own_reference():
    meters = [reading("vm_pu", "a"), *power("a", "b"), reading("vm_pu", "d"), *power("d", "c")]
    result, truth = estimate(chain(), simulated(chain(), meters)), client.powerflow(network=chain())
    assert [(one.reference_bus, one.bus_count) for one in result.islands] == [("a", 2), ("c", 2)]
    assert [bus.vm_pu for bus in result.buses] == pytest.approx([b.vm_pu for b in truth.buses])
    assert result.buses[3].va_deg == pytest.approx(truth.buses[3].va_deg - truth.buses[2].va_deg)
    assert not result.observable
    assert [one.id for one in result.missing_measurements] == ["p_mw:b:c:1"]


def test_a_lone_voltmeter_gives_a_voltage_but_no_angle():
    meters = [reading("vm_pu", "a"), *power("a", "b"), reading("vm_pu", "d")]
    lone = estimate(chain(), simulated(chain(), meters)).buses[3]
    assert (lone.HasField("vm_pu"), lone.HasField("va_deg")) == (True, False)


def test_with_no_voltage_reading_nothing_is_observable():
    with pytest.raises(NoSolutionError, match=r"No voltage can be observed.*: vm_pu:b1\."):
        estimate(feeder(), feeder_measurements("load_forecast"))


def test_a_current_magnitude_does_not_make_a_bus_observable():
    meters = [reading("vm_pu", "a"), reading("p_mw", "a", "b"), reading("i_a", "a", "b")]
    assert estimate(two_buses(), simulated(two_buses(), meters)).unobservable_buses == ["b"]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6))
def test_the_missing_readings_are_as_few_as_the_dense_rank_allows_and_are_enough(seed):
    case, random = read_network(matpower_case("case14")), np.random.default_rng(seed)
    ends = [(one.from_bus, one.to_bus) for one in (*case.lines, *case.transformers)]
    incidence = np.array([[(a == bus.id) - (b == bus.id) for bus in case.buses] for a, b in ends])
    flows = incidence * random.uniform(1, 9, (len(ends), 1))
    rows = np.vstack([flows, incidence.T @ flows])
    places = [*ends, *((bus.id, "") for bus in case.buses)]
    chosen = random.choice(len(places), random.integers(4, 18), replace=False)
    meters = [reading("vm_pu", "1"), *(one for k in chosen for one in power(*places[k]))]

    result = estimate(case, simulated(case, meters), no_zero_injections=True)
    assert len(result.missing_measurements) == 2 * (13 - np.linalg.matrix_rank(rows[chosen]))
    for ours, true in zip(result.buses, client.powerflow(network=case).buses, strict=True):
        assert not ours.HasField("vm_pu") or ours.vm_pu == pytest.approx(true.vm_pu, abs=1e-6)
    meters += [reading(m.quantity, m.bus, m.to) for m in result.missing_measurements]
    assert estimate(case, simulated(case, meters), no_zero_injections=True).observable


def test_a_bus_cut_off_by_a_switch_is_dead_and_its_readings_are_explained():
    case = feeder()
    case.switches[3].open = True
    measurements = simulated(case, feeder_measurements("set1"))
    measurements.append(reading("vm_kv", "b54", value=21.6, id="behind"))
    measurements.append(reading("p_kw", "b52", "b53", value=0, id="across"))
    result = estimate(case, measurements, include_network=True)
    assert result.observable
    assert power_flow_error(case, result) < 1e-8
    assert [bus.id for bus in result.buses if not bus.energised] == ["b53", "b54", "b55", "b79"]
    why = {name: one.explanation for name, one in by_id(result.measurements).items()}
    assert "behind the open branch:b52:b53:1, yet it does not read zero" in why["behind"]
    assert why["across"] == "branch:b52:b53:1 is open"
    assert any("behind" in note and "switching" in note for note in result.notes)


def test_a_one_bus_island_with_its_own_slack_is_estimated_from_its_voltage():
    case = two_buses()
    case.buses.add(id="z", va_deg=5)
    case.generators.add(**slack("z"))
    case.loads.add(bus="z", p_mw=7)
    measurements = simulated(case, [reading("vm_pu", "a"), *power("b")])
    assert estimate(case, measurements).unobservable_buses == ["z"]
    result = estimate(
        case, [*measurements, reading("vm_pu", "z", value=1.04)], include_network=True
    )
    island = result.buses[2]
    assert (island.vm_pu, island.va_deg, island.generation_mw) == pytest.approx((1.04, 5, 7))
    assert power_flow_error(result.network, result) < 1e-8


def test_a_network_of_one_bus_has_a_state():
    result = estimate(network("a", generators=[slack("a")]), [reading("vm_pu", "a", value=1.02)])
    assert (result.buses[0].vm_pu, result.buses[0].vm_sigma_pu) == pytest.approx((1.02, 0.01))


def test_loads_on_both_sides_of_a_closed_switch_are_told_apart_only_by_a_meter():
    case = two_buses(60, 10)
    case.buses.add(id="c")
    case.switches.add(from_bus="b", to_bus="c")
    case.loads.add(bus="c", p_mw=25, q_mvar=5)
    meters = [reading("vm_pu", "a"), *power("a", "b")]
    blind = estimate(case, simulated(case, meters), include_network=True)
    assert blind.observable
    assert power_flow_error(case, blind) < 1e-8
    assert not blind.branches[1].HasField("p_from_mw")
    assert not blind.buses[2].HasField("load_mw")
    assert sum(load.p_mw for load in blind.network.loads) == pytest.approx(85)
    seen = estimate(case, simulated(case, meters + power("c", "b")))
    assert [bus.load_mw for bus in seen.buses] == pytest.approx([0, 60, 25])
    assert seen.buses[1].p_sigma_mw == pytest.approx(0.5 * np.sqrt(2))
