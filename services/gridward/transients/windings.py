"""Transformers: their phase shift, and the path that their windings give zero sequence."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridward.arrays import Reals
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
    high, low, clock = group = vector_group(transformer.vector_group, name)
    kv = grid.buses.nominal_kv[[grid.branches.from_bus[row], grid.branches.to_bus[row]]]
    sign, (first, second) = (1, (high, low)) if kv[0] >= kv[1] else (-1, (low, high))
    hours, mixed = round(shift / 30), group.mixed
    if clock is None:
        return first, second, shift + sign * 30 * (mixed and hours % 2 == 0)
    if clock and hours % 12 and (hours - sign * clock) % 12:
        raise InvalidInputError(
            name, f"its shift_deg of {shift:g} does not fit {transformer.vector_group}."
        )
    return first, second, shift + sign * 30 * clock * (hours % 12 == 0)


def with_clock_shifts(grid: Grid, notes: list[str]) -> Grid:
    """The grid with the shifts of its vector groups, which power-flow cases often leave out.

    A group with no clock number is taken to turn by 30 degrees, unless that would drive a current
    round a loop.
    """
    added, stated = np.zeros(len(grid.branches)), np.zeros(len(grid.branches))
    for row, transformer in enumerate(grid.network.transformers, len(grid.network.lines)):
        added[row] = _sides(grid, row, transformer)[2] - transformer.shift_deg
        stated[row] = added[row] * transformer.vector_group.strip()[-1:].isdigit()
    if (added != stated).any() and not _closes_every_loop(grid, added):
        added = stated
        notes.append(
            "Vector groups with no clock number add no phase shift, as no one choice fits the "
            "loops. So beyond them, an unbalanced fault may show in the wrong phases."
        )
    tap = grid.branches.tap * np.exp(1j * np.radians(added))
    return replace(grid, branches=replace(grid.branches, tap=tap))


def _closes_every_loop(grid: Grid, shift_deg: Reals) -> bool:
    """Whether each bus can be given a clock hour that agrees with every branch."""
    on, size = grid.branches.in_service, len(grid.buses)
    hours, clock = np.round(shift_deg[on] / 30).astype(int)[:, None], np.arange(12)
    start = 12 * grid.branches.from_bus[on, None] + clock
    end = 12 * grid.branches.to_bus[on, None] + (clock + hours) % 12
    links = sparse.coo_array((np.ones(start.size), (start.ravel(), end.ravel())), (12 * size,) * 2)
    part = np.sort(connected_components(links, directed=False)[1].reshape(size, 12))
    return bool(np.diff(part).all())


def add_transformer(circuit: Circuit, grid: Grid, row: int, ends: tuple[int, int]) -> None:
    """YNyn passes zero sequence. YNd and ZN shunt it on the earthed side. Others block it."""
    unit: Transformer = grid.network.transformers[row - len(grid.network.lines)]
    first, second, shift = _sides(grid, row, unit)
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
