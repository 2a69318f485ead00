"""Transformers: the path that their windings give zero sequence."""

from gridward.network import Grid
from gridward.phases.sequences import balanced, sides_of
from gridward.transients.circuit import Circuit
from gridward.v1.network_pb2 import Transformer


def add_transformer(circuit: Circuit, grid: Grid, row: int, ends: tuple[int, int]) -> None:
    """YNyn passes zero sequence. YNd and ZN shunt it on the earthed side. Others block it."""
    unit: Transformer = grid.network.transformers[row - len(grid.network.lines)]
    first, second, shift = sides_of(grid, row, unit)
    tap, positive = grid.branches.tap[row], grid.branches.impedance[row]
    at_from, at_to = (
        own == "ZN" or (own == "YN" and other in ("YN", "D"))
        for own, other in ((first, second), (second, first))
    )
    zero = complex(
        unit.r0_pu if unit.HasField("r0_pu") else unit.r_pu,
        unit.x0_pu if unit.HasField("x0_pu") else unit.x_pu,
    )
    if first == second == "ZN":  # Each has a path to earth of its own.
        own = zero + 3 * complex(unit.rn_to_pu, unit.xn_to_pu)
        circuit.add_block([(ends[1], balanced(0, 1))], circuit.in_sequences(own, own))
        at_to = False
    zero += 3 * at_from * complex(unit.rn_from_pu, unit.xn_from_pu) / abs(tap) ** 2
    zero += 3 * at_to * complex(unit.rn_to_pu, unit.xn_to_pu)
    reversed_ = -1 if round(shift / 30) % 4 == 2 and unit.vector_group else 1
    taps = [
        (ends[0], balanced(1 / tap, at_from * reversed_ / abs(tap))),
        (ends[1], balanced(-1, -at_to)),
    ]
    circuit.add_block(taps, circuit.in_sequences(positive, zero))
