import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridward.client import Client
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.formats import read_network
from gridward.messages import columns_of
from gridward.v1 import margins_pb2 as api
from gridward.v1 import study_pb2
from tests.networks import line, network, slack, two_buses
from tests.support import EXAMPLES, gridward, matpower_case, peer

client = Client()


def two_bus():
    return read_network(EXAMPLES / "two-bus")


@pytest.mark.parametrize(
    ("name", "nose"),
    [("case9", 2.64124), ("case14", 4.06025), ("case39", 2.13570), ("case118", 3.18710)],
)
def test_the_nose_of_a_standard_case(name, nose):
    result = client.pv_curve(network=read_network(matpower_case(name)))
    assert (result.max_load_factor, result.limit) == (
        pytest.approx(nose, abs=1e-5),
        api.LOAD_LIMIT_NOSE,
    )


def test_the_two_bus_nose_at_constant_power_factor_and_at_fixed_susceptance():
    result = json.loads(gridward("pv", EXAMPLES / "two-bus", "--json").stdout)
    assert result["max_load_factor"] == pytest.approx(6.061, abs=5e-4)
    case = two_bus()
    load = case.loads[0]
    load.q_mvar, load.q_impedance_mvar = 0, 33 / client.powerflow(network=case).buses[1].vm_pu ** 2
    fixed = client.pv_curve(network=case, growth=[{"element": "load:2", "p_mw": 50, "q_mvar": 0}])
    assert 100 + fixed.margin_mw == pytest.approx(771.1, abs=0.05)


def test_both_halves_of_the_curve_solve_the_lines_equation():
    curve = columns_of(client.pv_curve(network=two_buses(), buses=["b"]).series)
    p, vm = np.array(curve["load_mw"]) / 100, np.array(curve["vm_pu:b"])
    assert vm**2 * (1 - vm**2) == pytest.approx((0.1 * p) ** 2, abs=1e-8)
    assert (p.max(), vm[p.argmax()]) == pytest.approx((5, np.sqrt(0.5)), abs=1e-5)
    assert vm[-1] < 0.3


def supported(q_max_mvar):
    case = two_buses()
    case.generators.add(bus="b", vm_setpoint_pu=1, q_max_mvar=q_max_mvar, q_min_mvar=-100)
    return case


@pytest.mark.parametrize(
    ("q_max", "nose", "limit"),
    [(1, np.sqrt(25 + 10), api.LOAD_LIMIT_NOSE), (7, np.sqrt(100 - 9), api.LOAD_LIMIT_REACTIVE)],
)
def test_a_reactive_limit_ends_the_growth_at_a_nose_or_at_once(q_max, nose, limit):
    """At 1 pu the line needs 10 (1 - cos d) and carries 10 sin d. Held, P^2 = 25 + 10 Q."""
    result = client.pv_curve(network=supported(100 * q_max), q_limits=True)
    assert (result.max_load_factor, result.limit) == (pytest.approx(nose, abs=1e-4), limit)
    (change,) = result.limit_changes
    assert (change.bus, change.side) == ("b", 1)
    assert change.load_factor == pytest.approx(np.sqrt(100 - (10 - q_max) ** 2), abs=1e-4)


def test_a_unit_that_starts_at_its_lower_limit_takes_up_its_voltage_again():
    case = supported(100)
    case.generators[1].q_min_mvar = 20
    result = client.pv_curve(network=case, q_limits=True)
    assert [change.side for change in result.limit_changes] == [0, 1]
    assert result.limit_changes[0].load_factor == pytest.approx(np.sqrt(100 - 9.8**2), abs=1e-3)


def test_only_the_chosen_area_grows():
    loads = [{"bus": bus, "p_mw": 100} for bus in "bc"]
    lines = [line("a", "b", 0.1), line("a", "c", 0.2)]
    case = network("abc", lines=lines, generators=[slack("a")], loads=loads)
    case.buses[1].area = "north"
    assert client.pv_curve(network=case).weakest_buses[0].id == "c"
    north = client.pv_curve(network=case, growth=[{"area": "north"}])
    assert (north.max_load_factor, north.margin_mw) == pytest.approx((5, 400))
    with pytest.raises(InvalidInputError, match='Did you mean "north"'):
        client.pv_curve(network=case, growth=[{"area": "nort"}])


