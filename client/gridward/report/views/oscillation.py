"""Pages for the `oscillation` service's results."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from gridward.messages import columns_of, enum_word
from gridward.report.page import Page, Plot, Table, Tone, view
from gridward.report.views import oscillation_plots as plots
from gridward.report.views.dynamics import warning_facts
from gridward.report.views.ringdown import ringdown_page
from gridward.text.checks import mode_in_words, swing_in_words
from gridward.text.numbers import count
from gridward.v1 import oscillation_pb2 as api

_NUMBERS = ("frequency_hz", "damping_pct", "real", "imag")
_DRAWN_MODES = 3


def _mode_columns(modes: Sequence[api.Mode]) -> dict[str, list[Any]]:
    who = [swing_in_words(mode) or f"mostly {mode.participation[0].state}" for mode in modes]
    return columns_of(modes, *_NUMBERS, "kind") | {"who": who}


def _series_table(title: str, series: Any) -> Table:
    return Table(title, columns_of(series), terminal_rows=0, in_report=False)


@view.register
def modes_page(result: api.ModesResult) -> Page:
    least = result.damping_min_pct
    weak = [mode for mode in result.modes if mode.damping_pct < least]
    tone: Tone = "bad" if weak or result.other_unstable else "good"
    if result.method == api.MODE_METHOD_CLASSICAL:
        headline, tone = f"Classical screening finds {count(len(result.modes), 'mode')}.", "neutral"
    elif not result.modes:
        headline, tone = (
            "No mode was found in the band.",
            "bad" if result.other_unstable else "neutral",
        )
    else:
        headline = f"The weakest is a {mode_in_words(result.modes[0])}. "
        headline += f"Below {least:g}%: {len(weak)} of {len(result.modes)}."
    for mode in result.other_unstable[:1]:
        headline += f" {mode_in_words(mode)}."
    tables = [
        Table("Modes, least damped first", _mode_columns(result.modes)),
        Table("Unstable outside the band", _mode_columns(result.other_unstable)),
        Table(
            "Searches",
            columns_of(result.searches),
            sorted(range(len(result.searches)), key=lambda k: not result.searches[k].failure),
        ),
    ]
    figures = [Plot("Eigenvalues", partial(plots.eigenvalue_plane, {"Modes": result}, least), 3.6)]
    for mode in (weak or result.modes[:1])[:_DRAWN_MODES]:
        figures.append(
            Plot(f"Who swings in the {mode_in_words(mode)}", partial(plots.who_swings, mode), 3)
        )
    facts = warning_facts([*result.warnings, *result.limits])
    facts |= {"Method": enum_word(result, "method"), "States": f"{result.states:,}"}
    return Page("Oscillation modes", headline, tone, facts, tables, figures, result.notes)


@view.register
def outage_damping_page(result: api.OutageDampingResult) -> Page:
    rows, least = result.outages, result.damping_min_pct
    modes = [row.mode if row.HasField("mode") else None for row in rows]
    weak = sum(
        bool(row.failure or row.unstable or (mode and mode.damping_pct < least))
        for row, mode in zip(rows, modes, strict=True)
    )
    columns = columns_of(rows, "outage") | {
        "frequency_hz": [mode and mode.frequency_hz for mode in modes],
        "damping_pct": [mode and mode.damping_pct for mode in modes],
        "unstable": [row.unstable for row in rows],
        "remark": [row.failure.partition(". ")[0] or swing_in_words(row.mode) for row in rows],
    }
    intact = mode_in_words(result.intact.mode) if result.intact.HasField("mode") else "no mode"
    height_in = 1.1 + 0.3 * min(len(rows), plots.MOST_BARS)
    return Page(
        "Damping after contingencies",
        f"Contingencies that leave less than {least:g}% damping: {weak:,} of {len(rows):,}.",
        "bad" if weak else "good",
        {"With nothing out": intact},
        [Table("Contingencies, worst first", columns)],
        [
            Plot(
                "The weakest mode after each contingency",
                partial(plots.damping_by_outage, result),
                height_in,
            )
        ],
        result.notes,
    )


@view.register
def design_page(result: api.DesignStabilisersResult) -> Page:
    added, target = count(len(result.stabilisers), "stabiliser"), f"{result.target_pct:g}%"
    headline = (
        f"With {added}, {'every' if result.target_met else 'not every'} mode has {target} damping."
    )
    facts = {
        f"Weakest {when}": mode_in_words(found.modes[0])
        for when, found in (("before", result.before), ("after", result.after))
        if found.modes
    }
    settings = (
        "element",
        "gain",
        "washout_s",
        "stages",
        "lead_s",
        "lag_s",
        "frequency_hz",
        "lead_deg",
    )
    tables = [
        Table("Stabilisers", columns_of(result.stabilisers, *settings)),
        Table("Sites for the weakest mode", columns_of(result.sites), terminal_rows=5),
        Table("Modes with the stabilisers", _mode_columns(result.after.modes), terminal_rows=5),
    ]
    sets = {"Before": result.before, "After": result.after}
    plane = Plot(
        "Eigenvalues before and after",
        partial(plots.eigenvalue_plane, sets, result.target_pct),
        3.8,
    )
    notes = [*result.after.limits, *result.notes]
    return Page(
        "Stabiliser design",
        headline,
        "good" if result.target_met else "bad",
        facts,
        tables,
        [plane],
        notes,
    )


@view.register
def free_motion_page(result: api.FreeMotionResult) -> Page:
    columns = columns_of(result.series)
    times = columns.pop("time_s")
    cause = (
        f"in the {mode_in_words(result.mode)}"
        if result.HasField("mode")
        else "from the initial state"
    )
    sizes = {
        "signal": list(columns),
        "largest": [max(values, key=abs) for values in columns.values()],
        "last": [values[-1] for values in columns.values()],
    }
    tables = [_series_table("Motion", result.series), Table("Deviations", sizes)]
    plot = Plot("The free response", partial(plots.motion, result.series))
    return Page(
        "Free response",
        f"{times[-1]:g} s of motion {cause}.",
        tables=tables,
        plots=[plot],
        notes=result.notes,
    )


@view.register
def transfer_function_page(result: api.TransferFunctionResult) -> Page:
    columns = columns_of(result.series)
    gain, hertz = max(zip(columns["gain"], columns["frequency_hz"], strict=True))
    headline = (
        f"From {result.input} to {result.output}, the gain peaks at {hertz:.3g} Hz: {gain:.4g}."
    )
    few = len(columns["gain"]) <= 12
    table = Table("Frequency response", columns, terminal_rows=12 * few, in_report=few)
    plot = Plot("Gain and phase", partial(plots.bode, result.series), 4.4)
    return Page("Frequency response", headline, tables=[table], plots=[plot], notes=result.notes)


@view.register
def state_space_page(result: api.StateSpaceResult) -> Page:
    """Its main table is the block matrix [A B; C D]."""
    x, u = len(result.states), len(result.inputs)
    columns: dict[str, list[Any]] = {"row": [*result.states, *result.outputs]}
    columns |= {name: [*result.a[k::x], *result.c[k::x]] for k, name in enumerate(result.states)}
    columns |= {
        f"input {name}": [*result.b[k::u], *result.d[k::u]] for k, name in enumerate(result.inputs)
    }
    headline = f"A linear model. States: {x:,}. Inputs: {u:,}. Outputs: {len(result.outputs):,}."
    names = [
        Table(kind.capitalize(), {"name": list(getattr(result, kind))}, terminal_rows=4)
        for kind in ("inputs", "outputs", "states")
    ]
    matrix = Table("Matrices", columns, terminal_rows=0, in_report=False)
    return Page("State space", headline, tables=[matrix, *names], notes=result.notes)


view.register(ringdown_page)
