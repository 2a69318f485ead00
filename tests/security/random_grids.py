"""Seeded random grids with HVDC links, switches, shunts, islands and stopped generators."""

import numpy as np

from gridward.v1.network_pb2 import Network
from tests.networks import line, network, slack

_ENOUGH = {"q_min_mvar": -150, "q_max_mvar": 150, "p_max_mw": 400}


def random_grid(seed) -> Network:
    """A sound ring, and spurs that each add one way to be insecure, if their numbers fall so."""
    rng = np.random.default_rng(seed)
    ring = [f"r{k}" for k in range(rng.integers(4, 7))]
    case = network(ring, generators=[slack(ring[0], vm_setpoint_pu=1.02, **_ENOUGH)])
    case.generators.add(bus=ring[2], p_mw=40, vm_setpoint_pu=1.02, **_ENOUGH)
    for k, bus in enumerate(ring):
        case.loads.add(bus=bus, p_mw=rng.uniform(10, 25), q_mvar=rng.uniform(0, 6))
        _join(case, ring[k - 1], bus, rng.uniform(0.02, 0.05), rating_mva=rng.uniform(150, 260))
    for add_spur in (_link, _switch, _shunt, _island, _stopped_generator):
        if rng.random() < 0.6:
            add_spur(case, rng, str(rng.choice(ring)))
    case.lines.add(**line(ring[1], ring[3], circuit="spare", rating_mva=50, out_of_service=True))
    return case


def _join(case, from_bus, to_bus, x_pu, circuits=1, rating_mva=400):
    if to_bus not in [bus.id for bus in case.buses]:
        case.buses.add(id=to_bus, nominal_kv=115)
    for _ in range(circuits):
        circuit = str(len(case.lines))
        case.lines.add(
            **line(from_bus, to_bus, x_pu, r_pu=x_pu / 10, rating_mva=rating_mva, circuit=circuit)
        )


def _link(case, rng, bus):
    """A town that leans on two links, whose rectifiers hang on one line."""
    _join(case, bus, "rectifier", 0.02)
    _join(case, "r1", "town", 0.04, circuits=2, rating_mva=rng.uniform(26, 70))
    case.loads.add(bus="town", p_mw=60, q_mvar=5)
    for circuit in "12":
        case.hvdc_links.add(from_bus="rectifier", to_bus="town", p_mw=20, circuit=circuit)


def _switch(case, rng, bus):
    _join(case, bus, "bar1", 0.03)
    _join(case, bus, "bar2", 0.03)
    case.loads.add(bus="bar2", p_mw=30, q_mvar=5)
    case.switches.add(from_bus="bar1", to_bus="bar2", rating_mva=rng.uniform(24, 55))
    case.switches.add(from_bus="bar1", to_bus="bar2", circuit="open", open=True)


def _shunt(case, rng, bus):
    _join(case, bus, "works", 0.2, circuits=2)
    q_mvar = rng.uniform(40, 110)
    case.loads.add(bus="works", p_mw=10, q_mvar=q_mvar)
    case.shunts.add(bus="works", q_mvar=q_mvar)


def _island(case, rng, bus):
    _join(case, bus, "isle", 0.05)
    case.loads.add(bus="isle", p_mw=20, q_mvar=2)
    case.generators.add(bus="isle", p_mw=rng.uniform(17, 22), vm_setpoint_pu=1.01, **_ENOUGH)


def _stopped_generator(case, rng, bus):
    """It could carry the load beside it, if it ran."""
    _join(case, bus, "plant", 0.05, circuits=1 if rng.random() < 0.25 else 2)
    case.loads.add(bus="plant", p_mw=15, q_mvar=2)
    case.generators.add(bus="plant", p_mw=0, p_min_mw=10, p_max_mw=300, control="CONTROL_POWER")
