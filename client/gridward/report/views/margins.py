"""Pages for P-V curves, V-Q curves and the indices of a solved network."""

from functools import partial
from typing import TYPE_CHECKING

from gridward.errors import listed
from gridward.messages import columns_of
from gridward.report.page import Page, Plot, Table, Tone, largest_first, view
from gridward.report.plots import GREY, RED
from gridward.text.numbers import count, megawatts
from gridward.v1 import margins_pb2 as api

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN, _MOST_NAMED = 9, 4
_SIDES = {1: "meets its upper limit", -1: "meets its lower limit", 0: "holds its voltage again"}


@view.register
def pv_page(result: api.PvCurveResult) -> Page:
    factor, facts = result.max_load_factor, {}
    tone: Tone = "bad" if factor < 1 else "neutral"
    if result.limit == api.LOAD_LIMIT_NONE:
        headline = f"The voltage does not collapse up to {factor:.5g} times the load."
    else:
        more = f"{megawatts(abs(result.margin_mw))} {'less' if result.margin_mw < 0 else 'more'}"
        headline = f"The voltage collapses at {factor:.5f} times the load, which is {more}."
        facts["Limit"] = "the nose of the curve"
    if result.limit == api.LOAD_LIMIT_REACTIVE:
        facts["Limit"] = f"the reactive limit at bus {result.limit_changes[-1].bus}"
    changes = columns_of(result.limit_changes, "load_factor", "bus")
    changes["change"] = [_SIDES[change.side] for change in result.limit_changes]
    tables = [
        Table("Curve", columns_of(result.series), terminal_rows=0, in_report=False),
        Table("Weakest buses", columns_of(result.weakest_buses), terminal_rows=5),
        Table("Reactive limits", changes, range(len(result.limit_changes))[::-1]),
    ]
    plots = [Plot("P-V curves", partial(_draw_pv, result))]
    return Page("Load margin", headline, tone, facts, tables, plots, result.notes)


def _draw_pv(result: api.PvCurveResult, figure: "Figure") -> None:
    axes, columns = figure.subplots(), columns_of(result.series)
    for name in list(columns)[2 : 2 + _MOST_DRAWN]:
        axes.plot(columns["load_factor"], columns[name], label=f"Bus {name.partition(':')[2]}")
    if result.limit != api.LOAD_LIMIT_NONE:
        axes.axvline(result.max_load_factor, color=RED, linestyle="--", linewidth=0.9)
    axes.set(xlabel="Load factor", ylabel="Voltage (pu)")
    figure.legend(loc="outside right upper")


@view.register
def vq_page(result: api.VqCurvesResult) -> Page:
    headline, plots = "No bus has a V-Q curve.", []
    for least in result.curves[:1]:
        headline = f"Bus {least.bus} has the least reactive margin, {least.margin_mvar:,.1f} Mvar."
        plots = [Plot("V-Q curves", partial(_draw_vq, result))]
    table = Table("Margins", columns_of(result.curves, "bus", "margin_mvar", "collapse_vm_pu"))
    return Page("Reactive margins", headline, tables=[table], plots=plots, notes=result.notes)


def _draw_vq(result: api.VqCurvesResult, figure: "Figure") -> None:
    axes = figure.subplots()
    for curve in result.curves[:_MOST_DRAWN]:
        (line,) = axes.plot(curve.vm_pu, curve.q_mvar, label=f"Bus {curve.bus}")
        axes.plot(curve.collapse_vm_pu, -curve.margin_mvar, "o", color=line.get_color())
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Voltage (pu)", ylabel="Injected (Mvar)")
    figure.legend(loc="outside right upper")


@view.register
def indices_page(result: api.VoltageIndicesResult) -> Page:
    rows, plots = result.sensitivities, []
    headline, unstable = (
        "Every live bus's voltage is held.",
        [r.bus for r in rows if r.pu_per_mvar <= 0],
    )
    named = [[bus.bus for bus in mode.buses[:_MOST_NAMED]] for mode in result.modes]
    for weakest in result.modes[:1]:
        headline = f"The weakest Q-V mode, {weakest.eigenvalue:.4g}, is at bus {listed(named[0])}."
        plots = [Plot("Who takes part in the weakest modes", partial(_draw_modes, result), 2.8)]
    if unstable:
        buses = count(len(unstable), "bus")
        headline += f" At {buses} the voltage falls as Mvar are added: {listed(unstable, 4)}."
    sizes = [row.pu_per_mvar if row.pu_per_mvar > 0 else float("inf") for row in rows]
    tables = [
        Table("V-Q sensitivities", columns_of(rows), largest_first(sizes), terminal_rows=8),
        Table("Q-V modes", columns_of(result.modes, "eigenvalue") | {"buses": named}),
        Table(
            "Transfer margins of branches",
            columns_of(result.branches),
            largest_first([-branch.margin_mva for branch in result.branches]),
            terminal_rows=8,
        ),
    ]
    tone: Tone = "warning" if unstable else "neutral"
    return Page("Weak buses", headline, tone, tables=tables, plots=plots, notes=result.notes)


def _draw_modes(result: api.VoltageIndicesResult, figure: "Figure") -> None:
    for axes, mode in zip(figure.subplots(1, 3), [*result.modes, None, None], strict=False):
        if mode is None:
            axes.set_axis_off()
            continue
        places = range(len(mode.buses))
        axes.barh(places, [bus.participation_pct for bus in mode.buses])
        axes.set(yticks=places, yticklabels=[bus.bus for bus in mode.buses], xlabel="Part (%)")
        axes.set_title(f"Eigenvalue {mode.eigenvalue:.4g}", fontsize=9)
        axes.invert_yaxis()
