"""Faults on a feeder, against OpenDSS with the same fault in its power flow."""

import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from tests.feeders.opendss import held_as, phasors, public, public_path, solved

OHM = 1e-4
TYPES = {
    "slg": "PHASE_TO_EARTH",
    "ll": "TWO_PHASE",
    "llg": "TWO_PHASE_TO_EARTH",
    "3ph": "THREE_PHASE",
}


def fault(bus, kind, **more):
    return Client().short_circuit(
        network=public("13"), bus=bus, type=f"FAULT_TYPE_{TYPES[kind]}", **more
    )


def opendss_amperes(bus, kind, phases, ohm):
    nodes = [f"{bus}.{phase}" for phase in phases]
    paths = [(node, f"{bus}.0", ohm) for node in nodes]
    if kind == "ll":
        paths = [(*nodes, ohm)]
    if kind == "llg":
        paths = [paths[0], (nodes[1], nodes[0], 1e-7)]
    commands = [f"new fault.f{k} bus1={a} bus2={b} r={r}" for k, (a, b, r) in enumerate(paths)]
    dss = solved(public_path("13"), *held_as(Client().powerflow(network=public("13"))), *commands)
    drawn = dict.fromkeys(phases, 0)
    for k in range(len(paths)):
        dss.Circuit.SetActiveElement(f"fault.f{k}")
        for node, current in zip(
            dss.CktElement.NodeOrder(), phasors(dss.CktElement.Currents()), strict=True
        ):
            if node:
                drawn[node] += current
    return [abs(current) for current in drawn.values()]


@pytest.mark.parametrize(
    ("bus", "kind", "phases", "ohm"),
    [
        *((bus, kind, "", OHM) for bus in ("632", "634", "675", "680") for kind in TYPES),
        ("611", "slg", "", OHM),
        ("652", "slg", "", 0.5),
        ("646", "ll", "", OHM),
        ("684", "llg", "", OHM),
        ("671", "slg", "b", OHM),
        ("671", "ll", "ca", 0.2),
    ],
)
def test_a_fault_on_ieee_13_draws_what_opendss_says(bus, kind, phases, ohm):
    result = fault(bus, kind, phases=phases, r_ohm=ohm)
    ours = [1e3 * result.currents_ka[phase - 1] for phase in result.phases]
    assert ours == pytest.approx(opendss_amperes(bus, kind, result.phases, ohm), rel=1e-4)


def test_a_fault_needs_its_phases():
    with pytest.raises(InvalidInputError, match="Its live phases are: 3"):
        fault("611", "ll")
    with pytest.raises(InvalidInputError, match="a fault of this type is on 1"):
        fault("671", "slg", phases="ab")


def test_a_sweep_gives_each_fault_as_it_is_alone():
    sweep = Client().sag_sweep(
        network=public("13"), watched_bus="675", type="FAULT_TYPE_THREE_PHASE"
    )
    places = {place.bus: place for place in sweep.places}
    assert "611" not in places and sweep.notes == [
        "Buses that lack a live phase for this fault: 5."
    ]
    assert places["680"].current_ka == pytest.approx(max(fault("680", "3ph").currents_ka))
    assert places["671"].lowest_pu < 1e-6
