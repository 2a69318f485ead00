import json

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.remedial.ac import advice
from gridward.report.page import page_of
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import remedial_pb2 as api
from tests.networks import line, network, slack, two_buses
from tests.remedial.test_remedy import chain, corridor, moved, shed_at
from tests.support import EXAMPLES, gridward, matpower_case

client = Client()
OUT = ["branch:a:b:2"]
NO_SETPOINTS = {"forbidden_actions": [api.ACTION_KIND_SETPOINT]}


def remedy(case, outages=OUT, **options):
    return client.remedy(
        network=case, outages=outages, ac=True, include_network=True, options=options
    )


def test_redispatch_brings_the_mva_just_inside_the_rating():
    result = remedy(corridor(80))
    most = 100 * np.sin(2 * np.arcsin(0.05)) / 0.1  # 100 MVA over 0.1 pu between buses at 1 pu
    assert moved(result) == pytest.approx({"gen:a:1": most - 150, "gen:b:1": 150 - most}, abs=0.15)
    (relief,) = result.reliefs
    assert (result.cleared, relief.binding, relief.after) == (
        True,
        True,
        pytest.approx(99.9, abs=0.1),
    )
    assert (result.controls, result.curtailed_mw) == ([], 0)


@pytest.mark.parametrize(("q_mvar", "setpoint", "edge"), [(60, 1.0, 0.95), (-60, 1.0, 1.05)])
def test_a_setpoint_clears_a_voltage_on_either_side_of_the_band(q_mvar, setpoint, edge):
    case = two_buses(0, q_mvar)
    case.lines.append(case.lines[0])
    result = remedy(case, vm_min_pu=0.95, vm_max_pu=1.05)
    (control,) = result.controls
    assert (control.kind, control.element) == (api.ACTION_KIND_SETPOINT, "gen:a:1")
    assert control.after == pytest.approx(edge + 0.1 * q_mvar / 100 / edge, abs=1e-3)
    assert (result.cleared, result.moves, result.curtailed_mw) == (True, [], 0)


def test_a_setpoint_is_not_moved_past_its_generators_reactive_limit():
    case = network(
        "abc",
        lines=[line("a", "b"), line("a", "b"), line("c", "b", 0.05)],
        generators=[
            slack("a"),
            {
                "bus": "c",
                "p_max_mw": 0,
                "q_min_mvar": -80,
                "q_max_mvar": 80,
                "vm_setpoint_pu": 0.99,
            },
        ],
        loads=[{"bus": "b", "p_mw": 100, "q_mvar": 120}],
    )
    result = remedy(case, vm_min_pu=0.96, q_limits=True, forbidden_elements=["gen:a"])
    after = client.powerflow(network=result.network)
    assert result.cleared
    assert result.curtailed_mw > 0
    assert (after.units[1].q_mvar, after.buses[1].vm_pu) == pytest.approx((80, 0.96), rel=5e-3)


def test_where_there_is_no_solution_little_more_than_the_excess_over_the_nose_is_shed():
    case = two_buses(600)
    case.lines.append(case.lines[0])
    result = remedy(case, **NO_SETPOINTS)
    assert (result.violations[0].kind, result.cleared) == (kinds.VIOLATION_KIND_NO_SOLUTION, True)
    assert 100 < result.curtailed_mw < 110  # One line carries 500 MW at most.
    banded = remedy(case, vm_min_pu=0.9, **NO_SETPOINTS)
    assert banded.curtailed_mw == pytest.approx(600 - 900 * np.sqrt(1 - 0.81), rel=0.01)


def far_helper(x_pu):
    """Of what gen:c sends to a, the share x / (x + 3.1) goes by b, and relieves the line."""
    case = corridor(0)
    case.buses.add(id="c")
    case.lines.extend(
        [type(case.lines[0])(**line("c", "a", x_pu)), type(case.lines[0])(**line("c", "b", 3))]
    )
    case.generators.add(bus="c", p_max_mw=5000)
    case.loads.add(bus="a", p_mw=5000)
    case.lines[0].rating_mva = 140
    return case


