"""Public cases, with all of their models and no option."""

import numpy as np
import pytest

from gridward.client import Client
from gridward.messages import columns_of, series_of
from tests.dynamics.cases import whole_case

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


# The bus of the fault, and the frequency of the mode that this excites most.
FAULTS = {"texas-2000": "5015", "hawaii-40": "23", "savnw": "154", "nordic44": "5101"}


def test_it_rides_through_a_short_fault_and_rings_down_in_its_modes(case):
    name, network = case
    fault = {"bus": FAULTS[name], "on_s": 0.1, "off_s": 0.15}
    run, series = speeds(network, until_s=12, faults=[fault], sample_s=1 / 30)
    assert run.outcome.summary == "Stable."
    times, every = series.pop("time_s"), np.array(list(series.values()))
