"""The network at the estimated state, from which a study goes on."""

import pytest

from gridward.errors import NoSolutionError
from gridward.formats import read_network
from gridward.v1.estimation_pb2 import EstimateRequest
from gridward.v1.network_pb2 import Control
from tests.estimation.meters import (
    client,
    estimate,
    feeder,
    feeder_measurements,
    power_flow_error,
    reading,
    simulated,
)
from tests.networks import line, network, slack, two_buses
from tests.support import matpower_case


def awkward():
    """A weak source, a coupler, a condenser, ZIP loads, and two plants that hold one far bus."""
    far = {"regulated_bus": "c", "vm_setpoint_pu": 1.01, "p_max_mw": 90}
    return network(
        "abcdefg",
        lines=[
            line(*ends, r_pu=0.01, b_pu=0.02, rating_mva=80) for ends in ("ab", "bc", "ac", "dg")
        ],
        transformers=[line("e", "c", ratio=1.02, shift_deg=30), line("f", "c")],
        switches=[{"from_bus": "c", "to_bus": "d"}],
        sources=[{"bus": "a", "vm_pu": 1.03, "va_deg": 10, "r_pu": 0.01, "x_pu": 0.05}],
        generators=[
            {"bus": "e", "p_mw": 40, "dynamics": [{"model": "GENCLS"}], **far},
            {"bus": "f", "p_mw": 20, **far},
            {"bus": "g", "p_max_mw": 0},
            {"bus": "b", "p_mw": 5, "q_mvar": 1, "control": Control.CONTROL_POWER},
        ],
        loads=[
            {"bus": "b", "p_mw": 30, "q_mvar": 5},
            {"bus": "c", "p_current_mw": 20, "q_impedance_mvar": 8},
            {"bus": "d", "p_mw": 25, "q_mvar": 9},
            {"bus": "d", "p_impedance_mw": 15},
            {"bus": "g", "p_mw": 12},
        ],
        shunts=[{"bus": "d", "q_mvar": 10}],
    )


@pytest.mark.parametrize("make", [awkward, feeder, lambda: read_network(matpower_case("case300"))])
def test_a_power_flow_of_the_estimated_network_gives_the_estimate(make):
    case = make()
    result = estimate(case, simulated(case, exact=False), include_network=True)
    assert power_flow_error(case, result) > 1e-5
    for bus in result.network.buses[1:] if make is awkward else ():
        bus.vm_pu = 1
    assert power_flow_error(result.network, result) < 1e-7


def test_the_estimated_network_keeps_its_dynamic_data_and_its_loadings():
    case = awkward()
    result = estimate(case, simulated(case, exact=False), include_network=True)
    assert result.network.generators[0].dynamics == case.generators[0].dynamics
    assert result.network.generators[2].p_mw == pytest.approx(0, abs=1e-9)
    flows = client.powerflow(network=result.network).branches
    for ours, theirs in zip(result.branches, flows, strict=True):
        assert ours.element == theirs.element
        assert ours.HasField("loading_pct") == theirs.HasField("loading_pct")
        assert ours.loading_pct == pytest.approx(theirs.loading_pct, abs=1e-4)
        assert ours.p_from_mw == pytest.approx(theirs.p_from_mw, abs=1e-4)


def test_a_metered_load_that_the_case_lacks_is_added():
    bare = network("ab", lines=[line("a", "b")], generators=[slack("a")])
    meters = [reading("vm_pu", "a"), reading("p_mw", "b"), reading("q_mvar", "b")]
    result = estimate(bare, simulated(two_buses(80, 30), meters), include_network=True)
    (load,) = result.network.loads
    assert (load.bus, load.p_mw, load.q_mvar) == ("b", pytest.approx(80), pytest.approx(30))


def test_a_partly_observable_network_has_no_whole_state():
    with pytest.raises(NoSolutionError, match=r"voltage at b\. .*p_mw:a:b:1, q_mvar:a:b:1"):
        estimate(two_buses(), [reading("vm_pu", "a", value=1)], include_network=True)


def test_the_callers_data_is_never_changed():
    request = EstimateRequest(
        network=feeder(), measurements=feeder_measurements("set1"), include_network=True
    )
    request.measurements[0].value *= 1.2
    before = request.SerializeToString()
    assert client.run(request).bad_measurements
    assert request.SerializeToString() == before
