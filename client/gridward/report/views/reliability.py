"""The page of a reliability run."""

from functools import partial
from typing import TYPE_CHECKING

from gridward.messages import columns_of, enum_word
from gridward.report.page import Page, Plot, Table, cell_text, largest_first
from gridward.report.plots import BLUE
from gridward.text.numbers import count
from gridward.v1 import remedial_pb2 as api

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def reliability_page(result: api.ReliabilityResult) -> Page:
    system, energy = result.system, cell_text("eens_mwh", result.system.eens_mwh)
    headline = f"Load is lost {system.lole_h:.4g} hours a year, {energy} MWh in all."
    facts = {
        "LOLP": _with_range(system.lolp, system.lolp_low, system.lolp_high),
        "EDNS (MW)": _with_range(system.edns_mw, system.edns_low_mw, system.edns_high_mw),
        "Frequency": f"{system.frequency_per_year:.4g} a year",
        "Method": f"{enum_word(result, 'method')}, {count(result.states, 'state')}",
    }
    plots = []
    if result.method == api.RELIABILITY_METHOD_SAMPLING:
        facts["Ranges"] = "95% confidence intervals"
        plots.append(
            Plot(
                "EDNS as sampling went on, with its 95% interval",
                partial(_draw_convergence, result),
            )
        )
    elif result.unexplored_probability:
        facts["Ranges"] = (
            f"bounds; states of probability {result.unexplored_probability:.3g} are unexplored"
        )
    zones = [system, *result.classes, *result.buses]
    kinds = ["system"] + ["class"] * len(result.classes) + ["bus"] * len(result.buses)
    brief = ("name", "lolp", "lole_h", "edns_mw", "eens_mwh", "frequency_per_year")
    tables = [
        Table("All indices", {"of": kinds} | columns_of(zones), terminal_rows=0, in_report=False),
        Table("By class", columns_of([row for row in result.classes if row.lolp], *brief)),
        Table(
            "By bus",
            columns_of(result.buses, *brief),
            largest_first([bus.edns_mw for bus in result.buses]),
            8,
        ),
        Table("Outages that contribute most", columns_of(result.outages), terminal_rows=5),
        Table("Elements that take part in most", columns_of(result.elements), terminal_rows=5),
    ]
    return Page("Reliability", headline, "neutral", facts, tables, plots, result.notes)


def _with_range(value: float, low: float, high: float) -> str:
    return f"{value:.5g}" + (f" ({low:.4g} to {high:.4g})" if high > low else "")


def _draw_convergence(result: api.ReliabilityResult, figure: "Figure") -> None:
    samples, edns, low, high = columns_of(result.convergence).values()
    axes = figure.subplots()
    axes.fill_between(samples, low, high, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(samples, edns)
    axes.set(xlabel="Samples", ylabel="EDNS (MW)")
