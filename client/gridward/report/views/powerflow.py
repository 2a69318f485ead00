"""Pages for the `powerflow` service's results."""

from functools import partial
from typing import TYPE_CHECKING

from gridward.messages import columns_of
from gridward.report.diagram import network_diagram
from gridward.report.page import Page, Plot, Table, Tone, largest_first, view
from gridward.v1.powerflow_pb2 import PowerflowResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 40


@view.register
def powerflow_page(result: PowerflowResult) -> Page:
    live = [bus for bus in result.buses if bus.energised]
    rated = [branch for branch in result.branches if branch.HasField("loading_pct")]
    overloaded = sum(branch.loading_pct > 100 for branch in rated)
    headline = (
        "DC power flow solved." if result.dc else f"Converged in {result.iterations} iterations."
    )
    if len(live) < len(result.buses):
        headline += f" Dead buses: {len(result.buses) - len(live)}."
    if overloaded:
        headline += f" Overloaded branches: {overloaded}."
    facts = {
        "Generation": f"{result.generation_mw:,.3f} MW",
        "Load": f"{result.load_mw:,.3f} MW",
        "Losses": f"{result.losses_mw:z,.4f} MW",
    }
    plots = []
    if live and not result.dc:
        for name, pick in (("Lowest voltage", min), ("Highest voltage", max)):
            bus = pick(live, key=lambda bus: bus.vm_pu)
            facts[name] = f"{bus.vm_pu:.4f} pu at bus {bus.id}"
        plots = [network_diagram(result), Plot("Bus voltages", partial(_draw_voltages, result))]
    if rated:
        worst = max(rated, key=lambda branch: branch.loading_pct)
        facts["Highest loading"] = f"{worst.loading_pct:.1f}% on {worst.element}"
    tone: Tone = "warning" if overloaded or len(live) < len(result.buses) else "good"
    return Page("Power flow", headline, tone, facts, _tables(result), plots, result.notes)


def _tables(result: PowerflowResult) -> list[Table]:
    buses = ("id", "vm_pu", "va_deg", "generation_mw", "generation_mvar", "load_mw", "load_mvar")
    flows = ("element", "p_from_mw", "q_from_mvar", "losses_mw", "loading_pct")
    stress = [branch.loading_pct or abs(branch.p_from_mw) * 1e-6 for branch in result.branches]
    off_nominal = [abs(bus.vm_pu - 1) for bus in result.buses]
    output = [abs(unit.p_mw) for unit in result.units]
    return [
        Table("Buses", columns_of(result.buses, *buses), largest_first(off_nominal)),
        Table("Branches", columns_of(result.branches, *flows), largest_first(stress), 8),
        Table("Units", columns_of(result.units), largest_first(output), terminal_rows=0),
    ]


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
