"""The figures of an unbalanced feeder."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from gridward.messages import columns_of, seen_voltage
from gridward.report.plots import AMBER, BLUE, GREEN, GREY, RED
from gridward.v1.common_pb2 import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {1: BLUE, 2: AMBER, 3: GREEN}
_MANY = 2000  # More marks than this are drawn as one picture.
_LOW_VOLTAGE_KV = 1
_MOST_LABELS, _MOST_NAMED_TAPS = 40, 9


def _known(result: Any) -> dict[str, list[Any]]:
    """By bus: its live phases whose voltage is known."""
    found = defaultdict(list)
    for node in result.phases:
        if node.energised and node.HasField("vm_pu"):
            found[node.bus].append(node)
    return found


def profile(result: Any, band: tuple[float, float], figure: "Figure") -> None:
    """Secondaries are thin, in the colour of the phase that feeds them."""
    from matplotlib.collections import LineCollection

    buses, known, axes = (
        {bus.id: bus for bus in result.feeder.buses},
        _known(result),
        figure.subplots(),
    )
    in_km = any(bus.distance_km for bus in buses.values())
    along = {name: bus.distance_km for name, bus in buses.items()} if in_km else _depths(buses)
    has_primary = sum(buses[name].nominal_kv > _LOW_VOLTAGE_KV for name in known) > 1
    spans, many = defaultdict(list), len(result.phases) > _MANY
    for name, nodes in known.items():
        bus = buses[name]
        thin = has_primary and bus.nominal_kv <= _LOW_VOLTAGE_KV
        for node in nodes:
            before = [
                o for o in known.get(bus.upstream_bus, ()) if o.source_phase == node.source_phase
            ]
            start = min(before or [node], key=lambda one: one.phase != node.phase)
            spans[node.source_phase, thin].append(
                [(along[o.bus], seen_voltage(o)) for o in (start, node)]
            )
            if node.vm_sigma_pu and not many:
                ends = [seen_voltage(node) + 3 * side * node.vm_sigma_pu for side in (-1, 1)]
                spans[node.source_phase, True].append([(along[name], end) for end in ends])
    for (phase, thin), lines in sorted(spans.items(), key=lambda item: (not item[0][1], item[0])):
        look: dict[str, Any] = (
            {"linewidth": 0.5, "alpha": 0.45} if thin else {"label": f"Phase {phase}"}
        )
        axes.add_collection(
            LineCollection(lines, color=_COLOURS.get(phase, GREY), rasterized=many, **look)
        )
    for limit in band:
        axes.axhline(limit, color=RED, linewidth=0.8, linestyle="--")
    lowest = min((node for nodes in known.values() for node in nodes), key=seen_voltage)
    axes.annotate(
        lowest.bus, (along[lowest.bus], seen_voltage(lowest)), (3, -9), textcoords="offset points"
    )
    axes.autoscale_view()
    axes.set(
        xlabel="Distance from the source (km)" if in_km else "Branches from the source",
        ylabel="Voltage (pu)",
    )
    figure.legend(loc="outside upper right", ncols=3)


def _depths(buses: dict[str, Any]) -> dict[str, float]:
    depth = {"": -1.0}
    for name in buses:
        way = []
        while name not in depth:
            way.append(name)
            name = buses[name].upstream_bus
        for step, later in enumerate(reversed(way), 1):
            depth[later] = depth[name] + step
    return depth


def feeder_map(result: Any, band: tuple[float, float], figure: "Figure") -> None:
    """A line is as thick as it has phases, and coloured by the voltage at its far end."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    at, known, axes = _places(result), _known(result), figure.subplots()
    middle, many = sum(band) / 2, len(at) > _MANY
    upstream = {bus.id: bus.upstream_bus for bus in result.feeder.buses}
    spans, voltages, widths, idle = [], [], [], []
    for branch in result.branches:
        near, far = branch.from_bus, branch.to_bus
        if near in at and far in at:
            nodes = known.get(near if upstream[near] == far else far)
            if not (nodes and branch.in_service):
                idle.append([at[near], at[far]])
                continue
            spans.append([at[near], at[far]])
            voltages.append(max(map(seen_voltage, nodes), key=lambda vm: abs(vm - middle)))
            widths.append((0.5 if many else 1.1) * len(nodes))
    colours = LinearSegmentedColormap.from_list("voltage", ["#7b3294", BLUE, GREEN, AMBER, RED])
    lines = LineCollection(
        spans, cmap=colours, norm=Normalize(*band), linewidths=widths, rasterized=many
    )
    lines.set_array(voltages)
    axes.add_collection(LineCollection(idle, color=GREY, linewidth=0.8, linestyle=":"))
    axes.add_collection(lines)
    heads = [at[name] for name in known if not upstream[name] and name in at]
    axes.plot([x for x, _ in heads], [y for _, y in heads], "ks", markersize=6)
    for xy, name in {at[name]: name for name in at}.items() if len(at) <= _MOST_LABELS else ():
        axes.annotate(name, xy, (4, 4), textcoords="offset points")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.set_axis_off()
    figure.colorbar(lines, ax=axes, label="Voltage (pu)", extend="both", shrink=0.6)


def _places(result: Any) -> dict[str, tuple[float, float]]:
    """A bus with no coordinates stands with a neighbour. If few have any, all are laid out."""
    buses = result.feeder.buses
    at = {o.id: (o.x_coordinate, o.y_coordinate) for o in buses if o.HasField("x_coordinate")}
    if len(set(at.values())) < max(2, len(buses) / 10):
        import numpy as np

        from gridward.report.layout import bus_places

        row = {bus.id: k for k, bus in enumerate(buses)}
        pairs = [
            (row[b.from_bus], row[b.to_bus]) for b in result.branches if b.from_bus != b.to_bus
        ]
        ends = np.array(pairs, int).reshape(-1, 2)
        laid = bus_places(len(row), ends[:, 0], ends[:, 1]).tolist()
        return {name: (x, y) for name, (x, y) in zip(row, laid, strict=True)}
    neighbours = defaultdict(list)
    for branch in result.branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    for name in (waiting := list(at)):
        for other in neighbours[name]:
            if other not in at:
                at[other] = at[name]
                waiting.append(other)
    return at


def through_time(series: Series, figure: "Figure") -> None:
    columns = columns_of(series)
    hours = [time / 3600 for time in columns["time_s"]]
    panels = {
        "Power (MW)": {"Load": "load_mw", "Generation": "generation_mw", "Losses": "losses_mw"},
        "Voltage (pu)": {"Lowest": "lowest_vm_pu", "Highest": "highest_vm_pu"},
        "Position": {name.partition(":")[2]: name for name in columns if ":" in name},
    }
    shown = {label: lines for label, lines in panels.items() if lines}
    every = figure.subplots(len(shown), sharex=True)
    for axes, (label, lines) in zip(every, shown.items(), strict=True):
        for name, column in lines.items():
            style = "steps-post" if label == "Position" else "default"
            axes.plot(
                hours, columns[column], label=name, drawstyle=style, rasterized=len(hours) > _MANY
            )
        axes.set_ylabel(label)
        if len(lines) <= _MOST_NAMED_TAPS:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    every[-1].set_xlabel("Hour")
