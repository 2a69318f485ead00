"""Three-phase estimation, from measurements that OpenDSS made."""

from functools import cache

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.estimation.measurements import name_of
from gridward.formats import read_network
from gridward.formats.measurements import read_measurements
from gridward.v1 import estimation_pb2 as api
from gridward.v1.estimation_pb2 import Measurement
from tests.feeders.opendss import (
    ORCHARD,
    agree,
    pair,
    phasors,
    public,
    public_path,
    reading,
    readings,
    solved,
    voltages,
)


def estimate(network, measurements, **more):
    return Client().estimate(network=network, measurements=measurements, **more)


def noisy(exact, seed):
    random, copies = np.random.default_rng(seed), []
    for one in exact:
        copies.append(copy := Measurement())
        copy.CopyFrom(one)
        copy.value += one.sigma * random.standard_normal()
    return copies


def is_forecast(one):
    return not one.to and one.quantity != "vm_pu"


@cache
def metered_123(name="123", *commands):
    """Voltmeters on every fifth bus, P and Q on every fifth line, and forecasts good to 10%."""
    return readings(solved(public_path(name), *commands), every=5)


@pytest.mark.parametrize(("name", "every"), [("13", 1), ("37", 5), ("123", 2), ("8500", 7)])
def test_exact_readings_of_another_load_give_its_state_and_taps(name, every):
    dss = solved(public_path(name), "set loadmult=0.6")
    result = estimate(public(name), readings(dss, every))
    assert result.observable and not result.bad_measurements
    assert agree(result, dss, 1e-5)
    assert 1e6 * result.losses_mw == pytest.approx(dss.Circuit.Losses()[0], rel=1e-4)
    for tap in result.taps:
        dss.Transformers.Name(tap.element.partition(".")[2])
        dss.Transformers.Wdg(2)
        assert tap.position == pytest.approx((dss.Transformers.Tap() - 1) * 160, abs=0.01)


def test_totals_currents_angles_taps_and_line_voltages_fit_opendss():
    dss, network = solved(ORCHARD, "set loadmult=0.8"), read_network(ORCHARD)
    at = voltages(dss)
    exact = [one for one in readings(dss) if not one.to and one.quantity != "vm_pu"]
    dss.Circuit.SetActiveElement("line.station-school")
    kva, amperes = phasors(dss.CktElement.Powers())[:3], phasors(dss.CktElement.Currents())[:3]
    dss.RegControls.Name("reg2")
    line_kv = abs(at["village", 1] - at["village", 2]) * 12.47 / 3**0.5
    exact += [
        *pair("station", "", kva.sum(), 5, to="school"),
        reading("i_a", "station", "b", abs(amperes[1]), 1, to="school"),
        reading("i_ka", "station", "", abs(amperes).mean() / 1e3, 1e-3, to="school"),
        reading("ia_deg", "station", "c", np.angle(amperes[2], deg=True), 0.1, to="school"),
        reading("va_deg", "mill", "L1", np.angle(at["mill", 1], deg=True), 0.01),
        reading("vm_kv", "village", "ab", line_kv, 0.02),
        reading(
            "vm_v",
            "farmhouse",
            "12",
            abs(at["farmhouse", 1] - at["farmhouse", 2]) * 208 / 3**0.5,
            1,
        ),
        reading("tap", "mill", 2, dss.RegControls.TapNumber(), 0.1, to="ridge"),
        *(
            reading("vm_kv", "Station", k, abs(at["station", k]) * 12.47 / 3**0.5, 0.01)
            for k in (1, 2, 3)
        ),
        reading("vm_pu", "village", 3, abs(at["village", 3]), 0.002),
    ]
    dss.Circuit.SetActiveElement("pvsystem.barn")
    exact += pair("crossing", "", -phasors(dss.CktElement.Powers()).sum(), 5)
    for phase in (1, 2):
        exact += pair("crossing", phase, -phasors(dss.CktElement.Powers())[phase - 1], 5)
    result = estimate(network, exact, include_network=True)
    assert result.chi_square < 1e-3 and result.degrees_of_freedom > 3
    assert agree(result, dss, 2e-5)
    again = Client().powerflow(network=result.network, feeder={"lock_controls": True})
    assert agree(again, dss, 2e-5)


def test_a_forecast_of_a_total_is_split_as_in_the_case():
    dss = solved(public_path("13"), "set loadmult=0.9")
    given = [one for one in readings(dss) if one.bus in ("650", "rg60") or is_forecast(one)]
    total = [
        sum(o.value for o in given if (o.bus, o.quantity) == ("675", q)) for q in ("p_kw", "q_kvar")
    ]
    given = [one for one in given if one.bus != "675"] + pair("675", "", complex(*total), 80)
    result = estimate(public("13"), given)
    assert result.observable and agree(result, dss, 1e-4)
    assert (
        "Only a total is read at these buses, so it is split about as in the case: 675."
        in result.notes
    )


def test_sigmas_match_the_scatter_and_clean_runs_keep_their_readings():
    sets = [api.MeterSet(meters=metered_123())]
    score = Client().compare_meters(network=public("123"), sets=sets, runs=200).sets[0]
    assert score.observable and not score.failed_runs
    assert score.vm_error_pu == pytest.approx(score.vm_sigma_pu, rel=0.15)
    assert score.va_error_deg == pytest.approx(score.va_sigma_deg, rel=0.15)
    assert score.losses_error_mw == pytest.approx(score.losses_sigma_mw, rel=0.15)
    assert score.false_alarm_pct <= 5


