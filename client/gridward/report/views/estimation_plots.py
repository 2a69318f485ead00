"""The figures on the `estimation` service's pages."""

from collections.abc import Mapping, Sequence
from math import nan
from typing import TYPE_CHECKING, Any

from gridward.messages import columns_of
from gridward.report.plots import AMBER, BLUE, GREY, RED
from gridward.v1 import estimation_pb2 as messages

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 40
_MOST_NAMED = 8
_MANY = 3000  # More marks than this are drawn as one picture.


def loss_unit(result: messages.EstimateResult) -> tuple[float, str]:
    """The factor from MW to the unit that suits this network's losses, and its name."""
    return (1e3, "kW") if result.losses_mw < 1 else (1, "MW")


def voltage_profile(result: messages.EstimateResult, figure: "Figure") -> None:
    """Along the lines where their lengths are known, and else bus by bus."""
    from matplotlib.collections import LineCollection, PolyCollection

    buses = {bus.id: bus for bus in result.buses if bus.vm_pu}
    axes, many, few = figure.subplots(), len(buses) > _MANY, len(buses) <= _MOST_LABELS
    axes.set_ylabel("Voltage (pu)")
    vm, km = [b.vm_pu for b in buses.values()], [b.distance_km for b in buses.values()]
    if not (any(km) and all(bus.HasField("distance_km") for bus in buses.values())):
        band = [3 * bus.vm_sigma_pu for bus in buses.values()]
        style = {"markersize": 4 if few else 2, "ecolor": "#a9c6e3", "rasterized": many}
        axes.errorbar(range(len(vm)), vm, band, fmt="o", **style)  # type: ignore[arg-type]
        if few:
            axes.set_xticks(range(len(vm)), list(buses), rotation=90 * (len(vm) > 15))
        axes.set_xlabel("Bus" if few else "Buses, in order")
        return
    spans = [(buses[bus.upstream_bus], bus) for bus in buses.values() if bus.upstream_bus in buses]

    def edge(span: Sequence[messages.EstimatedBus], sigmas: float) -> list[tuple[float, float]]:
        return [(bus.distance_km, bus.vm_pu + sigmas * bus.vm_sigma_pu) for bus in span]

    bands = [edge(span, 3) + edge(span[::-1], -3) for span in spans]
    axes.add_collection(PolyCollection(bands, color="#d3e2f1", linewidth=0.4, rasterized=many))
    axes.add_collection(LineCollection([edge(s, 0) for s in spans], color=BLUE, rasterized=many))
    axes.plot(km, vm, "o", markersize=0.5 if many else 2.5, rasterized=many)
    lowest = min(buses.values(), key=lambda bus: bus.vm_pu)
    axes.annotate(lowest.id, edge([lowest], 0)[0], (4, -9), textcoords="offset points")
    axes.set_xlabel("Distance from the source (km)")


def by_line(result: messages.EstimateResult, figure: "Figure") -> None:
    """The branches that lose most, with three sigmas."""
    known = [b for b in result.branches if b.in_service and b.HasField("losses_mw")]
    shown = sorted(known, key=lambda branch: -branch.losses_mw)[:_MOST_LABELS]
    columns, places = columns_of(shown), range(len(shown))
    to_unit, unit = loss_unit(result)
    panels = [("losses_mw", "losses_sigma_mw", to_unit, f"Losses ({unit})", AMBER)]
    if any(branch.i_a for branch in shown):
        panels.append(("i_a", "i_sigma_a", 1, "Current (A)", BLUE))
    every = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (value, sigma, factor, label, colour) in zip(every, panels, strict=True):
        heights = [factor * (one or 0) for one in columns[value]]
        bands = [3 * factor * (one or 0) for one in columns[sigma]]
        axes.bar(places, heights, yerr=bands, color=colour, ecolor="#333")
        axes.set_ylabel(label)
    every[-1].set_xticks(places, [f"{b.from_bus}-{b.to_bus}" for b in shown], rotation=90)
    if len(shown) < len(known):
        every[-1].set_xlabel(f"The {len(shown)} of {len(known):,} branches that lose most")


