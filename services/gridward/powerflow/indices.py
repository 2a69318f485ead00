"""Where a solved network's voltage is weak: by bus, by mode and by branch."""

from collections.abc import Iterator

import numpy as np

from gridward import request_limits
from gridward.loadflow import AcSolver, OperatingPoint
from gridward.loadflow.point import point_of
from gridward.messages import add_rows
from gridward.network import Grid
from gridward.powerflow.modal import ReducedJacobian
from gridward.progress import Progress
from gridward.v1 import margins_pb2 as api
from gridward.voltage.transfer import nearest_collapse

_MODES, _MOST_MODES, _BUSES_A_MODE = 5, 200, 10


def voltage_indices(
    grid: Grid, request: api.VoltageIndicesRequest, progress: Progress
) -> api.VoltageIndicesResult:
    request_limits.require_at_most("modes", "modes", request.modes, _MOST_MODES)
    flow = AcSolver(grid).solve_flow(q_limits=request.q_limits)
    point, reduced = point_of(flow), ReducedJacobian(flow)
    result = api.VoltageIndicesResult(branches=_branch_margins(point), notes=point.notes)
    ids = [grid.buses.ids[bus] for bus in reduced.buses]
    per_mvar = reduced.sensitivities(progress) / grid.base_mva
    add_rows(result.sensitivities, bus=ids, vm_pu=point.vm[reduced.buses], pu_per_mvar=per_mvar)
    eigenvalues, parts = reduced.modes(request.modes or _MODES)
    for eigenvalue, part in zip(eigenvalues, parts.T, strict=True):
        largest = [k for k in np.argsort(-part, kind="stable")[:_BUSES_A_MODE] if part[k] > 1e-6]
        add_rows(
            result.modes.add(eigenvalue=eigenvalue).buses,
            bus=[ids[k] for k in largest],
            participation_pct=100 * part[largest],
        )
    return result


def _branch_margins(point: OperatingPoint) -> Iterator[api.BranchMargin]:
    """From its receiving end, a two-port is a source `Vs Yrs / Yrr` behind `1 / Yrr`."""
    grid, branches = point.grid, point.grid.branches
    y_ff, y_ft, y_tf, y_tt = branches.two_port()
    forward = point.flow_from.real >= point.flow_to.real
    own, across = np.where(forward, y_tt, y_ff), np.where(forward, y_tf, y_ft)
    ends = branches.from_bus, branches.to_bus
    sending, receiving = np.where(forward, *ends), np.where(forward, *ends[::-1])
    received = -np.where(forward, point.flow_to, point.flow_from) * grid.base_mva
    carrying = (across != 0) & (own != 0) & point.energised[sending]
    for k in np.flatnonzero(carrying[: grid.shown_branches]).tolist():
        emf = abs(across[k] / own[k]) * point.vm[sending[k]]
        collapse = grid.base_mva * nearest_collapse(emf, 1 / own[k], received[k] / grid.base_mva)
        yield api.BranchMargin(
            element=branches.names[k],
            to_bus=grid.buses.ids[receiving[k]],
            p_mw=received[k].real,
            q_mvar=received[k].imag,
            margin_mva=abs(collapse - received[k]),
            collapse_p_mw=collapse.real,
            collapse_q_mvar=collapse.imag,
        )
