"""Notice injections that are written as loads are, with the sign of what leaves the bus."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridward.arrays import Flags
from gridward.errors import InvalidInputError
from gridward.estimation.measurements import Measurements, place_of
from gridward.estimation.model import Kind
from gridward.estimation.search import BadDataResult, Fitter
from gridward.v1.estimation_pb2 import Measurement

_MOST = 0.8  # Of the loads, by number and by size.
_CLEARLY = 9  # In chi-square.
_SAID = (
    "the injections seem to have the load's sign. An injection counts generation less load, so a "
    "load is negative"
)


def check_signs(
    wls: Fitter,
    measurements: Measurements,
    messages: Sequence[Measurement],
    injected: Flags,
    of_load: Flags,
    bad_data: BadDataResult | None,
) -> list[str]:
    """Refuse them if the measurements fit far better the other way; give a note if they
    cannot tell.

    `of_load` marks the injections at buses with no generation. `sifted` is None if nothing fitted.
    """
    loads = np.flatnonzero(of_load & (measurements.kind == Kind.P) & (abs(measurements.value) > 0))
    power = measurements.value[loads]
    if not len(loads) or min(np.mean(power > 0), power.clip(0).sum() / abs(power).sum()) < _MOST:
        return []
    stated = (
        np.inf
        if bad_data is None or bad_data.initial_chi_square is None
        else bad_data.initial_chi_square
    )
    best = np.inf
    for which in (injected, of_load):
        turned = np.where(
            which & (measurements.kind <= Kind.Q), -measurements.value, measurements.value
        )
        fit = wls.solve(replace(measurements, value=turned), np.ones(len(wls.used)))
        best = min(best, fit.chi_square if fit.converged else np.inf)
    if best + _CLEARLY < stated / 2:
        first = place_of(messages, int(loads[power > 0][0]), "measurements")
        raise InvalidInputError(
            first, f"{_SAID}. The other measurements fit them when they are reversed."
        )
    return [] if stated + _CLEARLY < best else [f"Every load is read as giving power: {_SAID}."]