def residuals(result: messages.EstimateResult, figure: "Figure") -> None:
    axes, limit = figure.subplots(), result.residual_limit
    checked = [
        (k, m) for k, m in enumerate(result.measurements, 1) if m.HasField("normalised_residual")
    ]
    bad = [(k, m) for k, m in checked if m.status == messages.MEASUREMENT_STATUS_BAD]
    for measurements, colour, size in ((checked, BLUE, 2.5), (bad, RED, 5)):
        points = [k for k, _ in measurements], [m.normalised_residual for _, m in measurements]
        axes.plot(*points, "o", color=colour, markersize=size, rasterized=len(measurements) > _MANY)
    for k, m in sorted(bad, key=lambda one: -abs(one[1].normalised_residual))[:_MOST_NAMED]:
        axes.annotate(m.id, (k, m.normalised_residual), (5, -3), textcoords="offset points")
    for level in (limit, -limit):
        axes.axhline(level, color=GREY, linestyle="--", linewidth=1)
    if any(abs(m.normalised_residual) > 3 * limit for _, m in bad):
        axes.set_yscale("symlog", linthresh=10)
        axes.yaxis.set_major_formatter("{x:g}")
    axes.margins(y=0.08)
    axes.set(xlabel="Measurements, in order", ylabel="Residual (sigmas)")


def through_time(result: messages.EstimateResult, figure: "Figure") -> None:
    columns = columns_of(result.series)
    voltages = [values for name, values in columns.items() if name.startswith("vm_pu:")]
    seconds, unit = (3600, "h") if columns["time_s"][-1] > 7200 else (1, "s")
    time = [moment / seconds for moment in columns["time_s"]]
    upper, lower = figure.subplots(2, sharex=True)
    for label, pick in (("Highest", max), ("Lowest", min)):
        upper.plot(time, [pick(row) for row in zip(*voltages, strict=True)], ".-", label=label)
    upper.set_ylabel("Voltage (pu)")
    upper.legend()
    lower.plot(time, columns["losses_mw"], ".-", color=GREY)
    lower.set(xlabel=f"Time from {result.snapshots[0].time} ({unit})", ylabel="Losses (MW)")


def set_errors(result: messages.CompareMetersResult, figure: "Figure") -> None:
    columns, places = columns_of(result.sets), range(len(result.sets))
    panels = [
        ("vm", "pu", "Voltage (pu)"),
        ("va", "deg", "Angle (deg)"),
        ("losses", "mw", "Losses (MW)"),
    ]
    every = figure.subplots(1, 3, sharey=True)
    for axes, (name, unit, label) in zip(every, panels, strict=True):
        error, sigma = (_gapped(columns[f"{name}_{part}_{unit}"]) for part in ("error", "sigma"))
        axes.barh(places, error, 0.5, label="Root-mean-square error")
        axes.plot(sigma, places, "|", color=AMBER, markersize=24, mew=2, label="Sigma reported")
        axes.set_xlabel(label)
        axes.locator_params("x", nbins=3)
    every[0].set_yticks(places, columns["name"])
    every[0].invert_yaxis()
    figure.legend(
        *every[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, markerscale=0.4
    )


def gains(columns: Mapping[str, Sequence[Any]], figure: "Figure") -> None:
    labels = {
        "vm_sigma_pu": "Sigma of voltages (pu)",
        "flow_sigma_mva": "Sigma of flows (MVA)",
        "losses_sigma_mw": "Sigma of losses (MW)",
    }
    for axes, (name, label) in zip(figure.subplots(1, 3), labels.items(), strict=True):
        axes.plot(_gapped(columns[name]), "o-", clip_on=False)
        axes.set(xlabel="Meters added", ylabel=label, ylim=(0, None))
        axes.locator_params("x", integer=True)


def _gapped(values: Sequence[float | None]) -> list[float]:
    return [nan if value is None else value for value in values]
