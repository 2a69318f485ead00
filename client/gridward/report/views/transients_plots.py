"""Plots for the `transients` service's pages."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gridward.messages import columns_of
from gridward.report.plots import AMBER, BLUE, GREEN, GREY, RED
from gridward.v1 import transients_pb2 as api
from gridward.v1.common_pb2 import Series
from gridward.voltage import iti

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS, _MOST_BUSES, MOST_BARS = 1500, 6, 15
_LONGEST_S = 100


def waveforms(series: Series, prefix: str, unit: str, figure: "Figure") -> None:
    """A long record is thinned to each stretch's extremes, so that no peak is lost."""
    import numpy as np

    own = (column.name for column in series.columns if column.name.rpartition(":")[0] == prefix)
    columns = columns_of(series, "time_s", *own)
    axes, times = figure.subplots(), 1000 * np.array(columns.pop("time_s"))
    stretch = 1 + len(times) // _MOST_POINTS
    for name, samples in columns.items():
        table = np.reshape(samples[: len(samples) // stretch * stretch], (-1, stretch))
        shown = np.unique([table.argmin(1), table.argmax(1)] + stretch * np.arange(len(table)))
        axes.plot(times[shown], table.ravel()[shown], label=name.rpartition(":")[2], linewidth=1)
    axes.set(xlabel="Time (ms)", ylabel=unit)
    figure.legend(loc="outside right upper", title="Phase")


def rms_in_band(assessment: api.VoltageAssessment, figure: "Figure") -> None:
    """Each bus's highest and lowest phase, for the buses that move most."""
    columns, axes = columns_of(assessment.rms), figure.subplots()
    times = [1000 * time for time in columns.pop("time_s")]
    axes.axhspan(assessment.vm_min_pu, assessment.vm_max_pu, color=GREEN, alpha=0.12, label="Band")
    for bus in sorted(assessment.buses, key=lambda bus: bus.rms_lowest_pu - bus.rms_highest_pu)[
        :_MOST_BUSES
    ]:
        phases = [
            values
            for name, values in columns.items()
            if name.rpartition(":")[0] == f"rms_pu:{bus.bus}"
        ]
        cycles = list(zip(*phases, strict=True))
        (line,) = axes.plot(times, list(map(max, cycles)), label=bus.bus)
        axes.plot(times, list(map(min, cycles)), color=line.get_color(), linewidth=0.7)
    axes.set(xlabel="Time (ms)", ylabel="RMS (pu)")
    figure.legend(loc="outside right upper")


def iti_curve(events: Sequence[api.VoltageEvent], figure: "Figure") -> None:
    axes = figure.subplots()
    for curve in (iti.UPPER, iti.LOWER):
        axes.semilogx(
            [min(seconds, _LONGEST_S) for seconds, _ in curve], [pu for _, pu in curve], color=GREY
        )
    for within, colour, label in ((True, BLUE, "Rides through"), (False, RED, "Beyond the curve")):
        if shown := [event for event in events if event.within_iti == within]:
            seconds = [
                _LONGEST_S / 2 if event.ongoing else max(event.duration_s, 1.2e-4)
                for event in shown
            ]
            axes.scatter(
                seconds,
                [event.magnitude_pu for event in shown],
                color=colour,
                label=label,
                zorder=3,
            )
    top = max(2.2, 1.1 * max(event.magnitude_pu for event in events))
    axes.set(xlim=(1e-4, _LONGEST_S), ylim=(0, top), ylabel="Voltage (pu)")
    axes.set(xlabel="Duration (s); an event that has not ended is at the far right")
    axes.xaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside right upper")


def ranges(
    names: Sequence[str],
    lows: Sequence[float],
    highs: Sequence[float],
    label: str,
    figure: "Figure",
) -> None:
    """From the lowest to the highest phase voltage, against the thresholds of sag and swell."""
    axes, rows = figure.subplots(), range(len(names))
    axes.axvspan(0.9, 1.1, color=GREEN, alpha=0.12)
    axes.hlines(rows, lows, highs, color=GREY)
    axes.plot(lows, rows, "o", color=BLUE, label="Lowest phase")
    axes.plot(highs, rows, "o", color=AMBER, label="Highest phase")
    axes.set(yticks=rows, yticklabels=names, xlabel="Voltage (pu)", ylabel=label)
    axes.invert_yaxis()
    figure.legend(loc="outside right upper")


def peaks_by_instant(trials: Sequence[api.ClosingTrial], figure: "Figure") -> None:
    panels: Any = figure.subplots(1, 2)
    for axes, field, label in zip(
        panels, ("peak_pu", "inrush_a"), ("Peak voltage (pu)", "Inrush (A)"), strict=True
    ):
        axes.plot(*columns_of(trials, "delay_deg", field).values(), marker="o")
        axes.set(xlabel="Closing delayed by (degrees)", ylabel=label)


def closings(result: api.BankAdviceResult, figure: "Figure") -> None:
    shown, axes = (
        sorted(result.closings, key=lambda row: -row.after_pu)[:MOST_BARS],
        figure.subplots(),
    )
    rises, starts = (
        [row.after_pu - row.before_pu for row in shown],
        [row.before_pu for row in shown],
    )
    axes.barh(
        range(len(shown)), rises, 0.6, starts, color=[BLUE if row.in_band else RED for row in shown]
    )
    axes.axvline(result.vm_max_pu, color=RED, linestyle="--")
    names = [f"{row.element}\n{row.outage or 'nothing'} out" for row in shown]
    axes.set(
        yticks=range(len(shown)), yticklabels=names, xlabel="Highest voltage, before to after (pu)"
    )
    axes.invert_yaxis()
