"""Requests that name the end of a DC line as a load, which release 2c145b0 made it."""

import numpy as np
import pytest

from gridward.client import Client
from gridward.formats import read_network
from gridward.messages import columns_of
from tests.networks import line, network, slack
from tests.support import EXAMPLES

LINKS = [{"from_bus": "c", "to_bus": "a", "p_mw": 5}, {"from_bus": "b", "to_bus": "a", "p_mw": 100}]


@pytest.mark.parametrize("name", ["load:b:dc2", "load:b"])
def test_a_rectifier_that_grows_as_a_load_reaches_the_nose_of_its_line(name):
    case = network(
        "abc", lines=[line("a", "b"), line("a", "c")], generators=[slack("a")], hvdc_links=LINKS
    )
    result = Client().pv_curve(network=case, growth=[{"element": name, "p_mw": 50}])
    assert result.max_load_factor == pytest.approx(1 + (500 - 100) / 50, abs=1e-3)
    assert "These ends of DC lines are named as loads, so each is one: load:b:dc2." in result.notes


def test_a_step_and_a_channel_of_a_converter_are_those_of_a_load_in_its_place():
    linked, plain = (
        read_network(*(EXAMPLES / "two-area").glob("*.raw"), EXAMPLES / "two-area" / "two_area.dyr")
        for _ in range(2)
    )
    linked.hvdc_links.add(from_bus="7", to_bus="9", p_mw=50).from_converter.q_mvar = -20
    plain.loads.add(bus="7", id="dc1", p_mw=50, q_mvar=20)
    plain.loads.add(bus="9", id="dc1", p_mw=-50)
    step = {"element": "load:7:dc1", "at_s": 0.1, "p_mw": 30}
    scenario = {"until_s": 1, "load_changes": [step], "channels": ["load_mw:7:dc1", "vm_pu:9"]}
    ours, theirs = (
        columns_of(Client().simulate(network=n, scenario=scenario).series) for n in (linked, plain)
    )
    assert ours.keys() == theirs.keys()
    assert np.array([*ours.values()]) == pytest.approx(np.array([*theirs.values()]), abs=1e-6)
    assert ours["load_mw:7:dc1"][0] == pytest.approx(50)


def test_a_study_starts_every_step_from_the_same_network():
    case = network(
        "abc", lines=[line("a", "b"), line("a", "c")], generators=[slack("a")], hvdc_links=LINKS
    )
    lost = [{"elements": ["load:b:dc2"]}, {"elements": ["gen:c:dc1"]}]
    result = Client().study(network=case, contingencies=lost)
    assert result.contingencies == 2
    assert not any(step.HasField("failure") for step in result.steps)
