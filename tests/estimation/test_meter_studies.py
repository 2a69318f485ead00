"""Simulated measurements, Monte Carlo comparison and placement."""

import numpy as np
import pytest

from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.v1.estimation_pb2 import MeterGoal
from tests.estimation.meters import (
    client,
    estimate,
    feeder,
    feeder_measurements,
    power,
    reading,
    simulated,
)
from tests.networks import two_buses
from tests.support import matpower_case


def test_exact_readings_are_those_of_the_closed_form():
    """With no Q at the load, sin(2 delta) = 2 P X and V = cos(delta)."""
    delta = np.arcsin(0.2) / 2
    meters = [reading("vm_kv", "b"), reading("va_deg", "b"), reading("p_kw", "b")]
    meters += [reading("i_a", "a", "b"), reading("ia_deg", "a", "b"), reading("q_mvar", "a", "b")]
    amperes, degrees = 100e3 / (np.sqrt(3) * 115 * np.cos(delta)), -np.degrees(delta)
    expected = [115 * np.cos(delta), degrees, -100e3, amperes, degrees, 10 / np.cos(delta) ** 2]
    assert [one.value for one in simulated(two_buses(), meters)] == pytest.approx(expected)


def test_noise_has_the_meters_sigma_and_follows_the_seed():
    meters = [reading("p_mw", "b", sigma=None, sigma_pct=2)] * 2000
    first, again, other = (simulated(two_buses(), meters, False, seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    assert first[0].sigma == pytest.approx(2)
    assert np.std([one.value for one in first]) == pytest.approx(2, rel=0.05)


def test_a_percent_of_nothing_is_no_sigma():
    with pytest.raises(InvalidInputError, match=r"meters\[0\]: it would read 0"):
        simulated(two_buses(), [reading("q_mvar", "b", sigma=None, sigma_pct=2)])


def test_eleven_voltmeters_beat_five_by_the_root_of_their_ratio():
    sets = [{"name": name, "meters": feeder_measurements(name)} for name in ("set1", "set2")]
    sets.append({"name": "blind", "meters": feeder_measurements("load_forecast")})
    result = client.compare_meters(network=feeder(), sets=sets, runs=300)
    more, fewer, blind = result.sets
    assert fewer.vm_sigma_pu / more.vm_sigma_pu == pytest.approx(np.sqrt(11 / 5), rel=0.01)
    for score in (more, fewer):
        assert score.vm_error_pu == pytest.approx(score.vm_sigma_pu, rel=0.15)
        assert score.va_error_deg == pytest.approx(score.va_sigma_deg, rel=0.15)
        assert score.losses_error_mw == pytest.approx(score.losses_sigma_mw, rel=0.15)
        assert score.false_alarm_pct <= 5
    assert (blind.observable, blind.failed_runs, blind.HasField("vm_error_pu")) == (
        False,
        300,
        False,
    )
    assert "blind: No voltage can be observed" in result.notes[0]


SPREADS = {
    MeterGoal.METER_GOAL_VOLTAGES: lambda r: sum(bus.vm_sigma_pu**2 for bus in r.buses),
    MeterGoal.METER_GOAL_FLOWS: lambda r: sum(
        b.p_sigma_mw**2 + b.q_sigma_mvar**2 for b in r.branches
    ),
    MeterGoal.METER_GOAL_LOSSES: lambda r: r.losses_sigma_mw,
}


def test_the_meter_advised_is_the_best_that_trying_every_one_finds():
    case = read_network(matpower_case("case14"))
    every = simulated(case)
    have = [every[0], *(one for one in every[14:] if not one.to)]
    choices = {(one.bus, ""): [one] for one in every[1:14]}
    for one in every:
        if one.to:
            choices.setdefault((one.bus, f"branch:{one.bus}:{one.to}:1"), []).append(one)
    tried = {place: estimate(case, have + more) for place, more in choices.items()}
    for goal, spread in SPREADS.items():
        (meter,) = client.place_meters(network=case, meters=have, count=1, goal=goal).meters
        best = min(tried, key=lambda place, spread=spread: spread(tried[place]))
        assert (meter.bus, meter.element) == best
        assert meter.after.losses_sigma_mw == pytest.approx(tried[best].losses_sigma_mw, rel=1e-4)


def test_the_first_meters_advised_make_the_network_observable():
    result = client.place_meters(network=two_buses(), meters=power("b"), count=9)
    places = [(meter.bus, meter.element) for meter in result.meters]
    assert places == [("a", ""), ("b", ""), ("a", "branch:a:b:1")]
    assert not result.HasField("before")
    assert result.notes == ["Every bus and branch then has a meter."]
    assert "needs 1 more" in client.place_meters(network=two_buses(), count=1).notes[0]


def test_on_a_large_network_random_mixtures_choose_nearly_as_well_as_every_flow(monkeypatch):
    case = read_network(matpower_case("case300"))
    have = [one for one in simulated(case) if not one.to]

    def gain():
        result = client.place_meters(network=case, meters=have, count=2, goal="METER_GOAL_FLOWS")
        return result.before.flow_sigma_mva - result.meters[-1].after.flow_sigma_mva

    from_mixtures = gain()
    monkeypatch.setattr("gridward.estimation.placement._MOST_TARGETS", 10**6)
    assert from_mixtures == pytest.approx(gain(), rel=0.1)
