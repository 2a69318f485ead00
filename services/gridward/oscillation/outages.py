"""The least damped mode after each contingency."""

from collections.abc import Sequence

from gridward.devices import Swing, linearise
from gridward.equipment.ids import joined
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.network import Element, Grid
from gridward.oscillation.band import UNSTABLE_ABOVE, Band
from gridward.oscillation.modes import find_modes
from gridward.progress import Progress
from gridward.v1.oscillation_pb2 import DampedOutage


def damping_after(
    grid: Grid, outage: Sequence[Element], band: Band, swing: Swing, progress: Progress
) -> DampedOutage:
    """An outage that leaves no operating point is a result. With nothing out it is an error."""
    row = DampedOutage(outage=joined(grid.equipment_names(outage)))
    try:
        found = find_modes(
            linearise(grid.switched(outage, in_service=False), swing), band, progress=progress
        )
    except (NoSolutionError, InvalidInputError) as error:
        if not outage:
            raise
        row.failure = str(error)
        return row
    row.unstable = bool(found.other_unstable) or any(
        mode.real > UNSTABLE_ABOVE for mode in found.modes
    )
    if found.modes:
        row.mode.CopyFrom(found.modes[0])
        del row.mode.shape[:], row.mode.participation[:]
    return row


def rank(row: DampedOutage) -> tuple[bool, bool, float]:
    return not row.failure, not row.unstable, row.mode.damping_pct if row.HasField("mode") else 100