def test_a_case_beyond_its_nose_says_how_much_it_can_carry():
    result = client.pv_curve(network=two_buses(800))
    assert (result.max_load_factor, result.margin_mw) == pytest.approx((5 / 8, -300))


def test_growth_that_nothing_limits_is_said_to_have_no_nose():
    case = two_buses(0)
    with pytest.raises(InvalidInputError, match="nothing grows"):
        client.pv_curve(network=case)
    case.loads[0].p_impedance_mw = 100
    assert client.pv_curve(network=case).limit == api.LOAD_LIMIT_NONE
    case.loads[0].bus = "a"
    assert client.pv_curve(network=case).limit == api.LOAD_LIMIT_NONE


def test_an_outage_that_leaves_no_load_alive_leaves_no_margin_to_judge():
    result = client.study(network=two_buses(), outages=["branch:a:b", "gen:a"])
    assert not any(step.HasField("failure") for step in result.steps)
    assert {found.step for found in result.findings} == {"outage branch:a:b", "outage gen:a"}


def test_the_reactive_margin_behind_a_lossless_line():
    """Q = E^2 / 4X - X P^2 / E^2, and all of a generator's reserve adds to it."""
    (curve,) = client.vq_curves(network=two_buses()).curves
    assert (curve.margin_mvar, curve.collapse_vm_pu) == pytest.approx((240, 0.26**0.5), abs=1e-4)
    vm = np.array(curve.vm_pu)
    assert curve.q_mvar == pytest.approx(1000 * (vm**2 - np.sqrt(vm**2 - 0.01)), abs=1e-4)
    assert vm.max() > 1.05
    (curve,) = client.vq_curves(network=supported(50), buses=["b"], q_limits=True).curves
    assert curve.margin_mvar == pytest.approx(290)
    held = client.vq_curves(network=supported(50), buses=["b"])
    assert (len(held.curves), "no curve: b" in held.notes[0]) == (0, True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["case14", "case118"])
def test_sensitivities_and_modes_are_those_of_pypowers_dense_reduced_jacobian(name):
    pypower = peer("pypower.api")
    quiet = pypower.ppoption(VERBOSE=0, OUT_ALL=0)
    case = pypower.ext2int(pypower.runpf(getattr(pypower, name)(), quiet)[0])
    bus = case["bus"]
    admittance = pypower.makeYbus(case["baseMVA"], bus, case["branch"])[0]
    voltage = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))
    by_vm, by_va = (np.asarray(d.todense()) for d in pypower.dSbus_dV(admittance, voltage))
    p, q = bus[:, 1] != 3, bus[:, 1] == 1
    angles = np.linalg.solve(by_va.real[p][:, p], by_vm.real[p][:, q])
    reduced = by_vm.imag[q][:, q] - by_va.imag[q][:, p] @ angles
    values, right = np.linalg.eig(reduced)
    parts, order = (right * np.linalg.inv(right).T).real, np.argsort(values.real)[:5]

    result = client.voltage_indices(network=read_network(matpower_case(name)))
    ids = [row.bus for row in result.sensitivities]
    ours = [row.pu_per_mvar for row in result.sensitivities]
    assert ours == pytest.approx(np.diag(np.linalg.inv(reduced)) / 100, rel=1e-4)
    assert [mode.eigenvalue for mode in result.modes] == pytest.approx(values.real[order], rel=1e-4)
    for mode, k in zip(result.modes, order, strict=True):
        expected = [100 * parts[ids.index(row.bus), k] for row in mode.buses]
        assert [row.participation_pct for row in mode.buses] == pytest.approx(expected, abs=0.01)
        assert expected[0] == pytest.approx(100 * parts[:, k].max())


