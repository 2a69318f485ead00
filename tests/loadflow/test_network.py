import pytest

from gridward.errors import InvalidInputError
from gridward.network import grid_of
from tests.networks import line, two_buses


def test_every_fault_of_a_network_is_named_in_one_error():
    case = two_buses()
    case.buses.add(id="north")
    case.buses.add(id="a")
    case.lines.add(**line("a", "norht", float("nan")))
    case.lines.add(**line("b", "b", rating_mva=-1))
    with pytest.raises(InvalidInputError) as refusal:
        grid_of(case)
    assert str(refusal.value).splitlines() == [
        'network.buses[3]: bus id "a" is used twice.',
        'network.lines[1]: bus "norht" is not among the buses. Did you mean "north"?',
        "network.lines[1]: x_pu is nan, which is not a finite number.",
        "network.lines[2]: rating_mva is -1; it cannot be negative.",
        'network.lines[2]: both ends are on bus "b".',
    ]


def test_parallel_branches_count_from_one_whichever_way_they_are_listed():
    case = two_buses()
    case.lines.add(**line("b", "a", circuit="2"))
    case.transformers.add(**line("b", "a"))
    grid = grid_of(case)
    assert grid.branches.names == ("branch:a:b:1", "branch:b:a:2", "branch:b:a:3")
    assert grid.element("branch:a:b:3", "outage").position == 2


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("branch:a:b", "ambiguous. Name one of branch:a:b:1, branch:a:b:2"),
        ("branch:a:b:7", "which has branch:a:b:1, branch:a:b:2"),
        ("gen:b", 'Did you mean "gen:a:1"'),
        ("line:a:b", "not of the form branch:FROM:TO"),
    ],
)
def test_an_unknown_or_ambiguous_element_is_refused_by_name(name, cause):
    case = two_buses()
    case.lines.add(**line("a", "b"))
    with pytest.raises(InvalidInputError, match=cause):
        grid_of(case).element(name, "outage")


def test_a_grid_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        grid_of(two_buses()).loads.power[0] = 0
