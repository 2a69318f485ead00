"""What the pages of a power flow, an estimate and a study show of an unbalanced feeder."""

from dataclasses import replace
from functools import partial
from typing import Any

from gridward.messages import columns_of, seen_voltage
from gridward.report.page import Page, Plot, Table, largest_first
from gridward.report.views import feeder_plots as plots
from gridward.v1.estimation_pb2 import EstimateResult
from gridward.v1.powerflow_pb2 import PowerflowResult

Result = PowerflowResult | EstimateResult

_BALANCED_TABLES = ("Buses", "Branches")


def by_phase(page: Page, result: Result) -> Page:
    """A balanced network's page, with the phases in place of their means."""
    if not result.phases:
        return page
    state, timed = result.feeder, bool(result.feeder.series.columns)
    others = [
        replace(t, terminal_rows=0) if t.title in _BALANCED_TABLES else t for t in page.tables
    ]
    main = columns_of(state.series if timed else result.phases)
    first = [Table("In full", main, terminal_rows=0, in_report=False)]
    if isinstance(result, EstimateResult):
        first, others = first if not result.snapshots else others[:1], others[1:]
    found = [table for table in others if table.terminal_rows]
    rest = [table for table in others if not table.terminal_rows]
    figures = [Plot("Through time", partial(plots.through_time, state.series), 6)] * timed
    figures += feeder_plots(result)
    if isinstance(result, EstimateResult):
        figures += (plot for plot in page.plots if not plot.title.startswith("Voltages"))
    return replace(
        page,
        headline=_series_headline(result) if timed else page.headline,
        facts={**page.facts, **_facts(result)},
        tables=[*first, *found, *_tables(result), *rest],
        plots=figures,
    )


def feeder_plots(result: Result, band: tuple[float, float] = (0.95, 1.05)) -> list[Plot]:
    return [
        Plot("Voltage against distance, by phase", partial(plots.profile, result, band), 3.8),
        Plot(
            "The feeder, by its worst phase's voltage", partial(plots.feeder_map, result, band), 6
        ),
    ]


def _series_headline(result: Result) -> str:
    series = columns_of(result.feeder.series)
    times = series["time_s"]
    step_h = (times[1] - times[0] if len(times) > 1 else times[0]) / 3600
    return (
        f"Solved {len(times):,} points. "
        f"The voltage ranges from {min(series['lowest_vm_pu']):.4f} to "
        f"{max(series['highest_vm_pu']):.4f} pu, "
        f"the loading reaches {max(series['loading_pct']):.0f}%, "
        f"and {1e3 * step_h * sum(series['losses_mw']):,.1f} kWh are lost."
    )


def _facts(result: Result) -> dict[str, str]:
    state, facts = result.feeder, {}
    live = [node for node in result.phases if node.energised and node.HasField("vm_pu")]
    for name, pick in (("Lowest voltage", min), ("Highest voltage", max)):
        node = pick(live, key=seen_voltage)
        sigma = f" ± {node.vm_sigma_pu:.2g}" * node.HasField("vm_sigma_pu")
        phase = f"phase {node.phase}" + " to the next" * node.HasField("vm_line_pu")
        facts[name] = f"{seen_voltage(node):.4f}{sigma} pu at bus {node.bus}, {phase}"
    if (bus := max(state.buses, key=lambda bus: bus.unbalance_pct)).HasField("unbalance_pct"):
        facts["Highest unbalance"] = f"{bus.unbalance_pct:.2f}% at bus {bus.id}"
    if rated := [one for one in state.conductors if one.HasField("loading_pct")]:
        one = max(rated, key=lambda one: one.loading_pct)
        facts["Highest loading"] = f"{one.loading_pct:.1f}% on {one.element}, phase {one.phase}"
    if isinstance(result, PowerflowResult):
        facts["Losses"] = f"{1e3 * result.losses_mw:z,.2f} kW"
    if state.cut_off_mw:
        facts["Cut off"] = f"{1e3 * state.cut_off_mw:,.1f} kW"
    if state.HasField("time_s"):
        facts["State shown"] = f"at hour {state.time_s / 3600:g}, when the voltage is lowest"
    return facts


def _used(rows: Any, *names: str) -> dict[str, list[Any]]:
    columns = columns_of(rows, *names).items()
    return {name: column for name, column in columns if any(one is not None for one in column)}


def _tables(result: Result) -> list[Table]:
    phases, state = result.phases, result.feeder
    voltages = _used(phases, "bus", "phase", "vm_pu", "vm_sigma_pu", "va_deg", "vm_line_pu")
    off = [abs(seen_voltage(node) - 1) if node.vm_pu and node.energised else 0 for node in phases]
    currents = _used(
        state.conductors, "element", "phase", "i_a", "i_sigma_a", "p_kw", "q_kvar", "loading_pct"
    )
    stress = [one.loading_pct or 1e-6 * one.i_a for one in state.conductors]
    three = [bus for bus in state.buses if bus.HasField("unbalance_pct")]
    unbalance = columns_of(three, "id", "nominal_kv", "distance_km", "unbalance_pct")
    tables = [
        Table("Phases", voltages, largest_first(off), 9),
        Table("Conductors", currents, largest_first(stress), 6),
        Table("Unbalance", unbalance, largest_first(unbalance["unbalance_pct"]), 0),
    ]
    if isinstance(result, EstimateResult):
        tables[:0] = [Table("On the wrong phase", columns_of(result.wrong_phases))]
        tables.append(Table("Taps", columns_of(result.taps)))
    return [table for table in tables if len(table)]
