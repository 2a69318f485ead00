"""What a run is judged to be, by its frequency, its lost load and its length."""

import pytest

from gridward.dynamics.verdict import INCONCLUSIVE, OFF_FREQUENCY, OUT_OF_STEP, STABLE
from tests.dynamics.test_events import client, equal_area_time, governor, island, run
from tests.oscillation.systems import classical, one_machine


def after_a_step(p_mw, until_s, case=None, **more):
    step = {"element": "load:a", "at_s": 1, "p_mw": p_mw}
    return run(case or island(), until_s=until_s, load_changes=[step], **more)[0].outcome


@pytest.mark.parametrize(("p_mw", "limit_hz"), [(10, 49), (-10, 51.5)])
def test_a_frequency_that_leaves_its_band_is_not_stable(p_mw, limit_hz):
    """10 MW on H = 5 s moves it by 0.5 Hz/s."""
    outcome = after_a_step(p_mw, 6)
    assert (outcome.verdict, outcome.quantity) == (OFF_FREQUENCY, "frequency_hz")
    assert (outcome.value, outcome.limit) == pytest.approx((50 - p_mw / 4, limit_hz), abs=1e-3)
    assert outcome.time_s == pytest.approx(1 + abs(limit_hz - 50) / 0.5, abs=0.011)
    assert not outcome.failed


def test_a_frequency_that_still_runs_away_at_the_end_is_not_stable():
    outcome = after_a_step(1, 5)
    assert (outcome.verdict, outcome.quantity) == (OFF_FREQUENCY, "projected_frequency_hz")
    assert outcome.value == pytest.approx(50 - 0.05 * 64, abs=0.01)


@pytest.mark.parametrize("until_s", [3, 4, 6, 20])
def test_a_frequency_that_a_governor_is_catching_is_stable(until_s):
    assert after_a_step(10, until_s, island(controls=governor())).verdict == STABLE


def test_the_band_is_the_users_to_set():
    case, narrow = island(controls=governor()), {"under_frequency_pct": 0.4}
    assert after_a_step(10, 20, case, criteria=narrow).limit == pytest.approx(49.8)


def test_an_early_stop_comes_at_a_frequency_that_no_generator_survives():
    outcome = after_a_step(10, 60, stop_early=True)
    assert (outcome.verdict, outcome.failed) == (OFF_FREQUENCY, True)
    assert (outcome.end_s, outcome.value) == pytest.approx((11, 45), abs=0.011)


@pytest.mark.parametrize(
    ("until_s", "calm_s", "words"),
    [(0.5, -0.6, "before its last event"), (1.05, -0.05, "still on"), (2, 0.9, "only 0.9 s")],
)
def test_a_run_that_ends_too_soon_is_inconclusive(until_s, calm_s, words):
    fault = {"bus": "g", "on_s": 1, "off_s": 1.1}
    outcome = run(one_machine(), until_s=until_s, faults=[fault])[0].outcome
    assert (outcome.verdict, outcome.quantity) == (INCONCLUSIVE, "aftermath_s")
    assert (outcome.value, outcome.limit) == pytest.approx((calm_s, 2))
    assert words in outcome.summary


def test_a_rotor_that_has_not_turned_back_yet_is_inconclusive():
    fault = {"bus": "g", "on_s": 0, "off_s": 1.02 * equal_area_time()}
    scenario = {"faults": [fault], "criteria": {"aftermath_s": 0.05}}
    short, long = (
        run(one_machine(d=0), until_s=fault["off_s"] + more_s, **scenario)[0].outcome
        for more_s in (0.1, 3)
    )
    assert (short.verdict, short.quantity) == (INCONCLUSIVE, "angle_deg_per_s")
    assert (long.verdict, long.quantity, long.limit) == (OUT_OF_STEP, "angle_deg", 180)


def test_load_that_is_cut_off_and_machines_without_models_are_given_in_megawatts():
    case = island(sources=[{"bus": "a"}])
    case.loads.add(bus="b", p_mw=30)
    case.generators.add(bus="b", p_mw=12)
    outcome = run(case, until_s=4, trips=[{"element": "branch:a:b", "at_s": 1}])[0].outcome
    assert outcome.load_lost_mw == pytest.approx(30)
    assert outcome.summary == "Stable. 30 MW of load is lost."
    assert [(g.element, g.p_mw) for g in outcome.unmodelled] == [("gen:b:1", pytest.approx(12))]


def test_a_fault_that_takes_a_generator_with_it_ranks_by_its_frequency():
    case = island()
    case.generators.add(bus="b", p_mw=5, dynamics=classical(3, 0.1))
    fault = {"bus": "b", "on_s": 1, "off_s": 1.01}
    faults = [fault | {"name": "kept"}, fault | {"name": "lost", "trip": ["gen:b"]}]
    ranked = client.rank_faults(network=case, scenario={"faults": faults}).faults
    assert [(row.name, row.outcome.verdict) for row in ranked] == [
        ("lost", OFF_FREQUENCY),
        ("kept", STABLE),
    ]
