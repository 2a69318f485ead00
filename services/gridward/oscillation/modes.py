"""The modes of an operating point, by whichever method suits it."""

from collections.abc import Sequence

from gridward.devices import LinearModel
from gridward.devices.system import summarised
from gridward.errors import InvalidInputError
from gridward.oscillation import aesops
from gridward.oscillation.band import Band, damping
from gridward.oscillation.classical import classical_modes
from gridward.oscillation.dense import all_modes
from gridward.oscillation.shapes import Describer
from gridward.oscillation.shift_invert import FASTEST_GROWTH, MOST_DAMPING, band_modes
from gridward.progress import Progress, quiet
from gridward.v1 import oscillation_pb2 as api

DENSE_UP_TO = 3000
_SPARSE_DAMPING = 0.15


def find_modes(
    model: LinearModel,
    band: Band,
    method: api.ModeMethod.ValueType = api.MODE_METHOD_UNSPECIFIED,
    starts: Sequence[aesops.Start] = (),
    progress: Progress = quiet,
) -> api.ModesResult:
    states = int(model.differential.sum())
    method = method or (api.MODE_METHOD_DENSE if states <= DENSE_UP_TO else api.MODE_METHOD_SPARSE)
    result = api.ModesResult(
        method=method,
        states=states,
        limits=limit_notes(model),
        warnings=model.warnings,
        notes=model.notes,
    )
    result.unmodelled.extend(model.unmodelled)
    if not states:
        pairs = []
    elif method == api.MODE_METHOD_DENSE:
        pairs = all_modes(model, band, progress)
    elif method == api.MODE_METHOD_CLASSICAL:
        pairs = classical_modes(model)
        result.notes.append("Classical screening gives frequencies and shapes, but no damping.")
    elif method == api.MODE_METHOD_AESOPS:
        pairs, outcomes = aesops.search(
            model, starts or aesops.classical_starts(model, band), progress
        )
        result.searches.extend(outcomes)
        result.notes.append("This search finds one mode from each start, and may miss others.")
    else:
        band = _searchable(band)
        pairs = band_modes(model, band, progress)
        result.notes.append(
            f"The sparse search covers modes damped below {100 * band.damping_below:g}%, and "
            f"unstable ones up to the band's top that grow at up to {FASTEST_GROWTH:g} a second."
        )

    describer = Describer(model)
    for pair in sorted(pairs, key=lambda pair: (round(damping(pair.value), 9), pair.value.imag)):
        if band.reports(pair.value):
            (result.modes if band.holds(pair.value) else result.other_unstable).append(
                describer.mode(pair)
            )
    return result


def _searchable(band: Band) -> Band:
    if band.damping_below == 1:
        return band._replace(damping_below=_SPARSE_DAMPING)
    if band.damping_below > MOST_DAMPING:
        raise InvalidInputError(
            "band.damping_below_pct", f"the sparse search goes up to {100 * MOST_DAMPING:g}."
        )
    return band


def all_notes(model: LinearModel) -> list[str]:
    """For a result that has only notes: what the user must know first comes first."""
    return [*model.warnings, *limit_notes(model), *model.notes]


def limit_notes(model: LinearModel) -> list[str]:
    """Where the linear model does not tell the whole story, by device."""
    beyond = [
        f"Not at rest, so analysed without that limit. {line}"
        for line in summarised(model.not_at_rest)
    ]
    return beyond + [f"A limiter is active. {line}" for line in summarised(model.active_limits)]
