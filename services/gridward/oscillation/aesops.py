"""The frequency-domain search (AESOPS), which finds one rotor mode from each start.

At `s = -sigma + jW` it finds the torque on one machine that would hold its speed deviation at 1.
That torque vanishes at an eigenvalue, and the rotors' energy says how to step toward it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridward.devices import LinearModel
from gridward.oscillation.band import Band
from gridward.oscillation.classical import classical_modes
from gridward.oscillation.pencil import SAME, Eigenpair, Pencil
from gridward.progress import Progress
from gridward.sparse import SingularError
from gridward.v1.oscillation_pb2 import SearchOutcome

_MOST_STEPS = 60
_SETTLED = 1e-4
"""A step this short, in 1/s, ends the search. Inverse iteration then confirms and sharpens it."""


class Start(NamedTuple):
    machine: int
    frequency_hz: float


def classical_starts(model: LinearModel, band: Band) -> list[Start]:
    """Each classical mode, driven at the machine that takes most part in it."""
    speed = model.machines.speed
    return [
        Start(
            int(abs(pair.right[speed] * pair.left[speed]).argmax()), pair.value.imag / (2 * np.pi)
        )
        for pair in sorted(classical_modes(model), key=lambda pair: pair.value.imag)
        if band.lowest / 2 < pair.value.imag < 1.5 * band.highest
    ]


def search(
    model: LinearModel, starts: Sequence[Start], progress: Progress
) -> tuple[list[Eigenpair], list[SearchOutcome]]:
    pencil = Pencil(model.jacobian, model.differential)
    pairs: list[Eigenpair] = []
    outcomes = []
    for done, start in enumerate(starts):
        progress(done / len(starts), f"Searching from {start.frequency_hz:.2f} Hz")
        end, steps, failure = _follow(model, pencil, start)
        found = [] if failure else pencil.eigenpairs_near(end, reach=100 * _SETTLED)
        outcome = SearchOutcome(
            machine=model.machines.names[start.machine], start_hz=start.frequency_hz, steps=steps
        )
        if found:
            outcome.found_hz = found[0].value.imag / (2 * np.pi)
            pairs += found * all(abs(found[0].value - pair.value) >= SAME for pair in pairs)
        else:
            outcome.failure = failure or "it came to rest where there is no eigenvalue"
        outcomes.append(outcome)
    return pairs, outcomes


def _follow(model: LinearModel, pencil: Pencil, start: Start) -> tuple[complex, int, str]:
    """Where it ended, after how many steps, and why if it failed."""
    machines, grid = model.machines, model.point.grid
    own_base = (
        grid.network.generators[machines.rows[start.machine]].base_mva or grid.base_mva
    ) / grid.base_mva
    drive = model.inputs([(machines.names[start.machine], "pm")]).toarray().ravel() / own_base
    sigma, omega = 0.0, 2 * np.pi * start.frequency_hz
    for step in range(1, _MOST_STEPS + 1):
        try:
            speeds = -pencil.at(complex(-sigma, omega)).solve(drive)[machines.speed]
        except SingularError:
            return complex(-sigma, omega), step, ""
        torque = 1 / speeds[start.machine]
        energy = machines.inertia_s @ abs(speeds * torque) ** 2
        alpha = sigma + (omega * torque.real - sigma * torque.imag) / (4 * energy * omega)
        square = (
            omega**2
            - (omega * torque.imag + sigma * torque.real) / (2 * energy)
            - (alpha - sigma) ** 2
        )
        if not square > _SETTLED:
            return 0, step, "it drifted to a real root"
        moved = abs(complex(alpha - sigma, np.sqrt(square) - omega))
        sigma, omega = alpha, np.sqrt(square)
        if moved < _SETTLED:
            return complex(-sigma, omega), step, ""
    return 0, _MOST_STEPS, f"it had not settled after {_MOST_STEPS} steps"
