"""A network diagram, with buses coloured by voltage and branches by loading."""

from functools import partial
from typing import TYPE_CHECKING, Any

from gridward.report.page import Plot
from gridward.report.plots import AMBER, BLUE, GREEN, GREY, RED
from gridward.v1.powerflow_pb2 import PowerflowResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALL_LABELLED_UP_TO = 60
_MOST_LABELS = 8
_VECTORS_UP_TO = 3000
"""Buses. Beyond that the drawing is an embedded picture, which keeps the file small."""
_LOW = "#7b3294"


def network_diagram(
    state: PowerflowResult, band: tuple[float, float] = (0.95, 1.05), most_pct: float = 100
) -> Plot:
    height_in = 3.6 if len(state.buses) <= 15 else 5.5 if len(state.buses) <= 200 else 7.5
    return Plot(
        "The network, by voltage and loading", partial(_draw, state, band, most_pct), height_in
    )


def _draw(
    state: PowerflowResult, band: tuple[float, float], most_pct: float, figure: "Figure"
) -> None:
    import numpy as np

    from gridward.report.layout import bus_places

    row = {bus.id: k for k, bus in enumerate(state.buses)}
    ends = np.array([(row[b.from_bus], row[b.to_bus]) for b in state.branches], int).reshape(-1, 2)
    places = bus_places(len(row), ends[:, 0], ends[:, 1])
    axes = figure.subplots()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    scale = min(1, (40 / len(row)) ** 0.35)
    _draw_branches(axes, state, _side_by_side(ends, places), most_pct, scale)
    _draw_buses(axes, state, places, band, scale)


def _side_by_side(ends: Any, places: Any) -> Any:
    """Each branch as three points. Parallel ones bow apart."""
    import numpy as np

    ends = np.sort(ends, axis=1)
    groups: dict[tuple[int, int], list[int]] = {}
    for k, (a, b) in enumerate(ends.tolist()):
        groups.setdefault((a, b), []).append(k)
    bow = np.zeros(len(ends))
    for group in groups.values():
        bow[group] = 0.16 * (np.arange(len(group)) - (len(group) - 1) / 2)
    start, end = places[ends[:, 0]], places[ends[:, 1]]
    middle = (start + end) / 2 + bow[:, None] * (end - start)[:, ::-1] * [1, -1]
    return np.stack([start, middle, end], axis=1)


def _draw_branches(
    axes: Any, state: PowerflowResult, paths: Any, most_pct: float, scale: float
) -> None:
    from matplotlib.collections import LineCollection

    high = 0.8 * most_pct
    kinds = {  # colour, width, style
        "open": (GREY, 1, ":"),
        "no rating": ("#b4bbc3", 1.5, "-"),
        f"up to {high:g}%": (GREEN, 1.5, "-"),
        f"up to {most_pct:g}%": (AMBER, 2.5, "-"),
        f"above {most_pct:g}%": (RED, 3 / scale**0.7, "-"),
    }
    kind = [
        branch.in_service
        and 1
        + branch.HasField("loading_pct")
        + (branch.loading_pct > high)
        + (branch.loading_pct > most_pct)
        for branch in state.branches
    ]
    for k, (label, (colour, width, style)) in enumerate(kinds.items()):
        if chosen := [path for path, own in zip(paths, kind, strict=True) if own == k]:
            lines = LineCollection(
                chosen, color=colour, linewidth=width * scale, linestyle=style, label=label
            )
            lines.set(rasterized=len(state.buses) > _VECTORS_UP_TO, zorder=1 if k < 4 else 3)
            axes.add_collection(lines)
    if kind:
        axes.figure.legend(loc="outside lower center", ncols=5, title="Loading")


def _draw_buses(
    axes: Any, state: PowerflowResult, places: Any, band: tuple[float, float], scale: float
) -> None:
    import numpy as np
    from matplotlib.colors import LinearSegmentedColormap

    vm = np.array([bus.vm_pu if bus.energised else np.nan for bus in state.buses])
    beyond = np.nan_to_num(np.maximum(band[0] - vm, vm - band[1]), nan=-1)
    within = LinearSegmentedColormap.from_list("voltage", [BLUE, "#f4f4f4", AMBER])
    colours = within.with_extremes(under=_LOW, over=RED, bad="black")
    generating = np.array([bool(bus.generation_mw or bus.generation_mvar) for bus in state.buses])
    for marker, chosen in (("o", ~generating), ("s", generating)):
        dots = axes.scatter(
            *places[chosen].T,
            s=110 * scale**2 * np.where(beyond[chosen] > 0, 1 / scale**0.7, 1),
            c=vm[chosen],
            marker=marker,
            cmap=colours,
            vmin=band[0] - 1e-6,
            vmax=band[1] + 1e-6,
            plotnonfinite=True,
            edgecolors="#48525e",
            linewidths=0.7 * scale,
            zorder=2,
            rasterized=len(vm) > _VECTORS_UP_TO,
        )
    label = "Voltage (pu). Squares generate; black is dead."
    axes.figure.colorbar(dots, ax=axes, extend="both", shrink=0.85, aspect=30, label=label)
    worst: list[int] = []
    for k in np.argsort(-beyond)[: np.count_nonzero(beyond > 1e-6)]:
        apart = np.abs(places[worst] - places[k]).max(1, initial=0) > np.ptp(places) / 20
        if len(worst) < _MOST_LABELS and apart.all():
            worst.append(k)
    backing = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.7, "linewidth": 0}
    for k in range(len(vm)) if len(vm) <= _ALL_LABELLED_UP_TO else worst:
        axes.annotate(
            state.buses[k].id, places[k], (6, 6), textcoords="offset points", bbox=backing, zorder=4
        )
    axes.margins(0.06)
