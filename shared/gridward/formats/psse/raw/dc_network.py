"""The voltages and currents at the converters of a multi-terminal DC line."""

import numpy as np

from gridward.formats.psse import Record
from gridward.formats.psse.raw.sections import Entry

_LEAST_OHM = 1e-6
_ITERATIONS = 30


def solve_dc_network(entry: Entry) -> list[tuple[Record, float, float]]:
    """Each converter with its kV and its kA, positive at a rectifier.

    The converter at VCONV holds the voltage SETVL; each other one holds SETVL in MW or A.
    """
    line, count, buses = entry[0], entry[0].integer("NCONV"), entry[0].integer("NDCBS")
    ends, nodes, links = (
        entry[1 : 1 + count],
        entry[1 + count :][:buses],
        entry[1 + count + buses :],
    )
    refusal = line.error(
        f'multi-terminal DC line "{line.text("NAME")}" is not one pole of converters to earth '
        "that can be solved. Block it (MDC 0) and put loads at its converters."
    )
    position = {node.integer("IDC"): k for k, node in enumerate(nodes)}
    fed_from = {str(node.integer("IB")): k for k, node in enumerate(nodes)}
    if line.integer("VCONVN") or any(node.integer("IDC2") for node in nodes):
        raise refusal
    conductance, ordered = np.zeros((buses, buses)), np.zeros(buses)
    try:
        at = [fed_from[end.bus("IP")] for end in ends]
        held = fed_from[line.bus("VCONV")]
        for link in links:
            pair = [position[abs(link.integer(name))] for name in ("IDC", "JDC")]
            ohm = max(link.number("RDC", None), _LEAST_OHM)
            conductance[np.ix_(pair, pair)] += np.array([[1, -1], [-1, 1]]) / ohm
        ordered[at] = [end.number("SETVL", None) for end in ends]
        equations = conductance.copy()
        equations[held] = np.eye(buses)[held]
        kv = np.full(buses, ordered[held])
        with np.errstate(all="raise"):
            for _ in range(_ITERATIONS):
                injected = ordered / (kv if line.integer("MDC") == 1 else 1e3)
                injected[held] = ordered[held]
                last, kv = kv, np.linalg.solve(equations, injected)
            if not np.allclose(kv, last) or kv.min() <= 0:
                raise refusal
            current = conductance @ kv
    except (KeyError, FloatingPointError, np.linalg.LinAlgError):
        raise refusal from None
    return [(end, float(kv[k]), float(current[k])) for end, k in zip(ends, at, strict=True)]
