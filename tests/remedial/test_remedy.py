import json

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.formats import read_network
from tests.networks import line, network, slack, two_buses
from tests.remedial.oracle import least_curtailment, loadings, random_case
from tests.support import gridward, matpower_case

remedy = Client().remedy


def shed_at(result):
    return {row.bus: row.curtailed_mw for row in result.curtailments}


def moved(result):
    return {move.element: move.after_mw - move.before_mw for move in result.moves}


@pytest.mark.parametrize(
    ("outages", "least_mw"),
    [
        (["branch:3:24", "branch:3:9"], 5),
        (["branch:11:14", "branch:14:16"], 194),
        (["gen:18", "gen:21"], 245),
        (["branch:14:16", "branch:12:23", "branch:13:23"], 116),
    ],
)
def test_the_rts_sheds_the_tabled_amounts(outages, least_mw):
    result = remedy(network=read_network(matpower_case("case24_ieee_rts")), outages=outages)
    assert result.curtailed_mw == pytest.approx(least_mw, abs=1e-4)


@pytest.mark.parametrize("minimum_output", [False, True])
@pytest.mark.parametrize("seed", range(100))
def test_on_random_networks_the_remedy_is_feasible_least_and_beats_the_rule_of_thumb(
    seed, minimum_output
):
    case, elements, rng = random_case(seed, minimum_output)
    out = list(rng.choice(elements, rng.integers(4), replace=False))
    classes = [
        dict(zip(("interruptible", "firm", "critical"), rng.dirichlet([1] * 3), strict=True))
    ]
    result = remedy(network=case, outages=out, options={"load_classes": classes})

    tripped = [move.element for move in result.moves if move.tripped]
    assert not tripped or least_curtailment(case, out) is None
    assert result.curtailed_mw == pytest.approx(least_curtailment(case, out + tripped), abs=1e-4)
    if least_curtailment(case, out) == 0:
        assert not result.curtailments
    if result.HasField("rule_of_thumb_mw"):
        assert result.curtailed_mw <= result.rule_of_thumb_mw + 1e-4

    injection = np.zeros(len(case.buses))
    for unit in case.generators:
        if (name := f"gen:{unit.bus}:{unit.id}") not in out + tripped:
            output = unit.p_mw + moved(result).get(name, 0)
            assert unit.p_min_mw - 1e-4 <= output <= unit.p_max_mw + 1e-4
            injection[int(unit.bus)] += output
    for load in case.loads:
        assert shed_at(result).get(load.bus, 0) <= load.p_mw + 1e-4
        injection[int(load.bus)] -= load.p_mw - shed_at(result).get(load.bus, 0)
    assert loadings(case, out, injection).max(initial=0) <= 1 + 1e-6


def chain():
    """Losing gen:a leaves 30 MW too little for 50 MW at each of a, b and c."""
    return network(
        "abcd",
        lines=[line("a", "b"), line("b", "c"), line("c", "d")],
        generators=[{"bus": "a", "p_mw": 60, "p_max_mw": 60}, slack("d", p_mw=90, p_max_mw=120)],
        loads=[{"bus": bus, "p_mw": 50} for bus in "abc"],
    )


def test_within_a_class_the_nearest_load_goes_first():
    assert shed_at(remedy(network=chain(), outages=["gen:a"])) == pytest.approx({"a": 30})
    classes = [{"interruptible": 0.4, "firm": 0.6}]
    result = remedy(network=chain(), outages=["gen:a"], options={"load_classes": classes})
    assert shed_at(result) == pytest.approx({"a": 20, "b": 10})
    assert [(row.distance, row.firm_mw) for row in result.curtailments] == [(1, 0), (2, 0)]


def test_a_far_interruptible_load_goes_before_a_near_critical_one():
    classes = [{"bus": "a", "critical": 1}, {"bus": "c", "interruptible": 0.5, "critical": 0.5}]
    result = remedy(network=chain(), outages=["gen:a"], options={"load_classes": classes})
    assert shed_at(result) == pytest.approx({"c": 25, "b": 5})


def test_weights_can_make_distance_count_for_more_than_class():
    options = {
        "load_classes": [{"bus": "a", "critical": 1}, {"interruptible": 1}],
        "weights": {"by_class": [1, 2, 3], "by_distance": [1, 10, 100]},
    }
    assert shed_at(remedy(network=chain(), outages=["gen:a"], options=options)) == pytest.approx(
        {"a": 30}
    )


def corridor(local_mw):
    """150 MW over two 100 MW circuits, to a bus with a unit of its own."""
    case = two_buses(150)
    case.lines[0].rating_mva, case.lines[0].emergency_rating_mva = 100, 130
    case.lines.append(case.lines[0])
    case.generators.add(bus="b", p_max_mw=local_mw)
    return case


