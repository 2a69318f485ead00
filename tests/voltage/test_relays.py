import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.scenario import read_scenario
from gridward.messages import columns_of
from gridward.v1 import dynamics_pb2, monitor_pb2
from tests.support import EXAMPLES, gridward, reference_case
from tests.voltage.phasors import as_arrays

client = Client()
ISLANDING = "small-producer/islanding"
TWO_POINT = {"estimator": monitor_pb2.THEVENIN_ESTIMATOR_TWO_POINT}
LOCAL = {"reference": monitor_pb2.ANGLE_REFERENCE_LOCAL}
PUBLISHED = {**TWO_POINT, **LOCAL, "most_dv_pu": 0.02, "period_s": 0.04}


class Example:
    def __init__(self, name, scenario="ramp"):
        self.network = read_network(EXAMPLES / name)
        self.scenario = read_scenario(EXAMPLES / name / f"{scenario}.yaml")

    def run(self):
        self.result = client.simulate(network=self.network, scenario=self.scenario)
        self.series = {k: np.array(v) for k, v in columns_of(self.result.series).items()}
        return self

    def seen(self, relay):
        return as_arrays([one for one in self.result.relay_readings if one.relay == relay])

    def at(self, channel, time_s):
        return np.interp(time_s, self.series["time_s"], self.series[channel])


@pytest.mark.parametrize("name", ["two-bus", "six-bus-motor", "small-producer"])
def test_an_example_is_the_published_case(name):
    published = read_network(reference_case(name) / f"{name.replace('-', '_')}.m")
    ours, theirs = (
        client.powerflow(network=case).buses for case in (read_network(EXAMPLES / name), published)
    )
    assert [bus.vm_pu for bus in ours] == pytest.approx([bus.vm_pu for bus in theirs])
    assert [bus.va_deg for bus in ours] == pytest.approx([bus.va_deg for bus in theirs])


def test_the_two_bus_ramp_has_the_published_index_and_nose():
    example = Example("two-bus")
    example.scenario.until_s = 120
    seen = example.run().seen(0)
    rising = slice(np.nanargmax(seen["p_mw"]))
    assert np.interp(600, seen["p_mw"][rising], seen["isi"][rising]) == pytest.approx(
        0.556, abs=1e-3
    )
    assert seen["p_mw"].max() == pytest.approx(771.1, abs=0.05)


@pytest.mark.parametrize(("far", "stalls"), [(2, False), (3, True)])
def test_the_motor_stalls_and_the_relay_trips_only_if_line_3_5_is_lost(far, stalls):
    example = Example("six-bus-motor", f"lose-{far}-5")
    for settings in ({}, TWO_POINT, PUBLISHED):
        example.scenario.relays.add(branch="branch:3:4", settings=settings)
    result = example.run().result
    assert example.at("vm_pu:4", [0, 59]) == pytest.approx([0.865, 0.972], abs=0.001)
    assert [e.what for e in result.events if e.time_s < 60][-1].endswith("taps to 1.11")
    assert result.relays[0].HasField("trip_s") == stalls
    if stalls:
        assert result.outcome.verdict == dynamics_pb2.STABILITY_VERDICT_VOLTAGE_COLLAPSE
        assert example.at("motor_speed_pu:4:1", 100) < 0.5
    else:
        assert example.at("vm_pu:4", 100) == pytest.approx(0.979, abs=0.001)
        assert not any(relay.HasField("trip_s") for relay in result.relays)


