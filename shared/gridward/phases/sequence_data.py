"""What a balanced network's rows say of their phases: earthing, zero sequence and coupling."""

from typing import Any, NamedTuple

import numpy as np

from gridward.arrays import Reals
from gridward.errors import InvalidInputError
from gridward.network import Grid
from gridward.phases.sequences import balanced, sides_of, symmetric
from gridward.v1.network_pb2 import Connection, Line


def is_earthed(element: Any) -> bool:
    return element.connection not in (Connection.CONNECTION_WYE, Connection.CONNECTION_DELTA)


def zero_sequence(element: Any, positive: complex) -> complex:
    """Its impedance. A part that is not given is that of the positive sequence."""
    r = element.r0_pu if element.HasField("r0_pu") else positive.real
    return complex(r, element.x0_pu if element.HasField("x0_pu") else positive.imag)


def through_neutral(generator: Any, positive: complex) -> complex:
    """The zero-sequence impedance of a generator or a source, on its own base."""
    return zero_sequence(generator, positive) + 3 * complex(generator.rn_pu, generator.xn_pu)


def line_matrices(line: Line, name: str, ohm: float) -> tuple[Reals, Reals, Reals]:
    """R, X and B by phase, in per unit. `ohm` is 1 pu."""
    zero = zero_sequence(line, complex(line.r_pu, line.x_pu))
    b0 = line.b0_pu if line.HasField("b0_pu") else line.b_pu

    def matrix(field: str, scale: float, positive: float, zero: float) -> Reals:
        if not (values := getattr(line, field)):
            return balanced(positive, zero)
        if len(values) != 6:
            cause = f"{field} needs six values, aa ab ac bb bc cc, not {len(values)}."
            raise InvalidInputError(name, cause)
        given = symmetric([values], 3)[0]
        if np.linalg.eigvalsh(given).min() < -1e-9 * abs(given).max():
            cause = f"{field} is not that of a real line: a mutual value is too large."
            raise InvalidInputError(name, cause)
        return np.asarray(given * scale)

    per_ohm = 1 / ohm if ohm else np.inf
    return (
        matrix("r_abc_ohm", per_ohm, line.r_pu, zero.real),
        matrix("x_abc_ohm", per_ohm, line.x_pu, zero.imag),
        matrix("b_abc_us", 1e-6 * ohm, line.b_pu, b0),
    )


class ZeroPath(NamedTuple):
    """A way for zero sequence through a transformer. Its voltage is a weighted sum of the ends'."""

    at_from: float
    at_to: float
    impedance: complex


def zero_paths(grid: Grid, row: int) -> list[ZeroPath]:
    """YNyn passes zero sequence. YNd and ZN shunt it on the earthed side. Others block it, and
    their one path touches neither end."""
    transformer = grid.network.transformers[row - len(grid.network.lines)]
    first, second, shift = sides_of(grid, row, transformer)
    ratio, own = (
        abs(grid.branches.tap[row]),
        zero_sequence(transformer, complex(transformer.r_pu, transformer.x_pu)),
    )
    at_from, at_to = (
        side == "ZN" or (side == "YN" and other in ("YN", "D"))
        for side, other in ((first, second), (second, first))
    )
    from_neutral = 3 * at_from * complex(transformer.rn_from_pu, transformer.xn_from_pu) / ratio**2
    to_neutral = 3 * at_to * complex(transformer.rn_to_pu, transformer.xn_to_pu)
    weight = (
        at_from * (-1 if round(shift / 30) % 4 == 2 and transformer.vector_group else 1) / ratio
    )
    if first == second == "ZN":  # Each has a path to earth of its own.
        return [ZeroPath(weight, 0, own + from_neutral), ZeroPath(0, 1, own + to_neutral)]
    return [ZeroPath(weight, -at_to, own + from_neutral + to_neutral)]
