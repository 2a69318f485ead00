"""Pages for the simulator's results."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from gridward.messages import columns_of
from gridward.report.page import Page, Plot, Table, Tone, view
from gridward.report.plots import AMBER, BLUE, GREY, RED
from gridward.report.views.monitor import monitor_page
from gridward.text.numbers import count, megawatts
from gridward.v1 import dynamics_pb2 as api

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED, _MOST_DRAWN, _MOST_POINTS, _MOST_BARS, _MOST_MARKS = 6, 40, 2000, 20, 12
_MOST_WARNINGS = 6
_TONES: Mapping[int, Tone] = {
    api.STABILITY_VERDICT_STABLE: "good",
    api.STABILITY_VERDICT_SLOW_RECOVERY: "warning",
    api.STABILITY_VERDICT_INCONCLUSIVE: "warning",
}
_COLOURS = {"good": BLUE, "warning": AMBER, "bad": RED}
_TITLES = {
    "speed_pu": "Rotor speeds",
    "angle_deg": "Rotor angles, from their mean",
    "vm_pu": "Bus voltages",
}


def _tone(outcome: api.StabilityOutcome) -> Tone:
    tone = _TONES.get(outcome.verdict, "bad")
    return "warning" if tone == "good" and outcome.load_lost_mw else tone


def warning_facts(texts: Sequence[str]) -> dict[str, str]:
    """As the first facts of a page."""
    shown = list(texts[:_MOST_WARNINGS])
    if hidden := len(texts) - len(shown):
        shown.append(f"{count(hidden, 'more warning')}; --json gives all of them.")
    return {
        f"Warning {k}" if len(shown) > 1 else "Warning": text for k, text in enumerate(shown, 1)
    }


@view.register
def simulation_page(result: api.SimulateResult) -> Page:
    outcome, columns = result.outcome, columns_of(result.series)
    facts = warning_facts(result.warnings) | {
        "Simulated": f"{outcome.end_s:.4g} s",
        "Largest swing": f"{outcome.angle_swing_deg:,.1f} degrees",
    }
    if outcome.lowest_vm_bus:
        facts["Lowest voltage"] = f"{outcome.lowest_vm_pu:.3f} pu at bus {outcome.lowest_vm_bus}"
    if outcome.HasField("frequency_nadir_hz"):
        facts["Frequency nadir"] = (
            f"{outcome.frequency_nadir_hz:.3f} Hz at {outcome.nadir_time_s:.2f} s"
        )
        facts["Steepest change"] = f"{outcome.rocof_hz_per_s:+z.3f} Hz/s"
    if outcome.unmodelled:
        output = megawatts(sum(generator.p_mw for generator in outcome.unmodelled))
        facts["Without a model"] = f"{count(len(outcome.unmodelled), 'generator')}, {output}"
    groups: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for name, values in columns.items():
        quantity, _, place = name.partition(":")
        groups[quantity][place] = values
    times, marks = groups.pop("time_s")[""], sorted({event.time_s for event in result.events})
    plots = [
        Plot(
            _TITLES.get(quantity, quantity),
            partial(_draw_channels, times, quantity, group, marks),
            2.5,
        )
        for quantity, group in groups.items()
    ]
    tables = [
        Table("Samples", columns, terminal_rows=0, in_report=False),
        Table("Events", columns_of(result.events)),
    ]
    relays = list(_relay_pages(result))
    facts |= {page.title: page.headline for page in relays}
    title, tone = "Dynamic simulation", _tone(outcome)
    return Page(title, outcome.summary, tone, facts, tables, plots, result.notes, relays)


def _relay_pages(result: api.SimulateResult) -> Iterator[Page]:
    for number, relay in enumerate(result.relays):
        readings = [reading for reading in result.relay_readings if reading.relay == number]
        trip_s = relay.trip_s if relay.HasField("trip_s") else None
        yield monitor_page(f"Relay {relay.name}", readings, relay.settings, trip_s)


def _draw_channels(
    times: list[float],
    quantity: str,
    group: dict[str, list[float]],
    marks: Sequence[float],
    figure: "Figure",
) -> None:
    """Those that move most are named; a few more stand behind them in grey."""
    import numpy as np

    axes, places, every = figure.subplots(), list(group), 1 + len(times) // _MOST_POINTS
    values = np.array(list(group.values()))
    if quantity == "angle_deg" and len(places) > 1:
        values -= values.mean(0)
    order = np.argsort(-np.ptp(values, axis=1), kind="stable")[:_MOST_DRAWN]
    for k in [*sorted(order[:_MOST_NAMED]), *order[_MOST_NAMED:]]:
        style: dict[str, Any] = {"label": places[k], "zorder": 3}
        if k not in order[:_MOST_NAMED]:
            style = {"color": "#c3c9d0", "linewidth": 0.7}
        axes.plot(times[::every], values[k, ::every], **style)
    for mark in marks[:_MOST_MARKS]:
        axes.axvline(mark, color=GREY, linestyle=":", linewidth=0.8)
    axes.set(xlabel="Time (s)", ylabel=quantity)
    figure.legend(loc="outside right upper")


@view.register
def clearing_page(result: api.ClearingTimeResult) -> Page:
    if not result.HasField("survived_s"):
        headline = "The grid fails even if the fault is cleared at once."
    elif not result.HasField("failed_s"):
        headline = f"The grid survives the longest fault tried, {result.survived_s * 1000:.0f} ms."
    else:
        headline = f"The critical clearing time is {result.survived_s * 1000:.1f} ms."
    outcomes = [trial.outcome for trial in result.trials]
    columns = {"duration_ms": [f"{trial.duration_s * 1000:.2f}" for trial in result.trials]}
    table = Table(
        "Runs",
        columns | columns_of(outcomes, "verdict", "place", "angle_swing_deg"),
        terminal_rows=16,
    )
    tone: Tone = "neutral" if result.HasField("survived_s") else "bad"
    plot = Plot("The largest swing, by the fault's duration", partial(_draw_trials, result))
    return Page(
        "Critical clearing time",
        headline,
        tone,
        warning_facts(result.warnings) | {"Fault": result.fault},
        [table],
        [plot],
        result.notes,
    )


def _draw_trials(result: api.ClearingTimeResult, figure: "Figure") -> None:
    axes, outcomes = figure.subplots(), [trial.outcome for trial in result.trials]
    durations = [trial.duration_s * 1000 for trial in result.trials]
    colours = [_COLOURS[_tone(outcome)] for outcome in outcomes]
    axes.scatter(durations, [outcome.angle_swing_deg for outcome in outcomes], color=colours)
    axes.set(xlabel="Duration (ms); red runs fail", ylabel="Swing (degrees)")


@view.register
def ranking_page(result: api.RankFaultsResult) -> Page:
    rows, outcomes = result.faults, [row.outcome for row in result.faults]
    untold = sum(outcome.verdict == api.STABILITY_VERDICT_INCONCLUSIVE for outcome in outcomes)
    survived = sum(_tone(outcome) != "bad" for outcome in outcomes) - untold
    headline = f"The grid survives {survived:,} of {count(len(rows), 'fault')}."
    if untold:
        headline += f" Too short to tell: {count(untold, 'run')}."
    measures = (
        "verdict",
        "time_s",
        "place",
        "angle_swing_deg",
        "lowest_vm_pu",
        "frequency_nadir_hz",
    )
    columns = columns_of(rows, "name") | columns_of(outcomes, *measures)
    if any(outcome.load_lost_mw for outcome in outcomes):
        columns |= columns_of(outcomes, "load_lost_mw")
    if any(row.HasField("critical_clearing_s") for row in rows):
        columns |= columns_of(rows, "critical_clearing_s")
    return Page(
        "Faults, ranked",
        headline,
        _tone(outcomes[0]),
        warning_facts(result.warnings),
        tables=[Table("Faults, worst first", columns, terminal_rows=20)],
        plots=[
            Plot(
                "The largest swing",
                partial(_draw_ranking, rows[:_MOST_BARS]),
                1.1 + 0.3 * len(rows[:_MOST_BARS]),
            )
        ],
        notes=result.notes,
    )


def _draw_ranking(rows: Sequence[api.RankedFault], figure: "Figure") -> None:
    axes, colours = figure.subplots(), [_COLOURS[_tone(row.outcome)] for row in rows]
    axes.barh(range(len(rows)), [row.outcome.angle_swing_deg for row in rows], color=colours)
    axes.set(
        yticks=range(len(rows)),
        yticklabels=[row.name for row in rows],
        xlabel="Degrees; red runs fail",
    )
    axes.invert_yaxis()
