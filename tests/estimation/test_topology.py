"""A branch in the wrong status is not blamed on the meters around it, which are simulated."""

import numpy as np
import pytest

from gridward.errors import NoSolutionError
from gridward.formats import read_network
from gridward.formats.measurements import read_measurements
from gridward.report.views.estimation import estimate_page
from gridward.v1.network_pb2 import Network
from tests.estimation.meters import client, named, power, reading, simulated, spoilt, voltages
from tests.networks import line, network, slack
from tests.support import EXAMPLES, matpower_case, peer

X_PU = 0.05
LOAD_PU = 2.4
# One lossless circuit that feeds a load of unity power factor from 1 pu: sin(2 delta) = 2 P X.
DELTA = np.arcsin(2 * LOAD_PU * X_PU) / 2
SENT_MVAR = 100 * np.sin(DELTA) ** 2 / X_PU
LOADING_PCT = 100 * np.hypot(240, SENT_MVAR) / 210


def double_circuit(**second):
    lines = [line("a", "b", X_PU, rating_mva=210), line("a", "b", X_PU, rating_mva=210, **second)]
    loads = [{"bus": "b", "p_mw": 200}]
    return network("ab", lines=lines, generators=[slack("a")], loads=loads)


def one_circuit_carries_all(*flows_mw, **more):
    """The flows are those read on circuit 1, and perhaps on circuit 2."""
    return [
        reading("vm_pu", "a", value=1, sigma=0.005, **more),
        reading("vm_pu", "b", value=np.cos(DELTA), sigma=0.005, **more),
        reading("p_mw", "a", value=240, sigma=2, **more),
        reading("p_mw", "b", value=-240, sigma=2, **more),
        reading("q_mvar", "b", value=0, sigma=2, **more),
        *(
            reading("p_mw", "a", "b", flow, sigma=2, circuit=str(circuit), **more)
            for circuit, flow in enumerate(flows_mw, 1)
        ),
    ]


def estimate(case, measurements, **more):
    return client.estimate(network=case, measurements=measurements, include_state=True, **more)


def copy_of(case):
    return Network.FromString(case.SerializeToString())


def flow_at(case, state):
    started = copy_of(case)
    started.state.CopyFrom(state)
    return client.powerflow(network=started)


def without(case, *lines):
    changed = copy_of(case)
    for row in lines:
        changed.lines[row].out_of_service = True
    return changed


def ieee(name):
    return read_network(matpower_case(name))


def name_of(row):
    return f"branch:{row.from_bus}:{row.to_bus}:1"


def test_a_circuit_that_reads_zero_beside_one_that_carries_all_is_open():
    case = double_circuit()
    result = estimate(case, one_circuit_carries_all(240, 0), include_network=True)

    assert result.wrong_switch.element == "branch:a:b:2"
    assert not result.wrong_switch.likely_closed
    assert set(result.wrong_switch.explains) == {"p_mw:a:b:1", "p_mw:a:b:2"}
    assert not result.bad_measurements
    assert not result.doubtful_measurements
    for solved in (result, flow_at(case, result.state), client.powerflow(network=result.network)):
        assert solved.branches[0].loading_pct == pytest.approx(LOADING_PCT, abs=0.01)
    assert "branch:a:b:2 seems to be open" in estimate_page(result).headline


def test_the_cases_own_status_stays_a_state_to_judge():
    case = double_circuit()
    (own,) = estimate(case, one_circuit_carries_all(240, 0)).alternatives

    assert (own.element, own.closed) == ("branch:a:b:2", True)
    flows = [branch.p_from_mw for branch in flow_at(case, own.state).branches]
    assert flows == pytest.approx([120, 120], abs=0.1)


def test_one_meter_does_not_open_a_circuit_but_its_overload_is_not_lost():
    case = double_circuit()
    result = estimate(case, one_circuit_carries_all(240))

    assert not result.HasField("wrong_switch")
    assert named(result) == ["p_mw:a:b:1"]
    (other,) = result.alternatives
    assert (other.element, other.closed) == ("branch:a:b:2", False)
    loading = flow_at(case, other.state).branches[0].loading_pct
    assert loading == pytest.approx(LOADING_PCT, abs=0.01)


def test_states_are_handed_over_only_on_request_but_a_note_names_the_branch():
    result = client.estimate(network=double_circuit(), measurements=one_circuit_carries_all(240))

    assert not result.alternatives
    assert any("branch:a:b:2 open explains p_mw:a:b:1" in note for note in result.notes)


def test_of_two_unmetered_twins_either_may_be_the_open_one():
    case = double_circuit()
    case.lines.add(**line("a", "b", X_PU))
    meters = [reading("vm_pu", "a"), *power("a"), *power("b")]
    meters += [reading("p_mw", *ends, sigma=0.5, circuit="1") for ends in ("ab", "ba")]
    result = estimate(case, simulated(without(case, 2), meters))

    switch = result.wrong_switch
    assert {switch.element, *switch.alternatives} == {"branch:a:b:2", "branch:a:b:3"}
    assert {(one.element, one.closed) for one in result.alternatives} == {
        (switch.element, True),
        (switch.alternatives[0], False),
    }


