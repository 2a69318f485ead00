"""Pages for the `remedial` service's results."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from gridward.messages import columns_of, enum_word
from gridward.report.page import Page, Plot, Table, Tone, cell_text, largest_first, view
from gridward.report.plots import AMBER, BLUE, RED
from gridward.v1 import remedial_pb2 as api
from gridward.wording import ac_trouble, count, outage_effect, remedy_action

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 15
_MOST_SECTIONS = 10


def _bars(title: str, draw: Callable[["Figure"], None], bars: int) -> Plot:
    return Plot(title, draw, 1.1 + 0.3 * min(bars, _MOST_BARS))


@view.register
def remedy_page(result: api.RemedyResult) -> Page:
    trouble = ac_trouble(result.ac_check)
    facts = {
        "Curtailed": f"{result.curtailed_mw:,.2f} MW",
        "Redispatched": f"{result.redispatched_mw:,.2f} MW",
        "Rule of thumb": _saving(result),
        "AC check": trouble or "within limits",
    }
    if result.islands > 1:
        facts["Islands"] = str(result.islands)
    tables = [
        Table(
            "Load to shed",
            columns_of(result.curtailments, *api.Curtailment.DESCRIPTOR.fields_by_name),
        ),
        Table("Units to move", columns_of(result.moves)),
        Table("Overloaded and binding branches", columns_of(result.branches)),
        Table("Overloads in the AC check", columns_of(result.ac_check.overloads), terminal_rows=0),
        Table(
            "Voltages in the AC check",
            columns_of(result.ac_check.voltage_violations),
            terminal_rows=0,
        ),
    ]
    plots = [
        _bars(
            "Loading before and after", partial(_draw_relief, result.branches), len(result.branches)
        )
    ]
    tone: Tone = "bad" if result.curtailed_mw else "warning" if result.moves or trouble else "good"
    title = f"Remedy for {' + '.join(result.outages) or 'the intact grid'}"
    return Page(
        title,
        remedy_action(result),
        tone,
        facts,
        tables,
        plots * bool(result.branches),
        result.notes,
    )


def _saving(result: api.RemedyResult) -> str:
    if not result.HasField("rule_of_thumb_mw"):
        return "finds no way out"
    saved = result.rule_of_thumb_mw - result.curtailed_mw
    more = f", {saved:,.2f} MW more" if saved >= 0.005 else ", the same"
    return f"sheds {result.rule_of_thumb_mw:,.2f} MW{more}"


def _draw_relief(branches: Sequence[api.BranchRelief], figure: "Figure") -> None:
    shown, axes = branches[:_MOST_BARS], figure.subplots()
    rows = range(len(shown))
    axes.barh(
        [k - 0.2 for k in rows], [b.before_pct for b in shown], 0.38, color=AMBER, label="Before"
    )
    axes.barh(
        [k + 0.2 for k in rows], [b.after_pct for b in shown], 0.38, color=BLUE, label="After"
    )
    axes.axvline(100, color=RED, linestyle="--")
    axes.set(yticks=rows, yticklabels=[b.element for b in shown], xlabel="Loading (%)")
    axes.invert_yaxis()
    figure.legend(loc="outside right upper")


@view.register
def screen_page(result: api.ScreenResult) -> Page:
    rows = result.violations
    shedding = [row for row in rows if row.remedy.curtailed_mw or row.unsupplied_mw]
    tried = f"{count(result.screened, 'outage')} tried by {'AC' if result.ac else 'DC'} flow"
    headline = f"{tried}. Breaking a limit: {len(rows):,}. Losing load: {len(shedding):,}."
    facts = {}
    if result.HasField("intact"):
        facts["With nothing out"] = outage_effect(result.intact)
    if result.intact.HasField("remedy"):
        facts["Its remedy"] = remedy_action(result.intact.remedy)
    remedied = [row.remedy if row.HasField("remedy") else None for row in rows]
    columns = columns_of(rows, "outage") | {
        "effect": [
            outage_effect(row) + (f". {row.no_remedy}" if row.no_remedy else "") for row in rows
        ],
        "loading_pct": [row.worst_overload.loading_pct or None for row in rows],
        "curtailed_mw": [remedy and remedy.curtailed_mw for remedy in remedied],
        "redispatched_mw": [remedy and remedy.redispatched_mw for remedy in remedied],
    }
    tone: Tone = "bad" if shedding else "warning" if rows or facts else "good"
    return Page(
        "Outage screening",
        headline,
        tone,
        facts,
        [Table("Outages that break a limit", columns)],
        [_bars("The worst outages", partial(_draw_ranking, rows), len(rows))] * bool(rows),
        result.notes,
        [remedy_page(remedy) for remedy in remedied[:_MOST_SECTIONS] if remedy],
    )


def _draw_ranking(rows: Sequence[api.ScreenedOutage], figure: "Figure") -> None:
    shown = rows[:_MOST_BARS]
    loading, lost = figure.subplots(1, 2, sharey=True)
    loading.barh(range(len(shown)), [row.worst_overload.loading_pct for row in shown], color=AMBER)
    loading.axvline(100, color=RED, linestyle="--")
    loading.set(
        yticks=range(len(shown)),
        yticklabels=[row.outage for row in shown],
        xlabel="Worst overload (%)",
    )
    loading.invert_yaxis()
    lost.barh(
        range(len(shown)),
        [row.remedy.curtailed_mw or row.unsupplied_mw for row in shown],
        color=RED,
    )
    lost.set(xlabel="Load lost (MW)", xlim=(0, None))


@view.register
def sensitivities_page(result: api.SensitivitiesResult) -> Page:
    others = [0 if row.branch == row.outage else abs(row.factor) for row in result.lodf]
    tables = [
        Table(
            "Transfer factors (PTDF)",
            columns_of(result.ptdf),
            largest_first([abs(row.factor) for row in result.ptdf]),
        ),
        Table(
            "Outage factors (LODF); blank where the grid splits",
            columns_of(result.lodf),
            largest_first(others),
        ),
    ]
    watched = count(len({row.branch for row in result.ptdf}), "branch", "branches")
    return Page(
        "Sensitivities", f"DC sensitivities of {watched}.", tables=tables, notes=result.notes
    )


@view.register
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
