import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.network import grid_of
from gridward.remedial.service import HANDLERS
from gridward.security.backends.ac import AcEngine
from gridward.security.backends.grid_quantities import GridQuantities
from gridward.security.contingency_list import single_outages
from gridward.security.limits import Quantity
from gridward.v1 import contingency_pb2 as api
from gridward.v1.remedial_pb2 import ScreenRequest
from tests.contingency.oracle import Case
from tests.networks import line, network, slack, two_buses
from tests.remedial.splitting import in_parts
from tests.support import matpower_case

client = Client()


def found(case, outage, **options):
    rows = client.screen(
        network=case, outages=[outage], ac=True, skip_remedies=True, options=options
    ).violations
    return [(one.kind, one.element, one.value, one.limit) for row in rows for one in row.violations]


def sag(p, x, e=1.0):
    """The voltage of a load at unity power factor behind a reactance."""
    return np.sqrt((e**2 + np.sqrt(e**4 - 4 * (p * x) ** 2)) / 2)


def twin_lines(p_mw, **more):
    case = two_buses(p_mw)
    case.lines[0].MergeFrom(type(case.lines[0])(**more))
    case.lines.append(case.lines[0])
    return case


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["case39", "case118", "case_ACTIVSg200", "case_ACTIVSg500"])
def test_every_outage_agrees_with_pypower_solving_it_alone(name, q_limits):
    grid, base = grid_of(read_network(matpower_case(name))), Case.read(matpower_case(name))
    ends = np.array([grid.branches.from_bus, grid.branches.to_bus]).T.tolist()
    rows = sorted(range(len(ends)), key=lambda k: (ends[k], grid.branches.names[k]))
    theirs = np.empty(len(ends), int)  # Lines come before transformers in ours.
    theirs[rows] = np.lexsort((base.branch[:, 1], base.branch[:, 0]))
    base = base.solved(q_limits)
    engine = AcEngine(grid, GridQuantities(grid, api.SecurityLimits()), q_limits)
    limits = engine.limits
    rating = np.where(np.isfinite(grid.branches.rating), grid.branches.rating, 1)
    unsolved = []
    for _, outcome in engine.run(single_outages(grid)):
        ((kind, row, element),) = outcome.contingency.opens
        out = {"branches": [theirs[row]]} if kind == "branch" else {"generators": [row]}
        expected, _ = base.after(q_limits, **out)
        assert (expected is None) != outcome.is_solved, element
        if expected is None:
            unsolved.append(element)
            continue
        vm, carried = (
            np.nan_to_num(outcome.values[limits.section(Quantity.VOLTAGE)]),
            outcome.values[limits.section(Quantity.BRANCH)],
        )
        np.testing.assert_allclose(vm, expected.vm, atol=1e-5, rtol=0, err_msg=element)
        apparent = abs(expected.flows()).max(axis=0)[theirs] / grid.base_mva
        np.testing.assert_allclose(
            carried / rating, apparent / rating, atol=1e-4, rtol=0, err_msg=element
        )
    assert len(unsolved) <= 1


def test_lost_generation_is_shared_by_size_and_within_room():
    generators = [
        slack("a", p_mw=100, p_max_mw=400),
        {"bus": "b", "p_mw": 100, "p_max_mw": 200},
        {"bus": "c", "p_mw": 195, "p_max_mw": 200},
        {"bus": "d", "p_mw": 95, "p_max_mw": 100},
    ]
    lines = [line(bus, "e", 0.01) for bus in "abcd"]
    case = network("abcde", lines=lines, generators=generators, loads=[{"bus": "e", "p_mw": 490}])
    for outage in ("gen:d", "branch:d:e"):
        after = client.remedy(network=case, outages=[outage], ac=True, include_network=True).network
        assert [unit.p_mw for unit in after.generators[:3]] == pytest.approx(
            [160, 130, 200], abs=1e-3
        )


def test_a_slack_that_the_losses_push_past_its_limit_is_relieved_by_the_others():
    case = twin_lines(200, r_pu=0.05)
    case.generators[0].p_max_mw = 212
    case.generators.add(bus="b", p_max_mw=100)
    after = client.remedy(network=case, outages=["branch:a:b:1"], ac=True, include_network=True)
    assert not after.violations
    assert after.network.generators[0].p_mw == pytest.approx(212, rel=0.02)
    assert after.network.generators[1].p_mw > 8


def test_a_condenser_keeps_no_island_alive():
    case = two_buses(30)
    case.generators.add(bus="b", p_max_mw=0)
    assert found(case, "branch:a:b") == [
        (api.VIOLATION_KIND_LOAD_CUT_OFF, "bus:b", pytest.approx(30), 0)
    ]
    allowed = client.screen(
        network=case, outages=["branch:a:b"], ac=True, options={"limits": {"load_loss_max_mw": 30}}
    )
    assert (len(allowed.violations), allowed.allowed_load_losses[0].value) == (0, pytest.approx(30))


@pytest.mark.parametrize(("p_mw", "solves"), [(499.5, True), (500.5, False)])
def test_a_contingency_is_solved_right_up_to_the_nose_and_on_its_upper_half(p_mw, solves):
    ((kind, bus, value, _),) = found(twin_lines(p_mw), "branch:a:b:1", vm_min_pu=0.9)
    if solves:
        assert (kind, bus, value) == (
            api.VIOLATION_KIND_LOW_VOLTAGE,
            "bus:b",
            pytest.approx(sag(p_mw / 100, 0.1), abs=1e-5),
        )
    else:
        assert (kind, bus) == (api.VIOLATION_KIND_NO_SOLUTION, "bus:b")