@pytest.mark.parametrize("ac", [False, True])
def test_load_is_shed_rather_than_moving_more_than_its_price(ac):
    request = {"network": far_helper(0.06), "outages": OUT, "ac": ac}  # A shift factor of 1.9%.
    assert 5 < client.remedy(**request).curtailed_mw < 7  # The line carries about 146 of its 140.
    for options in ({"load_price": 200}, {"strict_order": True}):
        result = client.remedy(**request, options=options)
        assert (result.curtailed_mw, result.redispatched_mw > 500) == (0, True)


def test_it_says_where_more_redispatch_would_save_load():
    other = remedy(far_helper(0.09)).with_more_redispatch
    assert (other.curtailed_mw, "gen:c:1" in other.generators) == (0, True)


def many_small():
    case = corridor(0)
    for _ in range(25):
        case.generators.add(bus="b", p_max_mw=2.5)
    return case


def test_few_generators_move_and_the_cost_of_that_limit_is_given():
    result = remedy(many_small())
    assert (len(result.moves), result.curtailed_mw) == (10, pytest.approx(50.2 - 9 * 2.5, abs=0.2))
    assert (result.without_limits.curtailed_mw, len(result.without_limits.generators)) == (0, 22)
    assert "With any number of generators" in page_of(result).facts
    assert remedy(many_small(), most_generators=0).curtailed_mw == 0


def test_no_move_is_a_crumb():
    case = corridor(80)
    case.lines[0].rating_mva = 150.3
    assert moved(remedy(case)) == pytest.approx({"gen:a:1": -1, "gen:b:1": 1}, abs=1e-3)
    assert moved(remedy(case, least_move_mw=5))["gen:b:1"] == pytest.approx(5)
    assert 0 < moved(remedy(case, least_move_mw=0))["gen:b:1"] < 0.9


@pytest.mark.parametrize(
    ("options", "shed_mw"),
    [
        ({"ramp_limits": [{"element": "gen:b", "ramp_mw": 5}]}, 45.2),
        ({"forbidden_elements": ["gen:b"]}, 50.2),
        ({"movable_generators": ["gen:a"]}, 50.2),
        ({"movable_generators": ["gen:b"]}, 50.2),
        ({"forbidden_actions": [api.ACTION_KIND_REDISPATCH]}, 50.2),
    ],
)
def test_ramps_and_what_is_forbidden_set_what_is_shed(options, shed_mw):
    assert remedy(corridor(80), **options).curtailed_mw == pytest.approx(shed_mw, abs=0.1)


def test_class_and_then_distance_order_the_load():
    classes = [{"interruptible": 0.4, "firm": 0.6}]
    case = chain()
    for branch in case.lines:
        branch.x_pu = 0.01
    assert shed_at(remedy(case, ["gen:a"], load_classes=classes)) == pytest.approx(
        {"a": 20, "b": 10}, abs=0.15
    )


def test_what_no_allowed_action_reaches_is_said_with_the_best_forbidden_action():
    result = remedy(
        corridor(80), forbidden_actions=[api.ACTION_KIND_SHEDDING], forbidden_elements=["gen:b"]
    )
    assert (result.cleared, result.moves, result.controls) == (False, [], [])
    assert [one.element for one in result.left] == ["branch:a:b:1"]
    best = result.best_forbidden
    assert (best.element, best.after) == ("gen:b:1", pytest.approx(50, abs=1))
    assert "it would help most to raise gen:b:1 by 50" in page_of(result).headline


def test_a_generator_whose_minimum_overloads_its_outlet_is_tripped():
    case = corridor(200)
    case.loads[0].bus, case.generators[1].p_mw, case.generators[1].p_min_mw = "a", 140, 130
    result = remedy(case)
    assert ([(move.element, move.tripped) for move in result.moves], result.cleared) == (
        [("gen:b:1", True)],
        True,
    )


