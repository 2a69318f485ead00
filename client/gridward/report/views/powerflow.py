"""Pages for the `powerflow` service's results."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gridward.arrays import Reals
from gridward.columns import Tables
from gridward.messages import columns_of
from gridward.report.diagram import network_diagram
from gridward.report.page import Page, Plot, Table, Tone, largest_first, view
from gridward.report.views.feeder import by_phase
from gridward.v1 import powerflow_pb2 as api
from gridward.v1.powerflow_pb2 import PowerflowResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 40
_MISSED = (
    api.CONTROL_STATUS_HUNTING,
    api.CONTROL_STATUS_BAND_TOO_NARROW,
    api.CONTROL_STATUS_NO_EFFECT,
)
_ROUNDING = 1e-4


@view.register
def powerflow_page(result: PowerflowResult) -> Page:
    tables = Tables(result)
    buses, branches = tables["buses"], tables["branches"]
    live, loading = np.flatnonzero(buses["energised"]), branches.optional("loading_pct", -np.inf)
    troubles = {
        "Dead buses": len(buses) - len(live),
        "Overloaded branches": np.count_nonzero(loading > 100),
        "Controls off target": sum(map(_off_target, result.controls)),
    }
    headline = (
        "DC power flow solved." if result.dc else f"Converged in {result.iterations} iterations."
    )
    headline += "".join(f" {what}: {count}." for what, count in troubles.items() if count)
    facts = {
        "Generation": f"{result.generation_mw:,.3f} MW",
        "Load": f"{result.load_mw:,.3f} MW",
        "Losses": f"{result.losses_mw:z,.4f} MW",
    }
    plots = []
    if len(live) and not result.dc:
        for name, pick in (("Lowest voltage", np.argmin), ("Highest voltage", np.argmax)):
            bus = result.buses[live[pick(buses["vm_pu"][live])]]
            facts[name] = f"{bus.vm_pu:.4f} pu at bus {bus.id}"
        plots = [network_diagram(result), Plot("Bus voltages", partial(_draw_voltages, result))]
    if np.isfinite(loading).any():
        worst = result.branches[int(loading.argmax())]
        facts["Highest loading"] = f"{worst.loading_pct:.1f}% on {worst.element}"
    if result.controls:
        moved = sum(abs(row.after - row.before) > 1e-9 for row in result.controls)
        limited = sum(row.status == api.CONTROL_STATUS_AT_LIMIT for row in result.controls)
        facts["Controls"] = f"{moved:,} moved, {limited:,} at a limit"
    tone: Tone = "warning" if any(troubles.values()) else "good"
    page = Page("Power flow", headline, tone, facts, _tables(result, tables), plots, result.notes)
    return by_phase(page, result)


def _off_target(row: api.ControlOutcome) -> bool:
    low = row.HasField("band_min") and row.value < row.band_min - _ROUNDING
    return low or (row.HasField("band_max") and row.value > row.band_max + _ROUNDING)


def _tables(result: PowerflowResult, tables: Tables) -> list[Table]:
    buses, branches, generators = tables["buses"], tables["branches"], tables["units"]
    voltages = ("id", "vm_pu", "va_deg", "generation_mw", "generation_mvar", "load_mw", "load_mvar")
    flows = ("element", "p_from_mw", "q_from_mvar", "losses_mw", "loading_pct")
    loading = branches["loading_pct"]
    stress = np.where(loading, loading, np.abs(branches["p_from_mw"]) * 1e-6)
    shown = [
        Table("Buses", buses.lists(*voltages), _largest_first(np.abs(buses["vm_pu"] - 1))),
        Table("Branches", branches.lists(*flows), _largest_first(stress), 8),
        Table(
            "Generators",
            generators.lists(),
            _largest_first(np.abs(generators["p_mw"])),
            terminal_rows=0,
        ),
    ]
    if result.controls:
        concern = [_off_target(row) + 2 * (row.status in _MISSED) for row in result.controls]
        shown.append(Table("Controls", columns_of(result.controls), largest_first(concern)))
    return shown


def _largest_first(values: Reals) -> list[int]:
    return list(np.argsort(-values, kind="stable").tolist())


def _draw_voltages(result: PowerflowResult, figure: "Figure") -> None:
    live = [bus for bus in result.buses if bus.energised]
    axes = figure.subplots()
    few = len(live) <= _MOST_LABELS
    axes.plot(
        [bus.vm_pu for bus in live], "o", markersize=5 if few else 2, rasterized=len(live) > 3000
    )
    if few:
        axes.set_xticks(range(len(live)), [bus.id for bus in live], rotation=90 * (len(live) > 15))
    axes.set(xlabel="Bus" if few else "Buses, in order", ylabel="Voltage (pu)")
