"""Pages for the voltage-stability monitor, on a recording or as a relay."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from math import nan
from typing import TYPE_CHECKING

from gridward.messages import columns_of, enum_word
from gridward.report.page import Page, Plot, Table, Tone, view
from gridward.report.plots import AMBER, BLUE, GREEN, GREY, RED
from gridward.text.numbers import count
from gridward.v1.monitor_pb2 import MonitorReading, MonitorRecordingResult, MonitorSettings
from gridward.voltage.transfer import boundary_point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Readings = Sequence[MonitorReading]

_MOST_POINTS = 3000
_FAULTS = {
    "invalid": "invalid",
    "repeated": "repeated",
    "backward": "backward",
    "zero_current": "with no current",
}
_SKIPPED = {
    "corrupt": "with a bad checksum",
    "undescribed": "with no configuration",
    "flagged": "flagged as invalid",
    "unsynchronised": "with a bad clock",
}
_COLUMNS = [field.name for field in MonitorReading.DESCRIPTOR.fields if field.name != "relay"]
_BLIND_S = 1


@view.register
def recording_page(result: MonitorRecordingResult) -> Page:
    trip_s = result.trip_s if result.HasField("trip_s") else None
    page = monitor_page("Voltage-stability monitor", result.readings, result.settings, trip_s)
    counts, columns = result.counts, columns_of(result.readings, *_COLUMNS)
    found = [f"{n:,} {word}" for name, word in _FAULTS.items() if (n := getattr(counts, name))]
    facts = {"Samples": f"{counts.samples:,}", "Passed over": ", ".join(found) or "none"}
    columns["trip"] = [int(trip) for trip in columns["trip"]]
    facts["Gaps"] = f"{counts.gaps:,}"
    return replace(
        _with_blind_spells(page, result),
        facts={**page.facts, **facts, **_feed_facts(result)},
        tables=[Table("Readings", columns, terminal_rows=0, in_report=False)],
        notes=result.notes,
    )


def _with_blind_spells(page: Page, result: MonitorRecordingResult) -> Page:
    """That it does not trip says nothing of a time in which it saw nothing."""
    feed, readings, tripped = result.feed, result.readings, result.HasField("trip_s")
    last = next((one for one in reversed(readings) if one.HasField("vm_pu")), None)
    end_s = next((one.time_s for one in reversed(readings) if one.HasField("time_s")), 0)
    if feed.lost:
        blind = f"The feed is lost: {feed.lost}."
    elif last is None:
        blind = "No sample is usable."
    elif end_s > last.time_s + _BLIND_S:
        blind = f"No sample is usable after {last.time_s:.6g} s."
    elif feed.losses:
        headline = f"{page.headline} The feed was lost for {feed.lost_s:.1f} s."
        return replace(page, headline=headline, tone=page.tone if tripped else "warning")
    else:
        return page
    if tripped:
        return replace(page, headline=f"{page.headline} {blind}")
    seen = f" Up to {last.time_s:.6g} s it had not tripped." if last else ""
    headline = f"{blind} The state of the grid is not known.{seen}"
    return replace(page, headline=headline, tone="bad" if feed.lost else "warning")


def _feed_facts(result: MonitorRecordingResult) -> dict[str, str]:
    if not result.HasField("feed"):
        return {}
    feed = result.feed
    skipped = [f"{n:,} {word}" for name, word in _SKIPPED.items() if (n := getattr(feed, name))]
    facts = {
        "PMU": f"{feed.address}, {count(feed.frames, 'frame')}",
        "Frames skipped": ", ".join(skipped) or "none",
        "Feed lost": f"{count(feed.losses, 'time')}; {count(feed.reconnections, 'reconnection')}",
    }
    if feed.epoch_s:
        facts["Times count from"] = f"{datetime.fromtimestamp(feed.epoch_s, UTC):%F %T} UTC"
    return facts


def monitor_page(
    title: str, readings: Readings, settings: MonitorSettings, trip_s: float | None
) -> Page:
    """The planes and the figures end at the trip, as the tie may be open after it."""
    valid = [reading for reading in readings if reading.HasField("vm_pu")]
    before = valid[: 1 + next((k for k, one in enumerate(valid) if one.trip), len(valid))]
    known = [reading for reading in before if reading.HasField("margin_mva")]
    facts = {"Estimator": f"{enum_word(settings, 'estimator')}, {enum_word(settings, 'reference')}"}
    every = 1 + len(valid) // _MOST_POINTS
    plots = [Plot("Index and voltage", partial(_draw_times, valid[::every], settings, trip_s), 3.8)]
    headline = "It does not trip. The index is never known: the load has not moved enough."
    tone: Tone = "neutral"
    if known:
        least, last = min(known, key=lambda reading: reading.isi), known[-1]
        headline = (
            f"It does not trip. The lowest index is {least.isi:.3f}, at {least.time_s:.6g} s."
        )
        tone = "good"
        facts["Last source"] = f"{last.e_thevenin_pu:.3f} pu behind {last.z_thevenin_pu:.4g} pu"
        facts["Last margin"] = (
            f"{last.margin_mva:,.1f} MVA, toward {last.collapse_p_mw:,.1f} MW "
            f"and {last.collapse_q_mvar:,.1f} Mvar"
        )
        path = [*before[:-1:every], before[-1]]
        draw = partial(_draw_planes, path, last, settings)
        plots.append(Plot("The impedance plane, and the P-Q boundary", draw, 3.8))
    if trip_s is not None:
        headline = f"It trips at {trip_s:.2f} s, with the voltage at {before[-1].vm_pu:.3f} pu."
        tone = "bad"
    return Page(title, headline, tone, facts, plots=plots)


def _draw_times(
    readings: Readings, settings: MonitorSettings, trip_s: float | None, figure: "Figure"
) -> None:
    index, voltage = figure.subplots(2, sharex=True)
    columns = columns_of(readings, "time_s", "isi", "vm_pu")
    index.plot(columns["time_s"], [nan if isi is None else isi for isi in columns["isi"]])
    index.set(ylabel="ISI", ylim=(-0.5, 1.05))
    voltage.plot(columns["time_s"], columns["vm_pu"], color=GREEN)
    voltage.set(xlabel="Time (s)", ylabel="Voltage (pu)")
    watched = voltage if settings.trip_vm_pu else index
    watched.axhline(settings.trip_vm_pu or settings.trip_isi, color=AMBER, linestyle="--")
    for axes in (index, voltage) if trip_s is not None else ():
        axes.axvline(trip_s, color=RED, linewidth=0.9)


def _draw_planes(
    path: Readings, last: MonitorReading, settings: MonitorSettings, figure: "Figure"
) -> None:
    import numpy as np

    impedances, powers = figure.subplots(1, 2)
    power = np.array([complex(reading.p_mw, reading.q_mvar) for reading in path])
    apparent = np.array([r.vm_pu**2 for r in path]) * settings.base_mva / power.conj()
    circle = last.z_thevenin_pu * np.exp(2j * np.pi * np.linspace(0, 1, 120))
    source = last.e_thevenin_pu, complex(last.r_thevenin_pu, last.x_thevenin_pu)
    edge = np.array([boundary_point(*source, along) for along in np.linspace(-4, 4, 321)])
    collapse = complex(last.collapse_p_mw, last.collapse_q_mvar)
    margin = np.array([complex(last.p_mw, last.q_mvar), collapse])
    for axes, points, colour, style, label in (
        (impedances, circle, RED, "-", "Collapse"),
        (impedances, circle / (1 - settings.trip_isi), AMBER, "--", "Trip"),
        (impedances, apparent, BLUE, "-", "Load"),
        (impedances, apparent[-1:], BLUE, "o", None),
        (powers, edge * settings.base_mva, RED, "-", "Boundary"),
        (powers, margin, GREY, ":", "Margin"),
        (powers, power, BLUE, "-", "Load"),
        (powers, power[-1:], BLUE, "o", None),
    ):
        axes.plot(points.real, points.imag, style, color=colour, label=label)
    reach = 1.5 * max(abs(apparent[-1]), 2 * last.z_thevenin_pu)
    impedances.set(xlabel="R (pu)", ylabel="X (pu)", xlim=(-reach, reach), ylim=(-reach, reach))
    reach = 1.6 * max(abs(collapse), abs(power[-1]))
    powers.set(xlabel="P (MW)", ylabel="Q (Mvar)", xlim=(-reach, reach), ylim=(-reach, reach))
    for axes in (impedances, powers):
        axes.set_aspect("equal")
        axes.legend(loc="lower left")