def checkable_meters():
    unchecked = set(estimate(public("123"), metered_123()).critical_measurements)
    meters = (k for k, one in enumerate(metered_123()) if one.to or one.quantity == "vm_pu")
    return [k for k in meters if name_of(metered_123()[k]) not in unchecked]


def gross_error_is_named(row):
    given = noisy(metered_123(), row)
    given[row].value += max(
        20 * given[row].sigma, 0.5 * abs(given[row].value) * bool(given[row].to)
    )
    bad = estimate(public("123"), given).bad_measurements
    return name_of(given[row]) in [name for one in bad for name in (one.id, *one.suspect_group)]


def test_a_gross_error_is_named():
    """Half of a flow under 40 kW can hide within the sigma of the forecasts that check it."""
    exact = metered_123()
    rows = [k for k in checkable_meters() if not exact[k].to or abs(exact[k].value) > 40][::9]
    assert len(rows) >= 10 and all(map(gross_error_is_named, rows))


def swapped(exact, place, first, second, seed):
    given = noisy(exact, seed)
    for one in given:
        if (one.bus, one.to) == place and one.phase in (first, second):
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


def test_a_lone_wild_voltmeter_is_not_taken_for_a_tap():
    dss = solved(ORCHARD)
    given = [
        one for one in readings(dss) if one.quantity != "vm_pu" or one.bus in ("mill", "ridge")
    ]
    wild = next(one for one in given if (one.quantity, one.bus) == ("vm_pu", "ridge"))
    wild.value *= 1.2
    assert [one.id for one in estimate(read_network(ORCHARD), given).bad_measurements] == [
        name_of(wild)
    ]


def test_what_is_unobservable_is_unset_and_the_missing_readings_cure_it():
    network, exact = public("13"), readings(solved(public_path("13")))
    given = [one for one in exact if one.bus == "650" or not (one.to or one.quantity == "vm_pu")]
    given = [one for one in given if one.bus != "652"]
    result = estimate(network, given)
    assert not result.observable and "652" in result.unobservable_buses
    assert not next(node for node in result.phases if node.bus == "652").HasField("vm_pu")
    assert [one.id for one in result.missing_measurements] == ["p_kw:652.1", "q_kvar:652.1"]
    more = [one for one in exact if name_of(one) in ("p_kw:652.1", "q_kvar:652.1")]
    assert estimate(network, given + more).observable
    with pytest.raises(NoSolutionError, match="whole network's state is needed"):
        estimate(network, given, include_network=True)
    with pytest.raises(NoSolutionError, match=r"No voltage can be observed.*vm_pu"):
        estimate(network, [one for one in given + more if one.quantity != "vm_pu"])


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"bus": "lane", "phase": "2"}, 'bus "lane" has no phase 2. Its phases are: 1.'),
        ({"bus": "mill", "phase": "x"}, '"x" is not a phase'),
        ({"bus": "mill", "to": "lane"}, "nothing joins"),
        ({"bus": "mill", "to": "ridge", "circuit": "reg9"}, "These do: transformer.reg1"),
        ({"bus": "mill", "to": "school", "quantity": "tap"}, "no regulator is there"),
        ({"bus": "mill", "quantity": "va_deg"}, "an angle is that of one phase"),
    ],
)
def test_a_reading_of_what_is_not_there_is_refused(fields, said):
    given = Measurement(**{"quantity": "p_kw", "value": 1, "sigma": 1} | fields)
    with pytest.raises(InvalidInputError, match=said):
        estimate(read_network(ORCHARD), [given])


def test_forecasts_with_the_loads_sign_are_refused():
    given = noisy(metered_123(), 0)
    for one in given:
        one.value *= 1 if one.to or one.quantity == "vm_pu" else -1
    with pytest.raises(InvalidInputError, match="seem to have the load's sign"):
        estimate(public("123"), given)


def test_each_snapshot_of_a_series_has_its_own_state():
    given, losses = [], []
    for hour, share in enumerate((0.5, 1.0)):
        dss = solved(public_path("13"), f"set loadmult={share}")
        losses.append(dss.Circuit.Losses()[0] / 1e6)
        for one in readings(dss):
            one.time = str(3600 * hour)
            given.append(one)
    result = estimate(public("13"), given)
    assert [one.losses_mw for one in result.snapshots] == pytest.approx(losses, rel=1e-4)
    assert list(result.series.columns[0].values) == [0, 3600]


def test_the_examples_meter_is_found_on_the_wrong_phase():
    given = read_measurements(ORCHARD.with_name("scada.csv"), ORCHARD.with_name("forecast.csv"))
    result = estimate(read_network(ORCHARD), given)
    assert {(one.id, one.likely_phase) for one in result.wrong_phases} == {
        (f"recloser-{quantity}{phase}", fits) for quantity in "PQ" for phase, fits in ("a3", "c1")
    }


def test_placed_meters_make_it_observable_and_then_surer():
    forecasts = [one for one in metered_123() if not one.to and one.quantity != "vm_pu"]
    result = Client().place_meters(network=public("123"), meters=forecasts, count=3)
    assert not result.HasField("before") and not result.meters[0].element
    sigmas = [meter.after.vm_sigma_pu for meter in result.meters]
    assert 0.005 > sigmas[0] > sigmas[1] > sigmas[2] > 0
    head = Client().place_meters(
        network=public("123"),
        meters=metered_123()[:3] + forecasts,
        count=1,
        goal="METER_GOAL_LOSSES",
    )
    assert head.meters[0].element
    assert head.meters[0].after.losses_sigma_mw < 0.6 * head.before.losses_sigma_mw
