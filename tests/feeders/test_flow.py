"""Unbalanced power flow, against OpenDSS and against the balanced power flow."""

import json

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network, write_network
from gridward.messages import columns_of
from gridward.v1 import powerflow_pb2 as api
from gridward.v1.feeder_pb2 import FeederOptions
from gridward.v1.network_pb2 import Network
from tests.feeders.opendss import (
    ORCHARD,
    PUBLIC,
    agree,
    differences,
    held_as,
    phasors,
    public,
    public_path,
    solved,
    voltages,
)
from tests.support import EXAMPLES, gridward, matpower_case

PUBLISHED_LOSSES_KW = {
    "13": 112.4,
    "34": 273.5,
    "37": 152.3,
    "123": 96.0,
    "8500": 1210,
    "ckt5": 266,
}


def flow(network, **options):
    return Client().powerflow(network=network, feeder=FeederOptions(**options))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_feeder_has_the_voltages_and_losses_of_opendss(name):
    result = flow(public(name))
    dss = solved(public_path(name), *held_as(result))
    magnitude, degrees = differences(result, dss)
    assert magnitude < 1e-5 and degrees < 1e-3
    assert 1e6 * result.losses_mw == pytest.approx(dss.Circuit.Losses()[0], rel=1e-5)
    if name in PUBLISHED_LOSSES_KW:
        assert 1e3 * result.losses_mw == pytest.approx(PUBLISHED_LOSSES_KW[name], rel=1e-3)
    assert result.generation_mw - result.load_mw == pytest.approx(result.losses_mw, abs=1e-5)
    for tap in (row for row in result.controls if row.kind == api.CONTROL_KIND_TAP):
        assert tap.band_min <= tap.value <= tap.band_max or abs(tap.after - 1) == pytest.approx(0.1)


def test_currents_and_unbalance_are_those_of_opendss():
    result, dss = flow(read_network(ORCHARD)), solved(ORCHARD)
    assert agree(result, dss)
    for one in result.feeder.conductors:
        dss.Circuit.SetActiveElement(one.element)
        own = np.array(dss.CktElement.NodeOrder()) == one.phase
        own[dss.CktElement.NumConductors() :] = False
        assert one.i_a == pytest.approx(
            abs(phasors(dss.CktElement.Currents())[own].sum()), abs=1e-3
        )
    three_phase = [bus for bus in result.feeder.buses if bus.HasField("unbalance_pct")]
    assert len(three_phase) == 9
    for bus in three_phase:
        dss.Circuit.SetActiveBus(bus.id)
        _, positive, negative = dss.Bus.SeqVoltages()
        assert bus.unbalance_pct == pytest.approx(100 * negative / positive, abs=1e-4)
    assert {bus.id: bus.distance_km for bus in result.feeder.buses}["lane"] == pytest.approx(16.2)


def test_a_day_follows_opendss_hour_by_hour():
    series = columns_of(flow(read_network(ORCHARD), shapes="SHAPE_KIND_DAILY").feeder.series)
    dss = solved(ORCHARD, "set mode=daily stepsize=1h number=1")
    assert series["time_s"] == [3600 * hour for hour in range(1, 25)]
    for hour in range(24):
        assert 1e6 * series["losses_mw"][hour] == pytest.approx(dss.Circuit.Losses()[0], rel=1e-4)
        dss.RegControls.Name("reg1")
        assert series["tap:transformer.reg1"][hour] == dss.RegControls.TapNumber()
        dss.Solution.Solve()
    assert set(series["steps:capacitor.village"]) == {0, 1}


def test_shapes_from_files_give_the_european_feeders_peak_minute():
    result = flow(public("european-lv"), shapes="SHAPE_KIND_YEARLY", start_s=565 * 60, steps=1)
    dss = solved(public_path("european-lv"), "set mode=yearly stepsize=1m number=1 hour=9 sec=1500")
    assert agree(result, dss)
    assert min(map(abs, voltages(dss).values())) < 1


def test_an_outage_cuts_off_what_lies_beyond_it():
    result = flow(read_network(ORCHARD), outages=["Line.School-Cottages"])
    assert (result.feeder.cut_off_mw, result.feeder.most_cut_off_bus) == (0.31, "cottages")
    assert [(node.bus, node.vm_pu) for node in result.phases if not node.energised] == [
        ("cottages", 0)
    ]
    with pytest.raises(InvalidInputError, match=r'Did you mean "line.tie"'):
        flow(read_network(ORCHARD), outages=["line.tye"])


def test_a_solved_feeder_is_saved_with_its_taps(tmp_path):
    first = Client().powerflow(network=read_network(ORCHARD), include_network=True)
    write_network(first.network, tmp_path / "solved.json")
    again = flow(read_network(tmp_path / "solved.json"), lock_controls=True)
    assert again.losses_mw == pytest.approx(first.losses_mw, rel=1e-6)
    assert flow(read_network(ORCHARD), lock_controls=True).losses_mw > 1.02 * first.losses_mw


@pytest.mark.parametrize("case", ["feeder-22kv", "two-area/two_area.raw", "case14", "case118"])
def test_each_phase_of_a_balanced_network_has_its_balanced_voltage(case):
    network = read_network(matpower_case(case) if case.startswith("case") else EXAMPLES / case)
    balanced = Client().powerflow(network=network)
    result = Client().powerflow(network=network, unbalanced=True)
    assert result.losses_mw == pytest.approx(balanced.losses_mw, rel=1e-5)
    vm = {bus.id: bus.vm_pu for bus in balanced.buses}
    assert [node.vm_pu for node in result.phases] == pytest.approx(
        [vm[node.bus] for node in result.phases], abs=1e-6
    )
    assert len(result.phases) == 3 * len(vm)


@pytest.mark.parametrize(
    ("group", "lag"), [("Dyn1", 30), ("Dyn11", -30), ("YNd5", 150), ("Yyn6", 180)]
)
def test_a_vector_group_shifts_the_phases_by_its_clock_number(group, lag):
    network = Network(
        base_mva=1, buses=[{"id": "h", "nominal_kv": 20}, {"id": "l", "nominal_kv": 0.4}]
    )
    network.sources.add(bus="h")
    network.transformers.add(from_bus="h", to_bus="l", x_pu=0.05, vector_group=group)
    low = Client().powerflow(network=network, unbalanced=True).phases[3]
    assert low.vm_pu * np.exp(1j * np.radians(low.va_deg + lag)) == pytest.approx(1, abs=1e-5)


def test_the_command_gives_phases_and_a_report_with_both_plots(tmp_path):
    done = gridward("powerflow", ORCHARD, "--json", "--report", tmp_path / "flow.html")
    assert {"bus", "phase", "vm_pu", "va_deg"} <= json.loads(done.stdout)["phases"][0].keys()
    report = (tmp_path / "flow.html").read_text("utf-8")
    assert "Distance from the source (km)" in report and "Phase 3" in report
    assert report.count("<svg") == 2


@pytest.mark.parametrize("analysis", ["screen", "pv_curve", "modes", "reduce", "bank_advice"])
def test_a_balanced_analysis_refuses_a_feeder_by_name(analysis):
    with pytest.raises(InvalidInputError, match='"OrchardRoad" is an unbalanced feeder'):
        getattr(Client(), analysis)(network=read_network(ORCHARD))


def test_a_balanced_format_refuses_a_feeder(tmp_path):
    with pytest.raises(InvalidInputError, match="is an unbalanced feeder"):
        write_network(read_network(ORCHARD), tmp_path / "case.m")
