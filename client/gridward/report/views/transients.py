"""Pages for the `transients` service's results."""

from dataclasses import replace
from functools import partial

from gridward.errors import listed
from gridward.messages import columns_of, enum_word
from gridward.report.page import Page, Plot, Table, Tone, largest_first, view
from gridward.report.views import transients_plots as plots
from gridward.text.checks import bank_advice
from gridward.text.numbers import and_more, count
from gridward.v1 import transients_pb2 as api

_DRAWN_BREAKERS = 2
_UNBALANCED_PU = 0.002


def _ranges_plot(title: str, label: str, rows: list[tuple[str, float, float]]) -> Plot:
    names, lows, highs = zip(*rows[: plots.MOST_BARS], strict=True)
    return Plot(title, partial(plots.ranges, names, lows, highs, label), 1.3 + 0.25 * len(names))


@view.register
def short_circuit_page(result: api.ShortCircuitResult) -> Page:
    headline = f"The fault at bus {result.bus} draws {max(result.currents_ka):.4g} kA."
    facts = {
        "Fault": enum_word(result, "type"),
        "Phases a, b, c": ", ".join(f"{current:.3f}" for current in result.currents_ka) + " kA",
        "To earth": f"{result.earth_current_ka:.3f} kA",
    }
    if result.HasField("earth_fault_factor"):
        facts["Earth-fault factor"] = f"{result.earth_fault_factor:.3f}"
    sizes: dict[str, tuple[float, ...]] = {
        bus.id: (bus.va_pu, bus.vb_pu, bus.vc_pu) for bus in result.buses
    }
    if result.phases:  # On a feeder a bus may lack phases, which then have exactly no voltage.
        facts["Fault"] += f", on phase {' and '.join(map(str, result.phases))}"
        present = ((bus, tuple(filter(None, phases))) for bus, phases in sizes.items())
        sizes = {
            bus: (*phases, 0)[:3] if bus == result.bus else phases or (0,)
            for bus, phases in present
        }
    spans = [(bus, min(phases), max(phases)) for bus, phases in sizes.items()]
    order = largest_first([max(1 - low, high - 1) * (high > 0) for _, low, high in spans])
    carried = [max(branch.ia_ka, branch.ib_ka, branch.ic_ka) for branch in result.branches]
    tables = [
        Table("Voltages", columns_of(result.buses), order),
        Table("Branch currents", columns_of(result.branches), largest_first(carried), 6),
    ]
    plot = _ranges_plot(
        "Phase voltages during the fault",
        "Bus",
        [spans[k] for k in order],
    )
    return Page("Short circuit", headline, "neutral", facts, tables, [plot], result.notes)


@view.register
def sag_sweep_page(result: api.SagSweepResult) -> Page:
    places = result.places
    sags, swells = sum(place.sag for place in places), sum(place.swell for place in places)
    headline = (
        f"Faults at {count(sags, 'bus')} sag bus {result.watched_bus}; at {swells:,} they swell it."
    )
    rows = [(place.bus, place.lowest_pu, place.highest_pu) for place in places]
    figures = (
        [_ranges_plot(f"What bus {result.watched_bus} sees", "Fault at", rows)] if rows else []
    )
    table = Table("Fault places, worst first", columns_of(places))
    return Page(
        "Sags and swells",
        headline,
        "neutral",
        {"Fault": enum_word(result, "type")},
        [table],
        figures,
        result.notes,
    )


def _ending(assessment: api.VoltageAssessment, bus: api.BusQuality) -> str:
    """The mean of the phases, unless that would hide one of them."""
    last = {
        column.name.rpartition(":")[2]: column.values[-1]
        for column in assessment.rms.columns
        if column.name.rpartition(":")[0] == f"rms_pu:{bus.bus}"
    }
    middle = (assessment.vm_min_pu + assessment.vm_max_pu) / 2
    phase = max(last, key=lambda phase: abs(last[phase] - middle), default="")
    hidden = assessment.vm_min_pu <= bus.rms_after_pu <= assessment.vm_max_pu
    if phase and (hidden or abs(last[phase] - bus.rms_after_pu) > _UNBALANCED_PU):
        return f"with phase {phase} at {last[phase]:.3f} pu"
    return f"at {bus.rms_after_pu:.3f} pu"