def test_without_its_relay_the_producer_collapses_long_after_the_index_has_warned():
    example = Example(ISLANDING)
    del example.scenario.relays[0].opens[:]
    example.scenario.relays.add(branch="branch:5:4", settings=PUBLISHED)
    default, under_voltage, published = example.run().result.relays
    seen = example.seen(2)
    times, isi = seen["time_s"], seen["isi"]
    assert isi[(times > 4) & (times < 68)] == pytest.approx(0.92, abs=0.01)
    limited = example.series["time_s"][example.series["efd_pu:6:1"] > 3.1 - 1e-6][0]
    assert limited == pytest.approx(68, abs=0.5)
    assert np.interp(73, times, isi) < 0.3 < np.interp(80, times, isi)
    assert example.at("vm_pu:4", 73) == pytest.approx(0.96, abs=0.005)
    assert seen["trip"][times > published.trip_s].all()
    assert default.trip_s == pytest.approx(published.trip_s, abs=0.5)
    assert under_voltage.trip_s > default.trip_s + 20
    assert example.result.outcome.time_s == pytest.approx(95, abs=1.5)
    assert example.series["vm_pu:5"].min() < 0.6


@pytest.mark.parametrize("at_s", [80, 86])
def test_opening_the_tie_late_still_saves_the_producer(at_s):
    example = Example(ISLANDING)
    del example.scenario.relays[:]
    example.scenario.trips.add(element="branch:2:4", at_s=at_s)
    assert example.run().at("vm_pu:5", 110) == pytest.approx(0.978, abs=0.001)


@pytest.mark.parametrize("settings", [LOCAL, PUBLISHED], ids=["least squares", "two-point"])
def test_the_relay_islands_the_producer_while_its_voltage_is_healthy(settings):
    example = Example(ISLANDING)
    example.scenario.relays[0].settings.CopyFrom(monitor_pb2.MonitorSettings(**settings))
    trip_s = example.run().result.relays[0].trip_s
    assert (trip_s, "branch:2:4:1 trips") in [(e.time_s, e.what) for e in example.result.events]
    assert example.at("vm_pu:4", trip_s) > 0.9
    assert example.at("vm_pu:5", 110) == pytest.approx(0.978, abs=0.001)


@pytest.mark.parametrize("scenario", ["ramp", "ramp-two-out"])
def test_the_35_bus_plant_survives_only_by_islanding(scenario):
    example = Example("plant-35", scenario)
    example.scenario.channels.extend(["motor_speed_pu", "speed_pu"])
    trip_s = example.run().result.relays[0].trip_s

    def final(quantity):
        return [values[-1] for name, values in example.series.items() if name.startswith(quantity)]

    assert (len(example.network.buses), len(final("speed")), len(final("motor"))) == (35, 8, 10)
    assert example.at("vm_pu:tie", trip_s) > 0.9
    assert final("vm_pu:hub") == pytest.approx([1], abs=0.03)
    assert min(final("motor")) > 0.97
    assert np.ptp(final("speed")) < 1e-5
    del example.scenario.relays[:]
    example.run()
    assert final("vm_pu:hub")[0] < 0.6
    assert min(final("motor")) < 0.8


@pytest.mark.parametrize(
    ("name", "bus", "line"),
    [(ISLANDING, "2", "branch:1:2:1"), ("plant-35", "city", "branch:grid:city:1")],
)
@pytest.mark.parametrize("lasting_s", [0.06, 0.12])
def test_a_cleared_fault_outside_does_not_island_a_plant(name, bus, line, lasting_s):
    example = Example(name)
    example.scenario.until_s = 25
    example.scenario.faults.add(bus=bus, on_s=10, off_s=10 + lasting_s, x_pu=0.005, trip=[line])
    result = example.run().result
    # The mildest verdict that a run can have while its load is still ramping.
    assert result.outcome.verdict == dynamics_pb2.STABILITY_VERDICT_INCONCLUSIVE
    assert not result.relays[0].HasField("trip_s")


def test_a_relay_in_the_wrong_place_is_refused():
    example = Example("two-bus")
    example.scenario.relays[0].bus = "3"
    with pytest.raises(InvalidInputError, match=r"relays\[0\]\.bus: must be 1 or 2"):
        example.run()


def test_the_command_says_what_each_relay_did(tmp_path):
    folder, report = EXAMPLES / ISLANDING, tmp_path / "report.html"
    done = gridward("simulate", folder, "--scenario", folder / "ramp.yaml", "--report", report)
    assert "with the voltage at 0.960 pu" in done.stdout
    assert "Relay under-voltage" in report.read_text()
