"""Lines, as coupled pi sections or as travelling waves."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from gridward.arrays import Reals
from gridward.phases.circuit import CLOSED_RESISTANCE, Circuit, Impedance, Wave
from gridward.phases.sequence_data import line_matrices
from gridward.v1.network_pb2 import Line

_MOST_LOSS = 1.0
"""Resistance over surge impedance, beyond which lumping the resistance no longer holds."""
_LOSS_OF_A_SECTION, _MOST_SECTIONS = 0.006, 5
_STEPS_A_SECTION = 20  # Each section also blurs a wave by up to a step.


class LineData(NamedTuple):
    series: Impedance
    capacitance: Reals


def line_data(circuit: Circuit, line: Line, name: str, ohm: float) -> LineData:
    """`ohm` is 1 pu."""
    r, x, b = line_matrices(line, name, ohm)
    return LineData(circuit.parts(r + 1j * x), b / circuit.omega)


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
    half = 0.5j * circuit.omega * data.capacitance.astype(np.complex128)
    for end in ends:
        circuit.add_shunt(3 * end + np.arange(3), np.eye(3), half)
