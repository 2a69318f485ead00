"""Stabiliser design for a network: choose the candidates, tune, and check on the whole model."""

from collections.abc import Sequence

import numpy as np

from gridward.devices import LinearModel, Swing, linearise
from gridward.devices.model import Role
from gridward.devices.models import MODELS
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.formats.psse.dyr import dyr_text
from gridward.network import Grid, grid_of
from gridward.oscillation.band import Band
from gridward.oscillation.closed_loop import Plant
from gridward.oscillation.modes import DENSE_UP_TO, all_notes, find_modes
from gridward.oscillation.stabiliser import Stabiliser
from gridward.oscillation.tuning import Limits, lead_for, tune
from gridward.progress import Progress, part_of
from gridward.request_limits import require_at_most
from gridward.v1 import oscillation_pb2 as api
from gridward.v1.network_pb2 import Generator, Network

_MARGIN = 0.002
"""Aim this far above the target, so that rounding cannot leave a mode just short of it."""
_SHOWN_SITES = 20


def design_stabilisers(
    grid: Grid,
    machines: Sequence[str],
    band: Band,
    target: float,
    limits: Limits,
    swing: Swing,
    progress: Progress,
) -> api.DesignStabilisersResult:
    model = linearise(grid, swing)
    require_at_most("network", "states for a design", int(model.differential.sum()), DENSE_UP_TO)
    result = api.DesignStabilisersResult(
        target_pct=100 * target, before=find_modes(model, band), notes=all_notes(model)
    )
    network = Network()
    network.CopyFrom(grid.network)
    rows = _candidates(model, machines)
    if replaced := [row for row in rows if _remove_stabiliser(network.generators[row])]:
        model = linearise(grid_of(network), swing)
        result.notes.extend(
            f"The stabiliser that {grid.generators.names[row]} had is removed." for row in replaced
        )

    names = [grid.generators.names[row] for row in rows]
    plant = Plant(model, names, band, target + _MARGIN)
    for value in plant.weak(plant.eigenvalues([]))[:1].tolist():
        residues = plant.residues(value)
        for site in np.argsort(-abs(residues))[:_SHOWN_SITES]:
            lead = lead_for(residues[site], value, limits.washout_s)
            result.sites.add(
                element=names[site], residue=abs(residues[site]), lead_deg=np.degrees(lead)
            )
    for one in tune(plant, limits, part_of(progress, 0, 2)):
        result.stabilisers.append(_design(names[one.site], one))
        network.generators[rows[one.site]].dynamics.append(one.model())

    result.after.CopyFrom(
        find_modes(linearise(grid_of(network), swing), band, progress=part_of(progress, 1, 2))
    )
    result.before.damping_min_pct = result.after.damping_min_pct = result.target_pct
    harmed = len(result.after.other_unstable) > len(result.before.other_unstable)
    result.target_met = not harmed and all(
        mode.damping_pct >= result.target_pct for mode in result.after.modes
    )
    result.dyr = dyr_text(network)
    return result


def _candidates(model: LinearModel, machines: Sequence[str]) -> list[int]:
    """Rows of the generators."""
    grid = model.point.grid
    able = [
        row
        for row, name in zip(model.machines.rows.tolist(), model.machines.names, strict=True)
        if model.has(name, "vref")
    ]
    named = {grid.element(name, f"machines[{k}]", ["gen"]): k for k, name in enumerate(machines)}
    for element, k in named.items():
        if element.position not in able:
            raise InvalidInputError(
                f"machines[{k}]", f"{element.name} is not a running machine with an exciter."
            )
    free = [row for row in able if _stabiliser_place(grid.network.generators[row]) is None]
    if not able:
        raise NoSolutionError("No machine has an exciter, so none can take a stabiliser.")
    if not (named or free):
        raise NoSolutionError("Every exciter has a stabiliser. Name the machines to tune anew.")
    return [element.position for element in named] or free


def _stabiliser_place(generator: Generator) -> int | None:
    roles = [MODELS[given.model].role for given in generator.dynamics]
    return roles.index(Role.STABILISER) if Role.STABILISER in roles else None


def _remove_stabiliser(generator: Generator) -> bool:
    if (place := _stabiliser_place(generator)) is not None:
        del generator.dynamics[place]
    return place is not None


def _design(name: str, stabiliser: Stabiliser) -> api.StabiliserDesign:
    lead_s, lag_s = stabiliser.time_constants
    return api.StabiliserDesign(
        element=name,
        gain=stabiliser.model().parameters["ks"],
        washout_s=stabiliser.washout_s,
        stages=stabiliser.stages,
        lead_s=lead_s,
        lag_s=lag_s,
        frequency_hz=stabiliser.omega / (2 * np.pi),
        lead_deg=np.degrees(stabiliser.lead),
        model=stabiliser.model(),
    )