def test_a_circuit_that_carries_power_is_closed():
    truth = double_circuit()
    result = estimate(double_circuit(out_of_service=True), simulated(truth))

    assert (result.wrong_switch.element, result.wrong_switch.likely_closed) == (
        "branch:a:b:2",
        True,
    )
    assert list(result.state.closed_branches) == [1]
    assert [branch.p_from_mw for branch in result.branches] == pytest.approx([100, 100], abs=1e-3)


def spur(is_open):
    switches = [{"from_bus": "b", "to_bus": "c", "open": is_open}]
    loads = [{"bus": "b", "p_mw": 50}, {"bus": "d", "p_mw": 30}]
    lines = [line("a", "b"), line("c", "d")]
    return network("abcd", lines=lines, switches=switches, generators=[slack("a")], loads=loads)


SPUR_METERS = [*(reading("vm_pu", bus) for bus in "abd"), *power("a"), *power("b"), *power("d")]


def test_a_spur_whose_meters_read_a_voltage_and_a_load_is_live():
    result = estimate(spur(True), simulated(spur(False), SPUR_METERS))

    assert result.wrong_switch.element == "branch:b:c:1"
    assert flow_at(spur(True), result.state).branches[0].p_from_mw == pytest.approx(80, abs=0.01)


def test_a_voltmeter_that_reads_zero_on_an_idle_spur_may_be_right():
    result = estimate(spur(False), simulated(spur(True), SPUR_METERS))

    assert named(result) == ["vm_pu:d"]
    assert {other.element for other in result.alternatives} == {"branch:b:c:1", "branch:c:d:1"}
    for other in result.alternatives:
        assert flow_at(spur(False), other.state).buses[3].vm_pu == 0


def test_meters_that_all_lie_behind_an_open_breaker_show_that_it_is_closed():
    meters = [reading("vm_pu", "d"), *power("d"), *power("c", "d")]
    measurements = simulated(spur(False), [*meters, *power("b")])
    result = estimate(spur(True), measurements)

    assert (result.wrong_switch.element, result.wrong_switch.likely_closed) == (
        "branch:b:c:1",
        True,
    )
    assert result.branches[0].p_from_mw == pytest.approx(80, abs=0.01)


def test_a_split_busbar_is_found_from_the_flows_around_it():
    def station(is_open):
        lines = [line("a", "b"), line("a", "c"), line("b", "d"), line("c", "d", 0.2)]
        switches = [{"from_bus": "b", "to_bus": "c", "open": is_open}]
        loads = [{"bus": "b", "p_mw": 90}, {"bus": "d", "p_mw": 40}]
        return network("abcd", lines=lines, switches=switches, generators=[slack("a")], loads=loads)

    meters = [reading("vm_pu", "a"), *power("a"), *power("b"), *power("d")]
    meters += [meter for ends in ("ab", "ac", "bd", "cd") for meter in power(*ends)]
    for truly_open in (True, False):
        result = estimate(station(not truly_open), simulated(station(truly_open), meters))
        assert result.wrong_switch.element == "branch:b:c:1"
        assert result.wrong_switch.likely_closed != truly_open
        assert not result.bad_measurements


def test_a_load_beyond_one_circuits_nose_shows_that_the_second_is_closed():
    """One circuit can carry 1 / (2 X) = 1,000 MW."""
    truth = double_circuit()
    truth.loads[0].p_mw = 1500
    meters = [reading("vm_pu", "a", sigma=1e-4), *power("b"), reading("p_mw", "a", sigma=1)]
    measurements = simulated(truth, meters)
    options = {"keep_bad": True}
    lone = double_circuit()
    del lone.lines[1]
    with pytest.raises(NoSolutionError):
        estimate(lone, measurements, options=options)

    result = estimate(double_circuit(out_of_service=True), measurements, options=options)
    assert (result.wrong_switch.element, result.wrong_switch.likely_closed) == (
        "branch:a:b:2",
        True,
    )
    assert result.buses[1].vm_pu == pytest.approx(np.cos(np.arcsin(15 * X_PU) / 2), abs=1e-5)
    assert not result.alternatives


