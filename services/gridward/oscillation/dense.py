"""All eigenvalues, by LAPACK. Only the modes that are reported get vectors."""

import numpy as np

from gridward.devices import LinearModel
from gridward.oscillation.band import Band
from gridward.oscillation.pencil import SAME, Eigenpair, Pencil
from gridward.progress import Progress
from gridward.request_limits import require_at_most

MOST_STATES = 12_000


def all_modes(model: LinearModel, band: Band, progress: Progress) -> list[Eigenpair]:
    pencil = Pencil(model.jacobian, model.differential)
    require_at_most("method", "states for a dense matrix", len(pencil.states), MOST_STATES)
    progress(0, f"Finding all {len(pencil.states):,} eigenvalues")
    values = np.linalg.eigvals(model.state_space()[0]).astype(complex)
    waiting, pairs = values[band.reports(values)], list[Eigenpair]()
    while len(waiting):
        progress(len(pairs) / (len(pairs) + len(waiting)), "Finding the mode shapes")
        alike = abs(waiting - waiting[0]) < SAME
        pairs += pencil.eigenpairs(complex(waiting[0]), int(alike.sum()))
        waiting = waiting[~alike]
    return pairs
