"""Plots for the `oscillation` service's pages."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gridward.messages import columns_of
from gridward.report.plots import BLUE, GREY, RED
from gridward.v1 import oscillation_pb2 as api
from gridward.v1.common_pb2 import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 8
MOST_BARS = 15


def eigenvalue_plane(
    sets: Mapping[str, api.ModesResult], limit_pct: float, figure: "Figure"
) -> None:
    """The last set is drawn in full, and any before it in outline. The shaded side is too weak."""
    axes = figure.subplots()
    every = [mode for found in sets.values() for mode in (*found.modes, *found.other_unstable)]
    top = 1.1 * max([mode.frequency_hz for mode in every] + [1])
    ratio = min(limit_pct, 99) / 100
    edge = -2 * math.pi * top * ratio / math.sqrt(1 - ratio**2)
    near = [mode.real for mode in every if mode.damping_pct < max(40, 2 * limit_pct)]
    left, right = 1.15 * min([*near, edge, -0.2]), 1.15 * max([*near, 0.1])
    axes.fill([0, edge, right, right], [0, top, top, 0], color=RED, alpha=0.07, linewidth=0)
    axes.plot([0, edge], [0, top], color=RED, linestyle="--", label=f"{limit_pct:g}% damping")
    axes.axvline(0, color=GREY, linewidth=0.8)
    for k, (label, found) in enumerate(sets.items(), 1):
        shown = [*found.modes, *found.other_unstable]
        style: dict[str, Any] = (
            {"color": BLUE} if k == len(sets) else {"facecolors": "none", "edgecolors": GREY}
        )
        axes.scatter(
            [m.real for m in shown], [m.frequency_hz for m in shown], label=label, zorder=3, **style
        )
    axes.set(
        xlim=(left, right),
        ylim=(-0.03 * top, top),
        xlabel="Real part (1/s)",
        ylabel="Frequency (Hz)",
    )
    figure.legend(loc="outside right upper")


def who_swings(mode: api.Mode, figure: "Figure") -> None:
    compass: Any = figure.add_subplot(1, 2, 1, projection="polar")
    for k, machine in enumerate(mode.shape):
        angle, named = math.radians(machine.angle_deg), k < _MOST_NAMED
        style = {"label": machine.element, "zorder": 3} if named else {"color": "#c3c9d0"}
        compass.plot([angle, angle], [0, machine.magnitude], marker="o", markevery=[1], **style)
    compass.set(ylim=(0, 1.05), yticks=[0.5, 1], yticklabels=[])
    if mode.shape:
        compass.legend(loc="center left", bbox_to_anchor=(1.15, 0.5), title="Speed")
    bars = figure.add_subplot(1, 2, 2)
    rows = range(len(mode.participation))
    bars.barh(rows, [state.share_pct for state in mode.participation])
    bars.set(
        yticks=rows,
        yticklabels=[state.state for state in mode.participation],
        xlabel="Participation (%)",
    )
    bars.invert_yaxis()


def damping_by_outage(result: api.OutageDampingResult, figure: "Figure") -> None:
    shown, axes = (
        [row for row in result.outages if row.HasField("mode")][:MOST_BARS],
        figure.subplots(),
    )
    damped = [row.mode.damping_pct for row in shown]
    axes.barh(
        range(len(shown)),
        damped,
        color=[RED if pct < result.damping_min_pct else BLUE for pct in damped],
    )
    axes.axvline(result.damping_min_pct, color=RED, linestyle="--", label="Enough")
    if result.intact.HasField("mode"):
        axes.axvline(result.intact.mode.damping_pct, color=GREY, label="Nothing out")
    axes.set(
        yticks=range(len(shown)),
        yticklabels=[row.outage for row in shown],
        xlabel="Least damping (%)",
    )
    axes.invert_yaxis()
    figure.legend(loc="outside right upper")


def motion(series: Series, figure: "Figure") -> None:
    columns, axes = columns_of(series), figure.subplots()
    times = columns.pop("time_s")
    for name in sorted(columns, key=lambda name: -max(map(abs, columns[name])))[:_MOST_NAMED]:
        axes.plot(times, columns[name], label=name)
    axes.set(xlabel="Time (s)", ylabel="Deviation (pu or rad)")
    figure.legend(loc="outside right upper")


def bode(series: Series, figure: "Figure") -> None:
    hertz, gain, phase = columns_of(series).values()
    above, below = figure.subplots(2, sharex=True)
    above.semilogx(hertz, [20 * math.log10(max(size, 1e-15)) for size in gain])
    below.semilogx(hertz, phase)
    above.set(ylabel="Gain (dB)")
    below.set(xlabel="Frequency (Hz)", ylabel="Phase (degrees)")
    below.xaxis.set_major_formatter("{x:g}")


def fits(series: Series, names: Sequence[str], figure: "Figure") -> None:
    columns = columns_of(series)
    for axes, name in zip(
        figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], names, strict=True
    ):
        axes.plot(
            columns["time_s"], columns[name], color="#b4bbc3", linewidth=2.5, label="Recorded"
        )
        axes.plot(
            columns["time_s"], columns[f"fit:{name}"], color=BLUE, linewidth=1, label="Fitted"
        )
        axes.set(ylabel=name)
    axes.set(xlabel="Time (s)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")


def sources(result: api.RingdownResult, figure: "Figure") -> None:
    shown, axes = result.sources[:MOST_BARS], figure.subplots()
    axes.barh(
        range(len(shown)),
        [one.energy_flow for one in shown],
        xerr=[one.energy_flow_sigma for one in shown],
        color=[RED if one.place == result.source else BLUE for one in shown],
    )
    drives = [one.reactive_drive for one in shown]
    axes.plot(drives, range(len(shown)), "D", color=GREY, label="Reactive drive")
    axes.set(
        yticks=range(len(shown)),
        yticklabels=[one.place for one in shown],
        xlabel="Energy sent into the network, over the largest flow",
    )
    axes.legend(loc="lower right")
    axes.invert_yaxis()