@pytest.mark.parametrize("row", [0, 3, 6, 9, 12])
def test_the_estimate_of_a_grid_with_an_unreported_outage_is_pypowers_flow_of_it(row):
    api = peer("pypower.api")
    case = ieee("case14")
    theirs = api.case14()
    ends = [int(case.lines[row].from_bus), int(case.lines[row].to_bus)]
    theirs["branch"][(theirs["branch"][:, :2] == ends).all(axis=1), 10] = 0
    buses = api.runpf(theirs, api.ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"]
    expected = buses[:, 7] * np.exp(1j * np.radians(buses[:, 8]))

    meters = simulated(case)
    result = estimate(case, simulated(without(case, row), meters))
    assert result.wrong_switch.element == name_of(case.lines[row])
    assert abs(voltages(result) - expected).max() < 1e-6
    assert abs(voltages(flow_at(case, result.state)) - expected).max() < 1e-6


def test_bad_meters_far_away_do_not_hide_an_outage():
    case = ieee("case118")
    far = {f"vm_pu:{bus}": 1.1 for bus in (40, 50, 60, 70, 80, 90, 100, 110, 117, 75, 85, 55)}
    result = estimate(case, spoilt(simulated(without(case, 0), simulated(case)), **far))

    assert result.wrong_switch.element == "branch:1:2:1"
    assert set(named(result)) == set(far)


def test_an_outage_is_found_though_no_state_of_the_case_fits():
    case = ieee("case118")
    row = [name_of(one) for one in case.lines].index("branch:52:53:1")
    result = estimate(case, simulated(without(case, row), simulated(case), exact=False, seed=466))

    assert result.wrong_switch.element == "branch:52:53:1"
    assert not result.wrong_switch.explains
    assert not result.alternatives


def test_two_outages_are_not_taken_for_one():
    case = ieee("case30")
    result = estimate(case, simulated(without(case, 2, 5), simulated(case), exact=False, seed=2))

    assert result.doubtful_measurements
    assert set(result.doubtful_measurements) <= set(named(result))
    assert "may be good" in estimate_page(result).headline


def test_meters_around_a_wrong_reactance_are_doubtful():
    case = ieee("case14")
    truth = copy_of(case)
    truth.lines[0].x_pu *= 2
    result = estimate(case, simulated(truth, exact=False, seed=3))

    assert not result.HasField("wrong_switch")
    assert len(named(result)) > 2
    assert set(result.doubtful_measurements) == set(named(result))


def test_p_and_q_of_one_transducer_are_one_fault():
    case = ieee("case14")
    dead = {"p_mw:2:3:1": 0, "q_mvar:2:3:1": 0}
    result = estimate(case, spoilt(simulated(case, exact=False, seed=4), **dead))

    assert set(named(result)) == set(dead)
    assert not result.HasField("wrong_switch")
    assert not result.alternatives
    assert not result.doubtful_measurements


def test_a_lone_gross_error_among_many_meters_leaves_nothing_open():
    folder = EXAMPLES / "two-area"
    result = estimate(
        read_network(folder / "two_area.raw"), read_measurements(folder / "readings.csv")
    )

    assert len(result.bad_measurements) == 1
    assert not result.HasField("wrong_switch")
    assert not result.alternatives
    assert not result.doubtful_measurements


def radial_lines(count):
    """Each has two meters that disagree, and nothing else to check them."""
    buses = [f"b{k}" for k in range(count)]
    lines = [line("a", bus, rating_mva=100) for bus in buses]
    loads = [{"bus": bus, "p_mw": 50} for bus in buses]
    measurements = [reading("vm_pu", "a", value=1)]
    for bus in buses:
        measurements += [
            reading("p_mw", "a", bus, 120, sigma=1),
            reading("p_mw", bus, value=-80, sigma=1),
            reading("q_mvar", bus, value=0, sigma=1),
        ]
    return network(["a", *buses], lines=lines, generators=[slack("a")], loads=loads), measurements


def test_of_two_meters_that_only_check_each_other_either_may_be_right():
    case, measurements = radial_lines(1)
    result = estimate(case, measurements)

    (other,) = result.alternatives
    assert [other.kept_measurement] == named(result)
    assert {other.kept_measurement, other.bad_measurement} == {"p_mw:a:b0", "p_mw:b0"}
    sent = [flow_at(case, state).branches[0].p_from_mw for state in (result.state, other.state)]
    assert sorted(sent) == pytest.approx([80, 120], abs=0.01)


def test_a_measurement_whose_other_state_is_left_out_is_doubtful():
    result = estimate(*radial_lines(8))

    assert len(result.alternatives) == 6
    handed_over = {other.kept_measurement for other in result.alternatives}
    assert set(named(result)) - handed_over <= set(result.doubtful_measurements)


def test_a_circuit_may_trip_between_two_snapshots():
    before = one_circuit_carries_all(120, 120, time="0")
    result = estimate(double_circuit(), [*before, *one_circuit_carries_all(240, 0, time="60")])

    assert result.wrong_switch.element == "branch:a:b:2"
    assert not any(snapshot.bad_measurements for snapshot in result.snapshots)
    assert any("branch:a:b:2 open" in note and note.endswith("at 60.") for note in result.notes)


def test_a_circuit_that_came_back_is_closed_in_the_next_estimate():
    case = double_circuit()
    case.state.opened_branches.append(1)
    result = estimate(case, simulated(double_circuit()))

    assert result.wrong_switch.likely_closed
    assert not result.state.opened_branches
    assert not result.state.closed_branches
