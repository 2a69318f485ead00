"""Pages for the `remedial` service's results."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from gridward.equipment.ids import joined
from gridward.errors import listed
from gridward.messages import columns_of
from gridward.report.page import Page, Plot, Table, Tone, largest_first, view
from gridward.report.plots import AMBER, BLUE, RED
from gridward.report.views.reliability import reliability_page
from gridward.security.results import shed_mw
from gridward.security.screened import screened_outage
from gridward.text.coverage import caveat_notes, coverage_columns
from gridward.text.numbers import count, megawatts
from gridward.text.remedies import remedy_action
from gridward.text.verdict import screen_headline
from gridward.text.violations import ac_trouble, outage_effect
from gridward.v1 import remedial_pb2 as api
from gridward.v1.contingency_pb2 import Violation
from gridward.v1.security_pb2 import CASE_STATUS_PASSED, Coverage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 15
_MOST_SECTIONS = 10

view.register(reliability_page)


def _bars(title: str, draw: Callable[["Figure"], None], bars: int) -> Plot:
    return Plot(title, draw, 1.1 + 0.3 * min(bars, _MOST_BARS))


@view.register
def remedy_page(result: api.RemedyResult) -> Page:
    trouble = ac_trouble(result.ac_check)
    facts = {
        "Curtailed": f"{result.curtailed_mw:,.2f} MW",
        "Redispatched": f"{result.redispatched_mw:,.2f} MW",
        **(_ac_facts(result) if result.ac else {"Rule of thumb": _saving(result)}),
        "AC check": trouble or "within limits",
    }
    if trouble and result.cleared:
        facts["AC check"] = f"no worse than with nothing out: {trouble}"
    if result.islands > 1:
        facts["Islands"] = str(result.islands)
    tables = [
        Table(
            "Load to shed",
            columns_of(result.curtailments, *api.Curtailment.DESCRIPTOR.fields_by_name),
        ),
        Table("Generators to move", columns_of(result.moves)),
        Table("Setpoints, shunts and taps to move", columns_of(result.controls)),
        Table("Limits before and after, and those that bind", columns_of(result.reliefs)),
        Table(
            "Overloaded and binding branches",
            columns_of(result.branches),
            terminal_rows=12 * (not result.ac),
        ),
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
    tone: Tone = (
        "bad"
        if result.curtailed_mw or result.left
        else "warning"
        if result.moves or result.controls or trouble
        else "good"
    )
    title = f"Remedy for {joined(result.outages) or 'the intact grid'}"
    return Page(
        title,
        remedy_action(result)
        + (" It fails the AC check: add --ac." if trouble and not result.ac else ""),
        tone,
        facts,
        tables,
        plots * bool(result.branches),
        result.notes,
    )


def _ac_facts(result: api.RemedyResult) -> dict[str, str]:
    before = outage_effect(api.ScreenedOutage(violations=result.violations))
    return {"Before": before or "within limits"} | alternatives(result)


def alternatives(result: api.RemedyResult) -> dict[str, str]:
    facts = {}
    for title, other in (
        ("With any number of generators", result.without_limits),
        ("With more redispatch", result.with_more_redispatch),
    ):
        if other.generators:
            shed = megawatts(other.curtailed_mw)
            moved = megawatts(other.redispatched_mw)
            facts[title] = (
                f"about {shed} shed in place of {megawatts(shed_mw(result))}, "
                f"and {moved} moved on {listed(other.generators, 3)}; not checked"
            )
    return facts


def violations_table(title: str, violations: Sequence[Violation], terminal_rows: int = 0) -> Table:
    fields = ("contingency", "kind", "element", "value", "limit", "base_value")
    return Table(title, columns_of(violations, *fields), terminal_rows=terminal_rows)


def _saving(result: api.RemedyResult) -> str:
    if not result.HasField("rule_of_thumb_mw"):
        return "finds no way out"
    saved = result.rule_of_thumb_mw - result.curtailed_mw
    more = f", {saved:,.2f} MW more" if saved >= 0.005 else ", the same"
    return f"sheds {result.rule_of_thumb_mw:,.2f} MW{more}"


def _draw_relief(branches: Sequence[api.BranchRelief], figure: "Figure") -> None:
    shown = branches[:_MOST_BARS]
    axes = figure.subplots()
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
    facts = {f"Not checked ({k})": text for k, text in enumerate(result.unchecked, 1)}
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
        "Contingency analysis",
        screen_headline(result),
        tone,
        facts,
        [
            Table("Contingencies that break a limit", columns),
            violations_table("Every violation", [one for row in rows for one in row.violations]),
            violations_table("Load that is cut off within its limit", result.allowed_load_losses),
        ],
        [_bars("The worst contingencies", partial(_draw_ranking, rows), len(rows))] * bool(rows),
        [*result.notes, *caveat_notes(result.coverage, [*result.notes, *result.unchecked])],
        [remedy_page(remedy) for remedy in remedied[:_MOST_SECTIONS] if remedy],
        coverage=coverage_table(result.coverage),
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
def prevent_page(result: api.PreventResult) -> Page:
    failed = len(result.secured) + len(result.unsecured)
    headline = f"Nothing to do: all {result.screened:,} contingencies are secure."
    if result.screened == 1:
        headline = "Nothing to do: the contingency is secure."
    if failed:
        generators = count(len(result.moves), "generator")
        amount = megawatts(result.redispatched_mw)
        moved = f"Move {generators} by {amount} in all" if result.moves else "No redispatch helps"
        headline = f"{moved}: that secures {len(result.secured):,} of the {failed:,} that fail."
    facts = {"Secured": listed(result.secured)} if result.secured else {}
    if result.HasField("added_cost") and result.moves:
        facts["Added cost"] = f"{result.added_cost:z,.0f} an hour"
    left = {
        "outage": [row.outage for row in result.unsecured],
        "effect": list(map(outage_effect, result.unsecured)),
    }
    tables = [
        Table(
            "Generators to move", columns_of(result.moves, *api.UnitMove.DESCRIPTOR.fields_by_name)
        ),
        Table("Still not secure", left),
    ]
    tone: Tone = "bad" if result.unsecured else "warning" if result.moves else "good"
    return Page(
        "Preventive action",
        headline,
        tone,
        facts,
        tables,
        notes=[*result.notes, *caveat_notes(result.coverage, result.notes)],
        coverage=coverage_table(result.coverage),
    )


@view.register
def security_page(result: api.CheckSecurityResult) -> Page:
    rows = result.cases
    failing = [row for row in rows if row.status != CASE_STATUS_PASSED]
    columns = columns_of(rows, "scenario", "name", "status")
    columns["effect"] = [row.problem or outage_effect(screened_outage(row)) for row in rows]
    passed_last = sorted(range(len(rows)), key=lambda k: rows[k].status == CASE_STATUS_PASSED)
    return Page(
        "Table of results",
        f"{count(len(rows), 'case')}, of which {len(failing):,} did not pass.",
        "bad" if failing else "neutral",
        tables=[Table("Cases", columns, passed_last)],
        notes=[*result.notes, *caveat_notes(result.coverage, result.notes)],
        coverage=coverage_table(result.coverage),
    )


def coverage_table(coverage: Coverage) -> Table:
    return Table("What was rated, monitored and tried", coverage_columns(coverage))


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
