"""Small networks built in code."""

from gridward.v1.network_pb2 import Control, Network


def network(buses, **tables):
    """A 100 MVA, 50 Hz network of 115 kV buses, from lists of keyword dictionaries."""
    rows = [{"id": bus, "nominal_kv": 115} for bus in buses]
    return Network(base_mva=100, frequency_hz=50, buses=rows, **tables)


def line(from_bus, to_bus, x_pu=0.1, **more):
    return {"from_bus": from_bus, "to_bus": to_bus, "x_pu": x_pu, **more}


def slack(bus, **more):
    return {"bus": bus, "control": Control.CONTROL_SLACK, **more}


def two_buses(p_mw=100, q_mvar=0):
    """A load behind a lossless line of 0.1 pu, which can carry 500 MW at unity power factor."""
    loads = [{"bus": "b", "p_mw": p_mw, "q_mvar": q_mvar}]
    return network("ab", lines=[line("a", "b")], generators=[slack("a")], loads=loads)
