"""Unbalanced faults and reclosing."""

import json

import numpy as np
import pytest

from gridward.errors import InvalidInputError
from tests.dynamics.test_events import TWO_AREA, client, run
from tests.networks import line, network
from tests.oscillation.systems import classical, one_machine
from tests.support import gridward

EARTH, TWO, TWO_EARTH = (
    f"FAULT_TYPE_{name}" for name in ("PHASE_TO_EARTH", "TWO_PHASE", "TWO_PHASE_TO_EARTH")
)


def voltage_in_fault(case, at, **fault):
    """Its positive sequence, before any rotor has moved."""
    scenario = {"until_s": 2e-5, "step_s": 1e-5, "faults": [fault], "channels": [f"vm_pu:{at}"]}
    result, samples = run(case, **scenario)
    return samples[f"vm_pu:{at}"][-1], result


@pytest.mark.parametrize(
    ("kind", "given", "expected"),
    [
        (EARTH, {}, 2 / 3),
        (TWO, {}, 1 / 2),
        (TWO_EARTH, {}, 1 / 3),
        (EARTH, {"x0_pu": 0.36}, 4 / 5),
        (TWO, {"x2_pu": 0.24}, 2 / 3),
        (EARTH, {"x_pu": 0.04}, 3 / 4),
    ],
)
def test_an_unbalanced_fault_leaves_the_textbooks_share_of_the_voltage(kind, given, expected):
    """At the terminals of `one_machine`, Z1 = Z2 = j0.12."""
    vm, result = voltage_in_fault(one_machine(), "g", bus="g", type=kind, **{"x_pu": 1e-9} | given)
    assert vm == pytest.approx(expected, abs=1e-6)
    assumed = kind != TWO and "x0_pu" not in given
    assert ["Z0 is taken to equal Z1" in w for w in result.warnings] == [True] * assumed


def earthed_grid(group):
    """A machine behind a transformer, two lines to a source, a load and a reactor."""
    ties = [line("h", "s", 0.3, r_pu=0.03, x0_pu=0.9, r0_pu=0.2, b_pu=0.05, b0_pu=0.03)] * 2
    machine = {"x_source_pu": 0.2, "x0_pu": 0.08, "xn_pu": 0.05, "base_mva": 150}
    case = network(
        "ghs",
        lines=ties,
        transformers=[line("g", "h", 0.1, ratio=0.98, vector_group=group, xn_to_pu=0.01)],
        generators=[{"bus": "g", "p_mw": 60, "dynamics": classical(4, 0.2), **machine}],
        sources=[{"bus": "s", "x_pu": 0.05, "x0_pu": 0.12}],
        loads=[{"bus": "h", "p_mw": 30}],
        shunts=[{"bus": "h", "q_mvar": -20, "connection": "CONNECTION_DELTA"}],
    )
    case.buses[0].nominal_kv = 13.8
    return case


@pytest.mark.parametrize("group", ["YNd1", "YNyn0", "Dyn1", "Yy0"])
@pytest.mark.parametrize("kind", [EARTH, TWO, TWO_EARTH])
def test_the_equivalent_gives_the_positive_sequence_of_the_fault_in_three_phases(kind, group):
    case, ohms = earthed_grid(group), 115**2 / 100
    vm, result = voltage_in_fault(case, "h", bus="h", type=kind, r_pu=0.02)
    exact = client.short_circuit(network=case, bus="h", type=kind, r_ohm=0.02 * ohms)
    at_fault = next(bus for bus in exact.buses if bus.id == "h")
    assert vm == pytest.approx(at_fault.v1_pu, abs=3e-9)
    assert not result.warnings


def test_an_earth_fault_along_a_line_is_one_at_a_bus_placed_there():
    whole, divided = earthed_grid("YNd1"), earthed_grid("YNd1")
    for case in (whole, divided):
        case.lines[0].b_pu = case.lines[0].b0_pu = 0
    divided.buses.add(id="m", nominal_kv=115)
    del divided.lines[0]
    for ends, share in (("hm", 0.3), ("ms", 0.7)):
        r, x, r0, x0 = share * np.array([0.03, 0.3, 0.2, 0.9])
        divided.lines.add(**line(*ends, x, r_pu=r, r0_pu=r0, x0_pu=x0))
    along, _ = voltage_in_fault(whole, "h", line="branch:h:s:1", at_pct=30, type=EARTH)
    assert along == pytest.approx(voltage_in_fault(divided, "h", bus="m", type=EARTH)[0], abs=1e-7)


def two_lines():
    case = one_machine(xl=0.4, d=40)
    case.lines.append(case.lines[0])
    return case


FAULT = {"line": "branch:g:i:1", "on_s": 1, "off_s": 1.05, "reclose_after_s": [0.5, 2]}


@pytest.mark.parametrize(
    ("permanent", "struck", "closed", "x_left"),
    [(False, [1], [1.55], 0.5), (True, [1, 1.55, 3.6], [1.55, 3.6], 0.7)],
)
def test_reclosing_restores_the_line_unless_the_fault_is_permanent(
    permanent, struck, closed, x_left
):
    result, samples = run(two_lines(), until_s=12, faults=[FAULT | {"permanent": permanent}])
    assert [e.time_s for e in result.events if e.what.endswith("from bus g")] == struck
    assert [e.time_s for e in result.events if e.what.endswith("closes")] == closed
    sines = np.sin(np.radians(samples["angle_deg:g:1"][[0, -1]]))
    assert sines[1] / sines[0] == pytest.approx(x_left / 0.5, rel=1e-4)


def test_the_milder_a_fault_the_longer_it_may_last_and_reclosing_onto_it_costs_time():
    def survived_s(**more):
        fault = {"bus": "g", "on_s": 0.1, "trip": ["branch:g:i:1"], **more}
        request = {"network": two_lines(), "scenario": {"faults": [fault]}, "longest_s": 3}
        return client.clearing_time(**request, resolution_s=0.005).survived_s

    again = survived_s(reclose_after_s=[0.1], permanent=True)
    assert again < survived_s() < survived_s(type=TWO_EARTH) < survived_s(type=EARTH)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"reclose_after_s": [0]}, "dead time must be above 0"),
        ({"off_s": None}, "give off_s"),
        ({"line": None, "bus": "g"}, "no branch to reclose"),
        ({"reclose_after_s": [], "permanent": True}, "give reclose_after_s"),
    ],
)
def test_reclosing_that_makes_no_sense_is_refused(change, cause):
    with pytest.raises(InvalidInputError, match=cause):
        run(two_lines(), until_s=5, faults=[FAULT | change])


def test_the_command_takes_a_faults_type_and_its_dead_time():
    fault = "--fault", "branch:7:8:1,1,1.1", "--fault-type", "slg", "--reclose", 0.5
    done = gridward("simulate", TWO_AREA[0], "--dyr", TWO_AREA[1], *fault, "--until", 4, "--json")
    events = json.loads(done.stdout)["events"]
    assert events[0]["what"].startswith("Phase-to-earth fault on branch:7:8:1")
    assert events[-1] == {"time_s": 1.6, "what": "branch:7:8:1 closes"}


def test_a_study_runs_past_the_last_reclosing_and_says_what_it_assumed():
    fault = FAULT | {"type": EARTH, "reclose_after_s": [15], "permanent": True}
    result = client.study(
        network=two_lines(), faults=[fault], swing_equation="SWING_EQUATION_POWER"
    )
    assert result.faults[0].run.outcome.summary == "Stable."
    assert any("Z0 is taken to equal Z1" in text for text in result.assumptions)
