"""An operating point as the rows of a `PowerflowResult`."""

import numpy as np

from gridward.arrays import sum_by
from gridward.columns import Optional, fill_rows
from gridward.loadflow.point import OperatingPoint
from gridward.v1.powerflow_pb2 import PowerflowResult


def powerflow_result(point: OperatingPoint) -> PowerflowResult:
    grid, base = point.grid, point.grid.base_mva
    buses, branches = slice(grid.shown_buses), slice(grid.shown_branches)
    # A source with an impedance is shown at the user's bus, not at the hidden one behind it.
    output, generator_bus = point.generation * base, grid.generators.bus.copy()
    hidden = generator_bus >= grid.shown_buses
    output[hidden] = -point.flow_to[grid.shown_branches :] * base
    generator_bus[hidden] = grid.branches.to_bus[grid.shown_branches :]
    generation = sum_by(generator_bus, output, grid.shown_buses)
    load = sum_by(grid.loads.bus, point.load * base, grid.shown_buses)
    flow_from, flow_to = point.flow_from[branches] * base, point.flow_to[branches] * base
    losses = (flow_from + flow_to).real
    rated = np.isfinite(grid.branches.rating[branches])
    ids = np.array(grid.buses.ids, object)

    result = PowerflowResult(
        iterations=point.iterations,
        generation_mw=output.real.sum(),
        load_mw=load.real.sum(),
        losses_mw=losses.sum(),
        notes=point.notes,
    )
    fill_rows(
        result,
        "buses",
        id=ids[buses],
        vm_pu=point.vm[buses],
        va_deg=np.degrees(point.va[buses]),
        generation_mw=generation.real,
        generation_mvar=generation.imag,
        load_mw=load.real,
        load_mvar=load.imag,
        energised=point.energised[buses],
    )
    fill_rows(
        result,
        "branches",
        element=grid.branches.names[branches],
        from_bus=ids[grid.branches.from_bus[branches]],
        to_bus=ids[grid.branches.to_bus[branches]],
        p_from_mw=flow_from.real,
        q_from_mvar=flow_from.imag,
        p_to_mw=flow_to.real,
        q_to_mvar=flow_to.imag,
        losses_mw=losses,
        loading_pct=Optional(100 * point.loading[branches], rated),
        in_service=grid.branches.in_service[branches],
    )
    fill_rows(
        result,
        "units",
        element=grid.generators.names,
        p_mw=output.real,
        q_mvar=output.imag,
        at_q_limit=point.q_limit != 0,
    )
    return result
