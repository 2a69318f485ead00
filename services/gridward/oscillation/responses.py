"""What the linear model does when let go, and when driven."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from gridward.arrays import Complexes, Reals
from gridward.devices import LinearModel, Port
from gridward.errors import NoSolutionError
from gridward.oscillation.pencil import Eigenpair, Pencil
from gridward.progress import Progress
from gridward.sparse import SingularError

_MODE_SPEED_PU = 1e-3


def free_motion(
    model: LinearModel, initial: Reals, outputs: Sequence[Port], times: Reals, progress: Progress
) -> Reals:
    """By time and output. Each step is exact: `x <- exp(A h) x`."""
    a, _, c, _ = model.state_space((), outputs)
    step, state, rows = expm(a * times[1]), initial, np.empty((len(times), len(c)))
    for k, time in enumerate(times):
        progress(k / len(times), f"At {time:.2f} s")
        rows[k], state = c @ state, step @ state
    return _bounded(rows)


def mode_motion(
    model: LinearModel, pair: Eigenpair, outputs: Sequence[Port], times: Reals
) -> Reals:
    """By time and output, from the real part of the eigenvector, which excites this mode alone."""
    lead = pair.right[model.machines.speed] if len(model.machines.speed) else pair.right
    shape = model.outputs(outputs) @ pair.right * _MODE_SPEED_PU / lead[abs(lead).argmax()]
    return _bounded(np.outer(np.exp(pair.value * times), shape).real)


def _bounded(rows: Reals) -> Reals:
    if not np.isfinite(rows).all():
        raise NoSolutionError(
            "The motion is unstable, and grows beyond all numbers. End it sooner."
        )
    return rows


def frequency_response(
    model: LinearModel, source: Port, output: Port, hertz: Reals, progress: Progress
) -> Complexes:
    pencil = Pencil(model.jacobian, model.differential)
    drive, seen = model.inputs([source]).toarray().ravel(), model.outputs([output])
    response = np.empty(len(hertz), complex)
    for k, frequency in enumerate(hertz):
        progress(k / len(hertz), f"At {frequency:.3g} Hz")
        try:
            response[k] = -(seen @ pencil.at(2j * np.pi * frequency).solve(drive))[0]
        except SingularError:
            raise NoSolutionError(f"An undamped mode lies at exactly {frequency:g} Hz.") from None
    return response
