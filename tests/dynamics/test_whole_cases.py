"""Public cases, with all of their models and no option."""

import numpy as np
import pytest

from gridward.client import Client
from gridward.formats import read_network
from gridward.messages import columns_of, series_of
from gridward.network import grid_of
from tests.dynamics.cases import files, whole_case

client = Client()


@pytest.fixture(scope="module", params=["texas-2000", "hawaii-40", "savnw", "nordic44"])
def case(request):
    return request.param, whole_case(request.param)


def speeds(network, **scenario):
    run = client.simulate(network=network, scenario={"channels": ["speed_pu"], **scenario})
    return run, {name: np.array(values) for name, values in columns_of(run.series).items()}


def test_it_stays_at_rest_for_20_seconds(case):
    run, series = speeds(case[1], until_s=20, sample_s=0.1)
    assert series.pop("time_s")[-1] == 20
    assert abs(np.array(list(series.values())) - 1).max() < 1e-6
    assert not any("Unknown" in note for note in run.notes)


# The bus of the fault, and a time by which the well-damped motions have died out.
FAULTS = {
    "texas-2000": ("5015", 8),
    "hawaii-40": ("23", 2),
    "savnw": ("154", 4),
    "nordic44": ("5101", 2),
}


def test_it_rides_through_a_short_fault_and_rings_down_in_one_of_its_modes(case):
    name, network = case
    bus, start_s = FAULTS[name]
    fault = {"bus": bus, "on_s": 0.1, "off_s": 0.15}
    run, series = speeds(network, until_s=20, faults=[fault], sample_s=0.05)
    assert run.outcome.summary == "Stable."

    times, swings = series.pop("time_s"), np.array(list(series.values()))
    swings -= swings.mean(axis=0)
    largest = np.argsort(-swings[:, times > start_s].std(axis=1))[:12]
    signals = series_of({"time_s": times} | {str(k): swings[k] for k in largest})
    seen = max(client.ringdown(signals=signals, start_s=start_s).modes, key=lambda m: m.energy_pct)
    found = client.modes(network=network, band={"damping_below_pct": seen.damping_pct + 2})
    mode = min(found.modes, key=lambda m: abs(complex(m.real - seen.real, m.imag - seen.imag)))
    assert seen.frequency_hz == pytest.approx(mode.frequency_hz, rel=0.01)
    assert seen.damping_pct == pytest.approx(mode.damping_pct, abs=0.35)
    assert not found.other_unstable
    assert found.modes[0].damping_pct > 0


def test_a_three_winding_transformer_trips_as_one():
    network = read_network(files("nordic44")[0].parents[1] / "wscc9" / "wscc9_3wxfr.raw")
    for generator in network.generators:
        generator.dynamics.add(model="CLASSICAL", parameters={"h": 5, "d": 1, "ra": 0, "xdp": 0.2})
    (name,) = grid_of(network).three_winding
    run, _ = speeds(network, until_s=0.2, trips=[{"element": name, "at_s": 0.1}])
    assert sum(event.what.endswith(" trips") for event in run.events) == 3


def test_no_fault_among_hawaiis_converters_leaves_the_network_without_a_solution():
    network = whole_case("hawaii-40")
    buses = sorted({generator.bus for generator in network.generators})
    faults = [{"bus": bus, "on_s": 0.1, "off_s": 0.2} for bus in buses]
    ranked = client.rank_faults(network=network, scenario={"faults": faults, "until_s": 0.5})
    assert [row.name for row in ranked.faults if row.outcome.failed] == []