def _assessment_page(title: str, assessment: api.VoltageAssessment) -> Page:
    buses, band = assessment.buses, f"{assessment.vm_min_pu:g} to {assessment.vm_max_pu:g} pu"
    outside = [bus for bus in buses if not (bus.in_band or bus.dead)]
    dead = [bus.bus for bus in buses if bus.dead]
    tripped = list(
        dict.fromkeys(outcome.customer for outcome in assessment.customers if outcome.trips)
    )
    beyond = sum(not event.within_iti for event in assessment.events)
    headline = f"Every {'other ' * bool(dead)}bus ends within {band}." * (len(dead) < len(buses))
    if outside:
        worst = max(outside, key=lambda bus: abs(bus.rms_after_pu - 1))
        headline = f"Bus {worst.bus} ends {_ending(assessment, worst)}, "
        headline += f"outside {band}{and_more(len(outside))}."
    if dead:
        headline = f"Bus {dead[0]} is dead throughout{and_more(len(dead))}. {headline}".strip()
    if assessment.customers:
        headline += f" Customers that trip: {listed(tripped) or 'none'}."
    highest = max(buses, key=lambda bus: bus.peak_pu)
    facts = {
        "Highest peak": f"{max(highest.peak_kv):.2f} kV, {highest.peak_pu:.3f} pu, "
        f"at bus {highest.bus}",
        "Events beyond the ITI curve": f"{beyond} of {len(assessment.events)}",
    }
    tables = [
        Table("Buses", columns_of(buses), largest_first([bus.peak_pu for bus in buses])),
        Table(
            "Events",
            columns_of(assessment.events),
            largest_first([abs(e.magnitude_pu - 1) for e in assessment.events]),
        ),
        Table("Customers", columns_of(assessment.customers)),
    ]
    figures = [Plot("RMS against the band", partial(plots.rms_in_band, assessment))]
    if assessment.events:
        figures.append(Plot("Events on the ITI curve", partial(plots.iti_curve, assessment.events)))
    tone: Tone = "bad" if outside or tripped else "warning" if beyond or dead else "good"
    return Page(title, headline, tone, facts, tables, figures)


@view.register
def waveform_page(result: api.WaveformResult) -> Page:
    page = _assessment_page("Switching waveforms", result.assessment)
    bus = max(result.assessment.buses, key=lambda bus: bus.peak_pu).bus
    figures = [
        Plot(f"Voltage at bus {bus}", partial(plots.waveforms, result.series, f"v_kv:{bus}", "kV"))
    ]
    for breaker in result.breakers[:_DRAWN_BREAKERS]:
        draw = partial(plots.waveforms, result.series, f"i_a:{breaker.element}", "A")
        figures.append(Plot(f"Current of {breaker.element}", draw, 2.6))
    samples = Table("Samples", columns_of(result.series), terminal_rows=0, in_report=False)
    duties = Table(
        "Breakers and faults",
        columns_of(result.breakers, "element", "peak_a", "ringing_hz", "opened_s"),
    )
    facts = {**page.facts, "Step": f"{result.step_s * 1e6:g} microseconds"}
    return replace(
        page,
        facts=facts,
        tables=[samples, *page.tables, duties],
        plots=[*figures, *page.plots],
        notes=result.notes,
    )


@view.register
def closing_sweep_page(result: api.ClosingSweepResult) -> Page:
    worst = max(result.trials, key=lambda trial: trial.peak_pu)
    run = replace(waveform_page(result.worst), title="The worst closing", notes=())
    return Page(
        "Instant of closing",
        f"The worst closing, {worst.delay_deg:g} degrees later, "
        f"gives {worst.peak_pu:.3f} pu at bus {worst.bus}.",
        run.tone,
        {"Highest inrush": f"{max(trial.inrush_a for trial in result.trials):,.0f} A"},
        [
            Table(
                "Instants",
                columns_of(result.trials),
                largest_first([t.peak_pu for t in result.trials]),
                6,
            )
        ],
        [
            Plot(
                "Peaks by the instant of closing",
                partial(plots.peaks_by_instant, result.trials),
                2.8,
            )
        ],
        result.notes,
        [run],
    )


@view.register
def recording_page(result: api.AssessRecordingResult) -> Page:
    doubts = [
        f"Bus {bus.bus} is never near its nominal voltage. Is that, and the record's ratio, right?"
        for bus in result.assessment.buses
        if not bus.dead and (bus.rms_highest_pu < 0.7 or bus.rms_lowest_pu > 1.4)
    ]
    page = _assessment_page("Recorded voltages", result.assessment)
    return replace(page, notes=[*result.notes, *doubts])


@view.register
def bank_advice_page(result: api.BankAdviceResult) -> Page:
    too_large = [bank for bank in result.banks if bank.steps != 1]
    headline = (
        " ".join(map(bank_advice, too_large[:2]))
        or "Each bank can be closed whole, whatever is out."
    )
    tables = [
        Table("Banks", columns_of(result.banks)),
        Table("Switching order", columns_of(result.orders)),
        Table(
            "Each bank closed alone",
            columns_of(result.closings),
            largest_first([row.after_pu for row in result.closings]),
        ),
    ]
    height_in = 1.1 + 0.45 * min(len(result.closings), plots.MOST_BARS)
    plot = Plot("The rise on closing", partial(plots.closings, result), height_in)
    facts = {"Highest voltage allowed": f"{result.vm_max_pu:g} pu"}
    return Page(
        "Capacitor banks",
        headline,
        "bad" if too_large else "good",
        facts,
        tables,
        [plot],
        result.notes,
    )