def test_each_rating_falls_back_on_the_one_before_it():
    case = twin_lines(150, rating_mva=100, short_term_rating_mva=140)
    loading = 150 / sag(1.5, 0.1)
    for rating, mva in [(api.RATING_A, 100), (api.RATING_B, 140), (api.RATING_C, 140)]:
        ((_, _, value, _),) = found(case, "branch:a:b:1", limits={"outage_rating": rating})
        assert value == pytest.approx(100 * loading / mva)


def test_regions_set_bands_and_steps_by_area_and_voltage_level():
    case = twin_lines(300)
    case.buses[1].area = "town"
    before, after = sag(3, 0.05), sag(3, 0.1)
    regions = [
        {"vm_min_pu": 0.9},
        {"areas": ["town"], "kv_min": 100, "outage_vm_min_pu": 0.96, "vm_drop_max_pu": 0.03},
    ]
    assert found(case, "branch:a:b:1", limits={"regions": regions}) == [
        (api.VIOLATION_KIND_LOW_VOLTAGE, "bus:b", pytest.approx(after), 0.96),
        (api.VIOLATION_KIND_VOLTAGE_STEP, "bus:b", pytest.approx(after - before), -0.03),
    ]
    with pytest.raises(InvalidInputError, match=r'no bus is in area "twon"\. Did you mean "town"'):
        found(case, "branch:a:b:1", limits={"regions": [{"areas": ["twon"]}]})


def test_a_limit_that_only_applies_after_a_contingency_is_not_excused_by_the_base_case():
    case = twin_lines(300)
    case.buses.add(id="c")
    case.lines.add(**line("a", "c"))
    regions = [{"vm_min_pu": 0.9, "outage_vm_min_pu": 0.995}]
    result = client.screen(
        network=case, outages=["branch:a:c"], ac=True, options={"limits": {"regions": regions}}
    )
    (violation,) = result.intact.violations
    assert (violation.element, violation.limit) == ("bus:b", 0.995)
    assert violation.post_contingency_limit


def test_an_interface_adds_its_branches_in_the_direction_that_they_are_named():
    case = twin_lines(120)
    interface = {"name": "town", "branches": ["branch:b:a:2"], "rating_mw": 100}
    assert found(case, "branch:a:b:1", limits={"interfaces": [interface]}) == [
        (api.VIOLATION_KIND_INTERFACE, "interface:town", pytest.approx(-120), -100)
    ]


def test_opening_a_coupler_splits_its_node_and_a_rated_one_is_judged():
    case = network(
        "abc",
        lines=[line("a", "b", rating_mva=80), line("a", "c"), line("b", "c", 0, rating_mva=70)],
        generators=[slack("a")],
        loads=[{"bus": "b", "p_mw": 100}],
    )
    assert found(case, "branch:b:c") == [
        (api.VIOLATION_KIND_OVERLOAD, "branch:a:b:1", pytest.approx(100 / 0.8 / sag(1, 0.1)), 100)
    ]
    assert found(case, "branch:a:b") == [
        (api.VIOLATION_KIND_OVERLOAD, "branch:b:c:1", pytest.approx(100 / 0.7), 100)
    ]
    assert client.remedy(
        network=case, outages=["branch:a:b"], ac=True
    ).curtailed_mw == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize("outage", ["branch:a:b:1", "gen:c", "branch:d:e", "branch:e:b"])
def test_generators_that_hold_a_far_bus_together_go_on_sharing_it(outage):
    remote = {"regulated_bus": "b", "vm_setpoint_pu": 1.01, "q_max_mvar": 60, "p_max_mw": 50}
    case = network(
        "abcde",
        lines=[
            line("a", "b"),
            line("a", "b"),
            line("c", "b"),
            line("d", "e", 0.05),
            line("e", "b", 0.05),
        ],
        generators=[slack("a"), {"bus": "c", "q_share_pct": 25, **remote}, {"bus": "d", **remote}],
        loads=[{"bus": "b", "p_mw": 150, "q_current_mvar": 40}],
    )
    after = client.remedy(
        network=case, outages=[outage], ac=True, include_network=True, options={"q_limits": True}
    )
    for unit, out in zip(case.generators, after.network.generators, strict=True):
        unit.out_of_service = out.out_of_service
    for branch, out in zip(case.lines, after.network.lines, strict=True):
        branch.out_of_service = out.out_of_service
    alone = client.powerflow(network=case, q_limits=True)
    live = [k for k, bus in enumerate(alone.buses) if bus.energised]
    assert [after.network.buses[k].vm_pu for k in live] == pytest.approx(
        [alone.buses[k].vm_pu for k in live], abs=1e-6
    )


def test_any_split_over_workers_gives_the_very_same_result():
    case = read_network(matpower_case("case39"))
    request = ScreenRequest(network=case, ac=True, options={"q_limits": True})
    whole, parts = client.run(request), in_parts(HANDLERS["Screen"], request, 5)
    assert len(whole.violations) > 20
    assert (parts.violations, parts.intact) == (whole.violations, whole.intact)


def test_a_state_leaves_the_setpoints_alone_and_is_refused_by_another_network():
    case = two_buses(200, 80)
    case.generators.add(bus="b", q_min_mvar=-30, q_max_mvar=30, vm_setpoint_pu=1.0)
    solved = client.powerflow(network=case, q_limits=True, include_state=True)
    case.state.CopyFrom(solved.state)
    again = client.powerflow(network=case)
    assert (again.iterations, again.units[1].at_q_limit) == (0, True)
    assert again.buses[1].vm_pu == pytest.approx(solved.buses[1].vm_pu)
    case.loads[0].q_mvar = 0
    assert client.powerflow(network=case).buses[1].vm_pu == pytest.approx(1)
    case.buses.add(id="c")
    with pytest.raises(InvalidInputError, match="state of another network"):
        client.powerflow(network=case)
