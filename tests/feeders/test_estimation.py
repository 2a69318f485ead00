"""Three-phase estimation, from measurements that OpenDSS made."""

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.estimation.measurements import name_of
from gridward.formats import read_network
from gridward.formats.measurements import read_measurements
from gridward.v1.estimation_pb2 import Measurement
from tests.feeders.meters import estimate, is_forecast, metered_123, noisy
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
