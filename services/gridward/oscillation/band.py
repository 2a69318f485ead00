"""Frequency and damping, and the band of them in which modes are wanted."""

from typing import Any, NamedTuple

import numpy as np

from gridward.errors import InvalidInputError
from gridward.v1.oscillation_pb2 import ModeBand

UNSTABLE_ABOVE = 1e-4
"""In 1/s. The common rotor angle's eigenvalue is 0, which rounding moves by less than this."""


def damping(eigenvalue: Any) -> Any:
    return -np.real(eigenvalue) / np.maximum(np.abs(eigenvalue), 1e-300)


def in_numbers(eigenvalue: complex) -> dict[str, Any]:
    """The fields that every message of a mode has."""
    return {
        "real": eigenvalue.real,
        "imag": eigenvalue.imag,
        "frequency_hz": eigenvalue.imag / (2 * np.pi),
        "damping_pct": 100 * damping(eigenvalue),
    }


class Band(NamedTuple):
    lowest: float
    """In rad/s."""
    highest: float
    damping_below: float
    """1 for no limit."""

    def holds(self, eigenvalue: Any) -> Any:
        within = (self.lowest <= np.imag(eigenvalue)) & (np.imag(eigenvalue) <= self.highest)
        return within & (damping(eigenvalue) < self.damping_below)

    def reports(self, eigenvalue: Any) -> Any:
        """What is in the band, and what is unstable, once for each complex pair."""
        unstable = (np.real(eigenvalue) > UNSTABLE_ABOVE) & (np.imag(eigenvalue) > -1e-9)
        return self.holds(eigenvalue) | unstable


def band_of(given: ModeBand) -> Band:
    low = given.min_hz if given.HasField("min_hz") else 0.1
    high = given.max_hz if given.HasField("max_hz") else 2.5
    below = given.damping_below_pct if given.HasField("damping_below_pct") else 100
    if not 0.001 <= low < high <= 100:
        raise InvalidInputError(
            "band", f"{low:g} to {high:g} Hz is not a band within 0.001 to 100 Hz."
        )
    if not 0 <= below <= 100:
        raise InvalidInputError("band.damping_below_pct", "must be from 0 to 100.")
    return Band(2 * np.pi * low, 2 * np.pi * high, below / 100)
