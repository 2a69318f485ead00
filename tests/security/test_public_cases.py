"""Verdicts on grids whose data has placeholders, or whose base case already breaks limits."""

from functools import cache

import numpy as np
import pytest

from gridward.client import Client
from gridward.formats import read_network, write_network
from gridward.formats.study import read_study
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import security_pb2 as api
from tests.contingency.oracle import GEN_ON, PD, PG, PMAX, QD, RATE_A, Case
from tests.formats.samples import UCTE
from tests.networks import line, network, slack
from tests.support import matpower_case, peer

RATE_B = 6
client = Client()


@cache
def verdict(name):
    request = read_study(matpower_case(name))
    request.skip_remedies = True
    request.criteria.load_margin_min_pct = 0
    return client.run(request)


def after_contingencies(result, *wanted):
    return [one for row in result.cases[1:] for one in row.violations if one.kind in wanted]


def caveat(result, kind):
    return next(one for one in result.coverage.caveats if one.kind == kind)


def bare_study(case, folder):
    write_network(case, folder / "case.json")
    return client.run(read_study(folder / "case.json"))


def test_a_rate_b_below_rate_a_is_said_once_and_fails_no_contingency():
    branch = Case.read(matpower_case("case3120sp")).branch
    request = read_study(matpower_case("case3120sp"), outages=["gen:3116:1"])
    request.skip_remedies = True
    request.criteria.load_margin_min_pct = 0
    result = client.run(request)
    placeholders = caveat(result, api.CAVEAT_KIND_PLACEHOLDER_RATINGS).elements
    low = caveat(result, api.CAVEAT_KIND_LOW_EMERGENCY_RATINGS).elements
    is_low = (branch[:, RATE_B] > 0) & (branch[:, RATE_B] < branch[:, RATE_A])
    assert len(placeholders) + len(low) == is_low.sum() == 6
    assert [one.subject for one in result.findings].count("placeholder-ratings") == 1
    overloaded = {one.element for one in after_contingencies(result, kinds.VIOLATION_KIND_OVERLOAD)}
    assert overloaded.isdisjoint(placeholders)


def test_pegase_is_judged_by_its_own_limits_and_not_blamed_for_nudges():
    result = verdict("case1354pegase")
    high = after_contingencies(result, kinds.VIOLATION_KIND_HIGH_VOLTAGE)
    assert {one.limit for one in high} == {1.1}
    assert not result.assumptions
    assert {one.kind for one in result.cases[0].violations} == {kinds.VIOLATION_KIND_OVERLOAD}
    overloads = after_contingencies(result, kinds.VIOLATION_KIND_OVERLOAD)
    assert min(one.value - one.base_value for one in overloads if one.base_value > 100) > 1
    assert caveat(result, api.CAVEAT_KIND_OUTSIDE_PLANNERS_BAND).elements


@pytest.mark.parametrize("name", ["case300", "case1354pegase"])
def test_the_base_case_comes_first(name):
    findings = verdict(name).findings
    of_base_case = [bool(one.violations) and not one.contingencies for one in findings]
    assert of_base_case[0]
    assert of_base_case == sorted(of_base_case, reverse=True)


@pytest.mark.parametrize("name", ["case_RTS_GMLC", "case1888rte"])
def test_a_slack_does_not_fail_for_a_few_megawatts_of_losses_or_a_placeholder_range(name):
    result = verdict(name)
    outputs = (kinds.VIOLATION_KIND_GENERATOR_P, kinds.VIOLATION_KIND_GENERATOR_Q)
    in_one_piece = {row.name for row in result.cases if not row.islands}
    failing = {one.contingency for one in after_contingencies(result, *outputs)}
    gen = Case.read(matpower_case(name)).gen
    reserve_mw = gen[gen[:, GEN_ON] > 0, PMAX].sum() - result.state.generation_mw
    output_mw = {generator.element: generator.p_mw for generator in result.state.units}
    for contingency in failing & in_one_piece:
        assert output_mw.get(contingency, 0) > 0.9 * reserve_mw, contingency


def test_a_slacks_range_of_one_megavar_is_called_a_placeholder():
    named = caveat(verdict("case1888rte"), api.CAVEAT_KIND_PLACEHOLDER_REACTIVE_LIMITS)
    assert named.elements == ["gen:1320:1"]


