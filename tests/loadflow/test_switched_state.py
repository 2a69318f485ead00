"""A state's opened and closed branches count in every analysis, as if the data had them so."""

import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.psse.dyr import add_dynamics
from gridward.v1.network_pb2 import Network
from tests.networks import line, network, slack
from tests.support import EXAMPLES

client = Client()


def three_circuits(**state):
    """Of 0.1, 0.2 and 0.4 pu. The data has the last one out."""
    lines = [line("a", "b", 0.1), line("a", "b", 0.2), line("a", "b", 0.4, out_of_service=True)]
    loads = [{"bus": "b", "p_mw": 60}]
    return network("ab", lines=lines, generators=[slack("a")], loads=loads, state=state)


def swapped():
    return three_circuits(opened_branches=[0], closed_branches=[2])


def flows(result):
    return [branch.p_from_mw for branch in result.branches]


def test_power_divides_over_the_circuits_that_the_state_has_closed():
    result = client.powerflow(network=swapped(), include_state=True, include_network=True)
    again = three_circuits()
    again.state.CopyFrom(result.state)

    for solved in (result, *(client.powerflow(network=case) for case in (again, result.network))):
        assert flows(solved) == pytest.approx([0, 40, 20], abs=1e-5)
    assert [row.out_of_service for row in result.network.lines] == [True, False, False]


def test_a_reduced_network_keeps_the_states_switching():
    reduced = client.reduce(network=swapped()).network

    assert not reduced.HasField("state")
    assert flows(client.powerflow(network=reduced)) == pytest.approx([0, 40, 20], abs=1e-5)


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ({"opened_branches": [3]}, "no row 3 among 3 branches"),
        ({"closed_branches": [7]}, "no row 7 among 3 branches"),
        ({"opened_branches": [1], "closed_branches": [1]}, "branch:a:b:2 is among opened"),
    ],
)
def test_a_branch_of_a_state_exists_and_has_one_status(state, cause):
    with pytest.raises(InvalidInputError, match=cause):
        client.powerflow(network=three_circuits(**state))


def test_a_branch_cannot_close_onto_a_bus_that_is_out():
    case = three_circuits(closed_branches=[2])
    case.buses[1].out_of_service = True
    with pytest.raises(InvalidInputError, match="bus that is out of service"):
        client.powerflow(network=case)


def tie_opened():
    """The two-area system with one tie circuit open: by its data, and by its state alone."""
    by_state = read_network(EXAMPLES / "two-area" / "two_area.raw")
    add_dynamics(by_state, EXAMPLES / "two-area" / "two_area.dyr")
    row = next(
        k for k, one in enumerate(by_state.lines) if {one.from_bus, one.to_bus} == {"7", "8"}
    )
    by_data = Network.FromString(by_state.SerializeToString())
    by_data.lines[row].out_of_service = True
    by_data.state.CopyFrom(client.powerflow(network=by_data, include_state=True).state)
    by_state.state.CopyFrom(by_data.state)
    by_state.state.opened_branches.append(row)
    return by_data, by_state


@pytest.mark.parametrize(
    ("analysis", "fields"),
    [
        ("screen", {"ac": True}),
        ("pv_curve", {}),
        ("modes", {}),
        ("simulate", {"scenario": {"until_s": 0.2, "channels": ["flow_mw"]}}),
    ],
)
def test_a_tie_that_the_state_has_open_is_open_in_every_analysis(analysis, fields):
    by_data, by_state = (getattr(client, analysis)(network=case, **fields) for case in tie_opened())

    assert by_state == by_data
