"""Transformers: their phase shift, and the path that their windings give zero sequence."""

from dataclasses import replace

import numpy as np

from gridward.errors import InvalidInputError
from gridward.network import Grid
from gridward.transients.circuit import Circuit
from gridward.transients.sequences import balanced, vector_group
from gridward.v1.network_pb2 import Transformer


def _sides(grid: Grid, row: int, transformer: Transformer) -> tuple[str, str, float]:
    """The from and to windings, and by how many degrees the from side leads."""
    name, shift = grid.branches.names[row], transformer.shift_deg
    if not transformer.vector_group:
        return "YN", "YN", shift
    high, low, clock = vector_group(transformer.vector_group, name)
    kv = grid.buses.nominal_kv[[grid.branches.from_bus[row], grid.branches.to_bus[row]]]
    sign, (first, second) = (1, (high, low)) if kv[0] >= kv[1] else (-1, (low, high))
    hours, mixed = round(shift / 30), (high == "D") != (low == "D")
    if clock is None:
        return first, second, shift + sign * 30 * (mixed and hours % 2 == 0)
    if clock and hours % 12 and (hours - sign * clock) % 12:
        raise InvalidInputError(
            name, f"its shift_deg of {shift:g} does not fit {transformer.vector_group}."
        )
    return first, second, shift + sign * 30 * clock * (hours % 12 == 0)


def with_clock_shifts(grid: Grid) -> Grid:
    """The grid with the shifts of its vector groups, which power-flow cases often leave out."""
    tap, first = grid.branches.tap.copy(), len(grid.network.lines)
    for row, transformer in enumerate(grid.network.transformers, first):
        tap[row] = abs(tap[row]) * np.exp(1j * np.radians(_sides(grid, row, transformer)[2]))
    return replace(grid, branches=replace(grid.branches, tap=tap))


def add_transformer(circuit: Circuit, grid: Grid, row: int, ends: tuple[int, int]) -> None:
    """YNyn passes zero sequence. YNd shunts it on the earthed side. All others block it."""
    unit: Transformer = grid.network.transformers[row - len(grid.network.lines)]
    first, second, shift = _sides(grid, row, unit)
    tap, positive = grid.branches.tap[row], grid.branches.impedance[row]
    at_from = first == "YN" and second != "Y"
    at_to = second == "YN" and first != "Y"
    zero = complex(
        unit.r0_pu if unit.HasField("r0_pu") else unit.r_pu,
        unit.x0_pu if unit.HasField("x0_pu") else unit.x_pu,
    )
    zero += 3 * at_from * complex(unit.rn_from_pu, unit.xn_from_pu) / abs(tap) ** 2
    zero += 3 * at_to * complex(unit.rn_to_pu, unit.xn_to_pu)
    reversed_ = -1 if round(shift / 30) % 4 == 2 and unit.vector_group else 1
    taps = [
        (ends[0], balanced(1 / tap, at_from * reversed_ / abs(tap))),
        (ends[1], balanced(-1, -at_to)),
    ]
    circuit.add_block(taps, circuit.in_sequences(positive, zero))
