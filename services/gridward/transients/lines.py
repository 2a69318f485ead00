"""Lines, as coupled pi sections or as travelling waves."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from gridward.arrays import Reals
from gridward.errors import InvalidInputError
from gridward.phases.sequences import balanced
from gridward.transients.circuit import CLOSED_RESISTANCE, Circuit, Impedance, Wave
from gridward.v1.network_pb2 import Line

_MOST_LOSS = 1.0
"""Resistance over surge impedance, beyond which lumping the resistance no longer holds."""
_LOSS_OF_A_SECTION, _MOST_SECTIONS = 0.006, 5
_STEPS_A_SECTION = 20  # Each section also blurs a wave by up to a step.


class LineData(NamedTuple):
    series: Impedance
    capacitance: Reals


def line_data(circuit: Circuit, line: Line, name: str, ohm: float) -> LineData:
    """`ohm` is 1 pu. Zero-sequence values that are unset equal the positive-sequence ones."""
    r0 = line.r0_pu if line.HasField("r0_pu") else line.r_pu
    x0 = line.x0_pu if line.HasField("x0_pu") else line.x_pu
    b0 = line.b0_pu if line.HasField("b0_pu") else line.b_pu
    series = circuit.in_sequences(complex(line.r_pu, line.x_pu), complex(r0, x0))
    charging = balanced(line.b_pu, b0)
    if line.x_abc_ohm:
        series = series._replace(
            inductance=_matrix(line, "x_abc_ohm", name) / (ohm * circuit.omega),
            elastance=np.zeros((3, 3)),
        )
    if line.r_abc_ohm:
        series = series._replace(resistance=_matrix(line, "r_abc_ohm", name) / ohm)
    if line.b_abc_us:
        charging = _matrix(line, "b_abc_us", name) * 1e-6 * ohm
    return LineData(series, charging / circuit.omega)


def _matrix(line: Line, field: str, name: str) -> Reals:
    values = list(getattr(line, field))
    if len(values) != 6:
        raise InvalidInputError(
            name, f"{field} needs six values, aa ab ac bb bc cc, not {len(values)}."
        )
    matrix = np.array(values)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    if np.linalg.eigvalsh(matrix).min() < -1e-9 * abs(matrix).max():
        raise InvalidInputError(
            name, f"{field} is not that of a real line: a mutual value is too large."
        )
    return matrix


def _modes(data: LineData) -> tuple[Reals, Reals]:
    """Each mode's travel time, and its weights, scaled so that its inductance is 1."""
    inverse_squares, currents = eigh(np.linalg.inv(data.capacitance), data.series.inductance)
    return 1 / np.sqrt(inverse_squares), currents.T


def travel_time(data: LineData) -> float | None:
    """That of its fastest mode; None for a line that cannot carry waves."""
    least = np.linalg.eigvalsh([data.series.inductance, data.capacitance]).min()
    if data.series.elastance.any() or least < 1e-15:
        return None
    travel, weights = _modes(data)
    lossy = (np.diag(weights @ data.series.resistance @ weights.T) * travel > _MOST_LOSS).any()
    return None if lossy else float(travel.min())


def add_wave_line(circuit: Circuit, data: LineData, ends: tuple[int, int], step_s: float) -> None:
    """A lossy line is cut into sections, as each lump of resistance sends back a false echo."""
    travel, weights = _modes(data)
    modal = weights @ data.series.resistance @ weights.T
    resistance = np.diag(modal)
    if abs(modal - np.diag(resistance)).max() > 1e-6 * resistance.max():
        # Untransposed, its resistance couples the modes, so half of it stands at each end.
        half = data.series.resistance / 2 + CLOSED_RESISTANCE * np.eye(3)
        inner = circuit.new_terminal(), circuit.new_terminal()
        for end, behind in zip(ends, inner, strict=True):
            taps = (end, np.eye(3)), (behind, -np.eye(3))
            circuit.add_block(taps, Impedance(half, 0 * half, 0 * half))
        ends, resistance = inner, np.zeros(3)
    needed = 1 + (resistance * travel).max() / _LOSS_OF_A_SECTION
    count = int(min(needed, _MOST_SECTIONS, 1 + travel.min() / (_STEPS_A_SECTION * step_s)))
    for section in pairwise([ends[0], *(circuit.new_terminal() for _ in range(1, count)), ends[1]]):
        ports = zip(*(circuit.add_ports((end, weights)) for end in section), strict=True)
        circuit.waves += map(Wave, ports, 1 / travel, resistance / count, travel / count)


def add_pi_line(circuit: Circuit, data: LineData, ends: tuple[int, int]) -> None:
    circuit.add_block([(ends[0], np.eye(3)), (ends[1], -np.eye(3))], data.series)
    # Each half of the charging, by its own modes, as one of them may be missing or inductive.
    halves, shapes = np.linalg.eigh(data.capacitance / 2)
    present = abs(halves) > 1e-12 * abs(halves).max()
    if present.any():
        reactance = -1 / (circuit.omega * np.where(present, halves, 1))
        parts = (
            0 * reactance,
            np.maximum(reactance, 0) / circuit.omega,
            np.maximum(-reactance, 0) * circuit.omega,
        )
        for end in ends:
            circuit.add_block([(end, shapes.T * present[:, None])], Impedance(*map(np.diag, parts)))