def test_redispatch_moves_no_more_than_it_must_and_saves_what_the_rule_of_thumb_sheds():
    result = remedy(network=corridor(80), outages=["branch:a:b:2"])
    assert moved(result) == pytest.approx({"gen:a:1": -50, "gen:b:1": 50})
    assert (result.curtailed_mw, result.rule_of_thumb_mw) == pytest.approx((0, 50), abs=1e-4)
    (branch,) = result.branches
    assert (branch.before_pct, branch.after_pct, branch.binding) == pytest.approx((150, 100, True))
    assert (branch.curtailment_price, branch.redispatch_price) == pytest.approx((0, 2))


def test_a_binding_limit_is_priced_at_the_load_that_one_more_mw_would_save():
    result = remedy(network=corridor(20), outages=["branch:a:b:2"])
    assert (result.curtailed_mw, result.branches[0].curtailment_price) == pytest.approx((30, 1))


@pytest.mark.parametrize(
    ("options", "shed_mw"),
    [
        ({"emergency_ratings": True}, 0),
        ({"rating_scale": 0.5}, 80),
        ({"ramp_limits": [{"element": "gen:b", "ramp_mw": 5}]}, 45),
    ],
)
def test_ratings_and_ramps_set_what_is_shed(options, shed_mw):
    result = remedy(network=corridor(20), outages=["branch:a:b:2"], options=options)
    assert result.curtailed_mw == pytest.approx(shed_mw)


def test_the_ac_check_sees_the_reactive_flow_that_the_dc_model_does_not():
    result = remedy(network=corridor(80), outages=["branch:a:b:2"])
    angle = np.arcsin(0.1)  # 100 MW over 0.1 pu between two buses at 1 pu
    assert result.ac_check.overloads[0].loading_pct == pytest.approx(
        100 * 2 * np.sin(angle / 2) / 0.1
    )
    sagging = remedy(network=two_buses(400), options={"vm_min_pu": 0.95}).ac_check
    assert sagging.voltage_violations[0].vm_pu == pytest.approx(np.sqrt(0.8))
    assert "does not converge" in remedy(network=two_buses(600)).ac_check.explanation


def test_an_island_trips_the_smallest_unit_that_lets_the_rest_run():
    case = two_buses(105)
    case.generators.add(bus="b", p_mw=110, p_min_mw=100, p_max_mw=110)
    case.generators.add(bus="b", p_mw=40, p_min_mw=15, p_max_mw=50)
    case.loads.add(bus="a", p_mw=45)
    result = remedy(network=case, outages=["branch:a:b"])
    assert [move.element for move in result.moves if move.tripped] == ["gen:b:2"]
    assert (result.curtailed_mw, result.islands) == (0, 2)
    assert "cannot go low enough: gen:b:2" in result.notes[0]


def test_an_island_beyond_the_imbalance_limit_blacks_out():
    case = corridor(200)
    case.generators[1].p_mw = 120
    case.loads.add(bus="a", p_mw=500)
    for limit, lost in [(25, 0), (15, 150)]:
        result = remedy(
            network=case,
            outages=["branch:a:b:1 + branch:a:b:2"],
            options={"imbalance_limit_pct": limit},
        )
        assert result.curtailed_mw == pytest.approx(lost)


def test_opening_a_switch_cuts_off_what_lies_behind_it():
    case = two_buses(10)
    case.buses.add(id="c")
    case.switches.add(from_bus="b", to_bus="c")
    case.loads.add(bus="c", p_mw=7)
    result = remedy(network=case, outages=["branch:c:b"])
    assert [(row.bus, row.curtailed_mw, row.cut_off) for row in result.curtailments] == [
        ("c", pytest.approx(7), True)
    ]
    assert "No branch has a rating, so nothing can overload." in result.notes


def test_a_loop_flow_that_nothing_can_relieve_is_explained():
    case = two_buses(1)
    case.transformers.add(**line("a", "b", shift_deg=20, rating_mva=50))
    with pytest.raises(NoSolutionError, match=r"branch:a:b:2.*phase shifter"):
        remedy(network=case)


def test_shares_that_do_not_sum_to_one_are_refused_by_bus():
    with pytest.raises(InvalidInputError, match=r'bus "b" are 0 \+ 0.5 \+ 0.4'):
        remedy(
            network=two_buses(),
            options={"load_classes": [{"bus": "b", "firm": 0.5, "critical": 0.4}]},
        )


def test_the_command_remedies_an_outage_and_refuses_an_ambiguous_one(tmp_path):
    case, classes = matpower_case("case24_ieee_rts"), tmp_path / "classes.csv"
    classes.write_text("Bus;Interruptible;Firm\n;0,05;0,95\n")
    outage = ("--outage", "gen:18", "--outage", "gen:21")
    done = gridward(
        "remedy", case, *outage, "--classes", classes, "--json", "--report", tmp_path / "r.html"
    )
    rows = json.loads(done.stdout)["curtailments"]
    # Shedding helps everywhere but at bus 7, whose one line already exports all that it can.
    assert sum(row["interruptible_mw"] for row in rows) == pytest.approx(0.05 * (2850 - 125))
    assert "Load to shed" in (tmp_path / "r.html").read_text()
    assert "ambiguous" in gridward("remedy", case, "--outage", "branch:15:21", code=2).stderr
