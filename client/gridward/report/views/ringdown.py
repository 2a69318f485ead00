"""The page for the modes in a recording."""

from functools import partial

from gridward.equipment.ids import ElementId, ElementKind
from gridward.errors import listed
from gridward.messages import columns_of
from gridward.report.page import Page, Plot, Table, Tone
from gridward.report.views import oscillation_plots as plots
from gridward.v1 import oscillation_pb2 as api

_COLUMNS = (
    *("frequency_hz", "damping_pct", "real", "imag", "energy_pct"),
    *("frequency_sigma_hz", "damping_sigma_pct", "behaviour"),
)
_DRAWN_MODES, _DRAWN_SIGNALS = 3, 4
_NOTABLE_ENERGY_PCT = 1


def ringdown_page(result: api.RingdownResult) -> Page:
    notable = [mode for mode in result.modes if mode.energy_pct >= _NOTABLE_ENERGY_PCT]
    main = next((mode for mode in result.modes if mode.frequency_hz == result.dominant_hz), None)
    lasting = [mode for mode in result.modes if mode.behaviour > api.SWING_BEHAVIOUR_DECAYING]
    facts = {}
    if main and (others := [mode for mode in lasting if mode != main]):
        facts["Also not decaying"] = listed(f"{mode.frequency_hz:.3f} Hz" for mode in others)
    if (least := min(notable, key=lambda mode: mode.damping_pct, default=main)) and not lasting:
        facts["Least damped"] = f"{least.frequency_hz:.3f} Hz, {least.damping_pct:.2f}%"
    if result.end_s > result.start_s:
        facts["Window"] = f"{result.start_s:.2f} to {result.end_s:.2f} s"
    if result.order:
        facts["Fit"] = f"{result.fit_pct:.3f}% of the variance, {result.snr_db:.1f} dB"
        facts["Order"] = str(result.order)
    tables = [
        Table("Modes, strongest first", columns_of(result.modes, *_COLUMNS)),
        Table("Sources, by dissipating energy flow", columns_of(result.sources), terminal_rows=5),
    ]
    tables += [
        Table(
            f"The {m.frequency_hz:.3f} Hz mode in each signal", columns_of(m.shape), terminal_rows=0
        )
        for m in notable[:_DRAWN_MODES]
    ]
    names = [column.name for column in result.series.columns[1::2]][:_DRAWN_SIGNALS]
    draw = partial(plots.fits, result.series, names)
    figures = [Plot("Signals and their fit", draw, 1.2 + 1.2 * len(names))] * bool(names)
    if result.sources:
        height_in = 1 + 0.25 * min(len(result.sources), plots.MOST_BARS)
        figures.append(Plot("Who feeds it", partial(plots.sources, result), height_in))
    tone: Tone = "neutral" if main and result.fit_pct >= 90 and not lasting else "warning"
    tone = "bad" if main in lasting else tone
    headline = _headline(result, main)
    if result.out_of_step:
        apart = f"Synchronism is lost, or the grid has split: see {listed(result.out_of_step, 3)}."
        headline, tone = f"{apart} {headline}", "bad"
    return Page("Ringdown", headline, tone, facts, tables, figures, result.notes)


def _headline(result: api.RingdownResult, main: api.RingdownMode | None) -> str:
    if main is None and result.modes:  # A stored result from before modes were judged.
        main = result.modes[0]
        return f"The strongest mode: {main.frequency_hz:.3f} Hz, {main.damping_pct:.2f}%."
    if main is None:
        return "No mode in the band persists and stands out from the noise."
    hertz = f"{main.frequency_hz:.3f} Hz"
    damped = f"damped {main.damping_pct:.2f}% ± {max(main.damping_sigma_pct, 0.01):.2f}"
    when = f" from {result.began_s:.1f} s" * result.HasField("began_s")
    when += f" until {result.ended_s:.1f} s" * result.HasField("ended_s")
    if main.behaviour == api.SWING_BEHAVIOUR_DECAYING:
        return f"A decaying swing at {hertz}{when}, {damped}."
    if main.behaviour == api.SWING_BEHAVIOUR_GROWING:
        what = f"A growing oscillation at {hertz}{when}, {damped}."
    else:
        what = f"A sustained or forced oscillation at {hertz}{when}."
    if result.source:
        is_generator = ElementId.parse(result.source).kind == ElementKind.GENERATOR
        where = "is" if is_generator else "is at or beyond"
        return f"{what} Its likely source {where} {result.source}."
    return what + " No source stands out." * bool(result.sources)
