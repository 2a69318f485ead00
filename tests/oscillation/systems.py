"""Test systems with known modes."""

from gridward.formats import read_network
from tests.networks import line, network, slack
from tests.support import EXAMPLES, reference_case


def with_dynamics(name):
    folder = reference_case(name)
    return read_network(next(folder.glob("*.raw")), next(folder.glob("*.dyr")))


def model(name, **parameters):
    return {"model": name, "parameters": parameters}


def classical(h, xdp, d=0):
    return [model("CLASSICAL", h=h, d=d, ra=0, xdp=xdp)]


def one_machine(h=3.5, d=2, xdp=0.3, xl=0.2, p_mw=80):
    """At 1 pu, behind a line to an infinite bus at 1 pu; 50 Hz."""
    unit = {"bus": "g", "p_mw": p_mw, "dynamics": classical(h, xdp, d)}
    return network("gi", lines=[line("g", "i", xl)], generators=[unit], sources=[{"bus": "i"}])


def nine_bus(d=0):
    """Anderson and Fouad's system, with classical machines."""
    branches = [
        ("1", "4", 0, 0.0576, 0),
        ("2", "7", 0, 0.0625, 0),
        ("3", "9", 0, 0.0586, 0),
        ("4", "5", 0.01, 0.085, 0.176),
        ("4", "6", 0.017, 0.092, 0.158),
        ("5", "7", 0.032, 0.161, 0.306),
        ("6", "9", 0.039, 0.17, 0.358),
        ("7", "8", 0.0085, 0.072, 0.149),
        ("8", "9", 0.0119, 0.1008, 0.209),
    ]
    case = network(
        "123456789",
        lines=[line(a, b, x, r_pu=r, b_pu=charging) for a, b, r, x, charging in branches],
        generators=[
            slack("1", vm_setpoint_pu=1.04, dynamics=classical(23.64, 0.0608, d)),
            {
                "bus": "2",
                "p_mw": 163,
                "vm_setpoint_pu": 1.025,
                "dynamics": classical(6.4, 0.1198, d),
            },
            {
                "bus": "3",
                "p_mw": 85,
                "vm_setpoint_pu": 1.025,
                "dynamics": classical(3.01, 0.1813, d),
            },
        ],
        loads=[
            {"bus": bus, "p_mw": p, "q_mvar": q}
            for bus, p, q in [("5", 125, 50), ("6", 90, 30), ("8", 100, 35)]
        ],
    )
    case.frequency_hz = 60
    return case


def small_producer():
    """As published: two machines with fast exciters, a motor and a recovering load."""
    return read_network(EXAMPLES / "small-producer")
