"""Small cases that the tests of verdicts share."""

import json

from tests.networks import line, network, slack
from tests.support import gridward


def town(p_mw=80):
    """Two circuits of 100 MVA, and a third that is open."""
    lines = [line("a", "b", 0.001, rating_mva=100) for _ in range(2)]
    lines.append(line("a", "b", 0.001, rating_mva=100, out_of_service=True))
    plant = [slack("a", p_max_mw=900), {"bus": "a", "p_max_mw": 900}]
    return network("ab", lines=lines, generators=plant, loads=[{"bus": "b", "p_mw": p_mw}])


def studied(*arguments):
    return json.loads(gridward("study", *arguments, "--json").stdout)


def sagging(**bus_limits):
    """Bus b is at 0.974 pu, and at 0.947 pu with a circuit out."""
    case = town(0)
    for circuit in case.lines:
        circuit.x_pu = 0.1
    case.loads[0].q_mvar = 50
    case.buses[1].MergeFrom(type(case.buses[1])(**bus_limits))
    return case