def test_the_modes_of_9241_buses_need_no_dense_matrix():
    case = read_network(matpower_case("case9241pegase"))
    tracemalloc.start()
    result = client.voltage_indices(network=case)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert most < 8 * len(result.sensitivities) ** 2 / 5
    assert len(result.modes) == 5


def test_a_lines_margin_leads_to_a_double_root_of_its_voltage():
    (plain,) = client.voltage_indices(network=two_bus()).branches
    assert (plain.margin_mva, plain.collapse_p_mw, plain.collapse_q_mvar) == pytest.approx(
        (433.7, 282.6, 426.4), abs=0.05
    )
    case = two_bus()
    case.lines[0].b_pu, case.lines[0].from_bus, case.lines[0].to_bus = 2, "2", "1"
    (charged,) = client.voltage_indices(network=case).branches
    b = 0.014 + 0.048j
    a, s = 1 + b * 1j, complex(charged.collapse_p_mw, charged.collapse_q_mvar) / 100
    assert (2 * (a * np.conj(b) * s).real - 1) ** 2 == pytest.approx(4 * abs(a * b * s) ** 2)
    assert (charged.to_bus, charged.p_mw) == ("2", pytest.approx(100))


def test_a_study_wants_a_margin_with_nothing_out_and_under_each_outage():
    case = two_buses(485)
    case.lines.append(case.lines[0])
    criteria = {"vm_min_pu": 0.5}
    result = client.study(network=case, outages=["branch:a:b:1"], criteria=criteria)
    assert result.pv_curve.max_load_factor == pytest.approx(1000 / 485)
    ((severity, message),) = [(found.severity, found.message) for found in result.findings]
    assert severity == study_pb2.SEVERITY_VIOLATION
    assert message == "With branch:a:b:1 out, the voltage collapses at 3.1% more load, below 5%"
    criteria["load_margin_min_pct"] = 3
    assert client.study(network=case, outages=["branch:a:b:1"], criteria=criteria).secure


@pytest.mark.parametrize(
    ("command", "plot"),
    [("pv", "P-V curves"), ("vq", "V-Q curves"), ("weak-buses", "weakest modes")],
)
def test_each_command_writes_a_table_and_a_report(command, plot, tmp_path):
    gridward(command, EXAMPLES / "plant-35", "--csv", "t.csv", "--report", "r.html", cwd=tmp_path)
    assert len((tmp_path / "t.csv").read_text().splitlines()) > 5
    assert plot in (tmp_path / "r.html").read_text()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_a_random_network_solves_just_below_its_limit_and_not_above_its_nose(seed, q_limits):
    random, buses = np.random.default_rng(seed), "abcdefgh"
    pairs = [(random.integers(k), k) for k in range(1, 8)] + [(0, 7), (2, 5), (5, 6)]
    lines = [line(buses[a], buses[b], random.uniform(0.05, 0.3), r_pu=0.02) for a, b in pairs]
    generators = [
        {"bus": bus, "p_mw": 20, "q_max_mvar": random.uniform(5, 80), "q_min_mvar": -10}
        for bus in "cf"
    ]
    generators[1]["regulated_bus"] = str(random.choice(["", "c", "g"]))
    loads = [{"bus": bus, "p_mw": random.uniform(0, 30), "q_mvar": 5} for bus in buses]
    case = network(buses, lines=lines, generators=[slack("a"), *generators], loads=loads)
    result = client.pv_curve(network=case, q_limits=q_limits)

    def solves(factor):
        scaled = type(case).FromString(case.SerializeToString())
        for element in (*scaled.loads, *scaled.generators):
            element.p_mw, element.q_mvar = factor * element.p_mw, factor * element.q_mvar
        try:
            return bool(client.powerflow(network=scaled, q_limits=q_limits))
        except NoSolutionError:
            return False

    if not q_limits:
        assert solves(0.9999 * result.max_load_factor)
    if result.limit == api.LOAD_LIMIT_NOSE:
        assert not solves(1.0001 * result.max_load_factor)