def nudged(worsening_pct):
    """The parallel circuit is at 110%, and the loss of a weak third path adds 0.5 to that."""
    lines = [line("a", "b", 0.001, rating_mva=100), line("a", "b", 0.22, rating_mva=100)]
    case = network("ab", lines=lines, generators=[slack("a")], loads=[{"bus": "b", "p_mw": 110.5}])
    criteria = {"worsening_pct": worsening_pct}
    return client.study(network=case, outages=["branch:a:b:2"], criteria=criteria)


def test_the_threshold_for_made_worse_can_be_set():
    assert nudged(1).failing_contingencies == 0
    base, worse = nudged(0.1).findings
    assert (base.value, worse.value) == pytest.approx((110, 110.5), abs=0.01)
    assert base.value_after_remedy <= 100 < worse.value_after_remedy <= base.value
    assert f"{worse.value_after_remedy:.1f}%, against 110.0% with nothing out" in worse.action


def test_reactive_limits_of_nothing_on_every_machine_are_placeholders(tmp_path):
    no_range = {"q_min_mvar": 0, "q_max_mvar": 0, "p_max_mw": 900, "vm_setpoint_pu": 1}
    case = network(
        "abc",
        lines=[line(end, "b", 0.1, rating_mva=900) for end in "aacc"],
        generators=[slack("a", **no_range), {"bus": "c", "p_mw": 150, **no_range}],
        loads=[{"bus": "b", "p_mw": 300, "q_mvar": 100}],
    )
    result = bare_study(case, tmp_path)
    assert not result.secure
    assert [bus.vm_pu for bus in result.state.buses[::2]] == pytest.approx([1, 1])
    assert "placeholder-reactive-limits" in [finding.subject for finding in result.findings]


def test_one_plant_at_unity_power_factor_keeps_its_limits(tmp_path):
    plant = {"bus": "b", "p_mw": 10, "q_min_mvar": 0, "q_max_mvar": 0, "vm_setpoint_pu": 1}
    case = network(
        "ab",
        lines=[line("a", "b", 0.1, rating_mva=900)],
        generators=[slack("a", q_min_mvar=-500, q_max_mvar=500), plant],
        loads=[{"bus": "b", "p_mw": 10, "q_mvar": 60}],
    )
    first = bare_study(case, tmp_path).findings[0]
    assert first.kind == kinds.VIOLATION_KIND_LOW_VOLTAGE
    assert first.value == pytest.approx((1 + np.sqrt(1 - 4 * 0.06)) / 2)


def test_400_kv_in_a_ucte_case_is_no_overvoltage(tmp_path):
    peer("pypowsybl")
    (tmp_path / "case.uct").write_text(UCTE)
    result = client.run(read_study(tmp_path / "case.uct"))
    assert max(bus.vm_pu for bus in result.state.buses) >= 410 / 380 - 1e-6
    assert not result.cases[0].violations
    too_high = read_network(tmp_path / "case.uct")
    too_high.generators[0].vm_setpoint_pu = 425 / 380
    assert bare_study(too_high, tmp_path).findings[0].kind == kinds.VIOLATION_KIND_HIGH_VOLTAGE


def test_generators_with_no_reactive_range_do_not_end_the_p_v_curve_of_a_solved_state():
    """PYPOWER solves this case with 5% more load, within the reactive limits."""
    path = matpower_case("case3120sp")
    tables = Case.read(path)
    tables.bus[:, [PD, QD]] *= 1.05
    tables.gen[:, PG] *= 1.05
    assert tables.solved(q_limits=True).vm.min() > 0.85
    request = read_study(path, outages=["gen:3116:1"])
    request.skip_remedies = True
    assert client.run(request).pv_curve.max_load_factor >= 1.05


def test_a_base_case_with_dozens_of_violations_does_not_stall_the_linear_program():
    request = read_study(matpower_case("case1888rte"), outages=["gen:471:1"])
    for bus in request.network.buses:
        if bus.vm_max_pu > 1.35:
            bus.vm_max_pu = 1.05
    remedy = client.run(request).cases[0].remedy
    assert "failed" not in remedy.why_left
    assert len(remedy.left) < len(remedy.violations)