def test_one_failed_program_loses_no_other_contingency(monkeypatch):
    working = advice.plan

    def plan(engine, outcome, rules):
        if outcome.contingency.name == "branch:a:b:1":
            raise ArithmeticError("HiGHS ended with kSolveError")
        return working(engine, outcome, rules)

    monkeypatch.setattr(advice, "plan", plan)
    rows = {
        row.outage: row
        for row in client.screen(network=corridor(80), ac=True, branches_only=True).violations
    }
    assert "kSolveError" in rows["branch:a:b:1"].no_remedy
    assert (rows["branch:a:b:1"].remedy.cleared, rows["branch:a:b:2"].remedy.cleared) == (
        False,
        True,
    )


def test_options_of_the_ac_remedy_are_not_ignored_in_dc():
    with pytest.raises(InvalidInputError, match="forbidden_elements: only an AC remedy"):
        client.remedy(network=corridor(80), options={"forbidden_elements": ["gen:b"]})


def test_the_command_writes_the_remedied_case(tmp_path):
    case, out = matpower_case("case39"), tmp_path / "after.m"
    options = (
        "--outage",
        "branch:16:21",
        "--ac",
        "--q-limits",
        "--forbid",
        "setpoints",
        "--out",
        out,
    )
    result = json.loads(gridward("remedy", case, *options, "--json").stdout)
    after = {row.element: row for row in client.powerflow(network=read_network(out)).branches}
    assert not after["branch:16:21:1"].in_service
    assert after["branch:23:24:1"].loading_pct == pytest.approx(result["reliefs"][0]["after"])
    assert (
        "neither an element nor"
        in gridward("remedy", case, "--ac", "--forbid", "taps!", code=2).stderr
    )


@pytest.mark.parametrize("costs", [False, True])
def test_preventive_action_takes_the_cheaper_generator_where_there_are_costs(costs):
    case = corridor(80)
    case.generators.add(bus="b", p_max_mw=30)
    for unit, price in zip(case.generators, (10, 50, 20) if costs else (), strict=False):
        unit.cost.coefficients[:] = [100, price]
    result = client.prevent(network=case, outages=["branch:a:b:1", "branch:a:b:2"])
    assert (result.secured, result.unsecured) == (["branch:a:b:1", "branch:a:b:2"], [])
    assert result.redispatched_mw == pytest.approx(2 * 50.2, abs=0.3)
    assert result.HasField("added_cost") == costs
    if costs:
        assert result.added_cost == pytest.approx(30 * 20 + 20.2 * 50 - 50.2 * 10, abs=5)


@pytest.mark.parametrize("name", ["case39", "case24_ieee_rts"])
def test_a_new_study_finds_none_of_what_preventive_action_secured(name):
    scale = {"case39": 100, "case24_ieee_rts": 90}[name]
    band = {"vm_min_pu": 0.9, "vm_max_pu": 1.1}
    options = {"q_limits": True, "rating_scale": scale / 100, **band}
    result = client.prevent(
        network=read_network(matpower_case(name)), options=options, include_network=True
    )
    criteria = band | {"loading_max_pct": scale, "load_margin_min_pct": 0}
    study = client.study(
        network=result.network, every_outage=True, q_limits=True, criteria=criteria
    )
    failing = {row.outage for row in study.screening.violations}
    assert len(result.secured) >= 3
    assert not failing & set(result.secured)
    assert failing == {row.outage for row in result.unsecured} - {"base case"}


@pytest.mark.parametrize("outage", ["branch:9:10:1", "branch:10:11:1", "gen:3"])
def test_shedding_restores_a_grid_that_loses_its_slack_and_falls_short(outage):
    """Four generators of 850 MW feed 2,734 MW. These outages take the slack, or it and another."""
    case = read_network(EXAMPLES / "two-area" / "two_area.raw")
    result = remedy(case, [outage], q_limits=True, vm_min_pu=0.9)
    running = 2 if outage == "branch:9:10:1" else 3
    assert result.cleared
    assert 0 < result.curtailed_mw - (2734 - 850 * running) < 300
