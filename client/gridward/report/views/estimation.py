"""Pages for the `estimation` service's results."""

from functools import partial
from typing import Any

from gridward.errors import listed
from gridward.formats.measurements import measurement_columns
from gridward.messages import columns_of, enum_word
from gridward.report.page import Page, Plot, Table, Tone, largest_first, view
from gridward.report.views import estimation_plots as plots
from gridward.v1 import estimation_pb2 as messages

_BAD = ("id", "quantity", "value", "likely_value", "normalised_residual", "suspect_group", "origin")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


@view.register
def estimate_page(result: messages.EstimateResult) -> Page:
    headline, tone = _verdict(result)
    tables, figures = _state_tables(result), _state_plots(result)
    if result.snapshots:
        series = Table("Series", columns_of(result.series), terminal_rows=0, in_report=False)
        tables = [series, _snapshot_table(result), *tables]
        figures.insert(0, Plot("Through time", partial(plots.through_time, result), 4.2))
    return Page("State estimate", headline, tone, _facts(result), tables, figures, result.notes)


def _verdict(result: messages.EstimateResult) -> tuple[str, Tone]:
    states: Any = result.snapshots or [result]
    bad = list(dict.fromkeys(one.id for state in states for one in state.bad_measurements))
    used = sum(reading.HasField("estimate") for reading in result.measurements)
    source = _counted(len(states), "snapshot") if result.snapshots else _counted(used, "reading")
    doubts = []
    if bad:
        doubts.append(f"Bad: {listed(bad, 5)}.")
    elif result.degrees_of_freedom and result.chi_square > result.chi_square_limit:
        doubts.append("None stands out, but together they fit worse than their sigmas allow.")
    if failed := sum(bool(snapshot.failure) for snapshot in result.snapshots):
        doubts.append(f"No estimate for {_counted(failed, 'snapshot')}.")
    if not all(state.observable for state in states if not getattr(state, "failure", "")):
        doubts.append("Part of the network is not observable.")
    if used < len(result.measurements):
        doubts.append(f"Not used: {_counted(len(result.measurements) - used, 'reading')}.")
    clean = "None looks bad." if result.degrees_of_freedom else "None can be checked."
    return f"Estimated from {source}. {' '.join(doubts) or clean}", "warning" if doubts else "good"


def _facts(result: messages.EstimateResult) -> dict[str, str]:
    facts = {}
    if solved := [snapshot.time for snapshot in result.snapshots if not snapshot.failure]:
        facts["State shown"] = f"at {solved[-1]}"
    live = [bus for bus in result.buses if bus.vm_pu]
    for name, pick in (("Lowest voltage", min), ("Highest voltage", max)):
        bus = pick(live, key=lambda bus: bus.vm_pu)
        facts[name] = f"{bus.vm_pu:.4f} ± {bus.vm_sigma_pu:.2g} pu at bus {bus.id}"
    if all(bus.HasField("load_mw") for bus in result.buses):
        facts["Load"] = f"{sum(bus.load_mw for bus in result.buses):z,.3f} MW"
    facts["Losses"] = f"{result.losses_mw:z,.5g} ± {result.losses_sigma_mw:.2g} MW"
    facts["Chi-square"] = (
        f"{result.chi_square:,.1f}, limit {result.chi_square_limit:,.1f} "
        f"for {result.degrees_of_freedom:,} degrees of freedom"
    )
    if result.bad_measurements and result.HasField("initial_chi_square"):
        facts["Chi-square"] += f" (at first {result.initial_chi_square:,.1f})"
    if result.critical_measurements:
        facts["Cannot be checked"] = listed(result.critical_measurements)
    return facts


def _state_tables(result: messages.EstimateResult) -> list[Table]:
    voltages = ("id", "vm_pu", "vm_sigma_pu", "va_deg", "va_sigma_deg")
    powers = ("load_mw", "load_mvar", "generation_mw", "generation_mvar", "p_sigma_mw")
    buses = columns_of(result.buses, *voltages, *powers, "q_sigma_mvar")
    flows = (
        "element",
        "p_from_mw",
        "p_sigma_mw",
        "q_from_mvar",
        "q_sigma_mvar",
        "i_a",
        "i_sigma_a",
    )
    branches = columns_of(result.branches, *flows, "losses_mw", "losses_sigma_mw", "loading_pct")
    off_nominal = [abs(bus.vm_pu - 1) if bus.vm_pu else 0 for bus in result.buses]
    losses = [branch.losses_mw for branch in result.branches]
    residuals = [abs(reading.normalised_residual) for reading in result.measurements]
    missing = columns_of(result.missing_measurements, "quantity", "bus", "to", "circuit")
    tables = [
        Table("Buses", buses, largest_first(off_nominal), 8),
        Table("Bad readings", columns_of(result.bad_measurements, *_BAD), terminal_rows=20),
        Table("Readings that would make it observable", missing),
        Table("Observable islands", columns_of([] if result.observable else result.islands)),
        Table("Branches", branches, largest_first(losses), terminal_rows=0),
        Table("Readings", columns_of(result.measurements), largest_first(residuals), 0),
    ]
    return [table for table in tables if len(table)]


def _snapshot_table(result: messages.EstimateResult) -> Table:
    rows = result.snapshots
    columns = columns_of(rows, "time", "observable", "lowest_vm_pu", "losses_mw")
    columns["bad"] = [listed(bad.id for bad in row.bad_measurements) for row in rows]
    columns["unused"] = [listed(row.unused_measurements, 3) for row in rows]
    columns["failure"] = [row.failure for row in rows]
    trouble = [2 * bool(row.failure) + bool(row.bad_measurements) for row in rows]
    return Table("Snapshots", columns, largest_first(trouble))


def _state_plots(result: messages.EstimateResult) -> list[Plot]:
    found = [Plot("Voltages, within three sigmas", partial(plots.voltage_profile, result))]
    if any(branch.losses_mw or branch.i_a for branch in result.branches):
        found.append(Plot("Losses and currents", partial(plots.by_line, result), 4.6))
    if result.degrees_of_freedom:
        found.append(Plot("Normalised residuals", partial(plots.residuals, result)))
    return found


@view.register
def reduce_page(result: messages.ReduceResult) -> Page:
    network, removed = result.network, result.removed_buses
    before, after = len(network.buses) + len(removed), len(network.buses)
    headline = f"Reduced {_counted(before, 'bus')} to {after:,}, with the same voltages."
    sections = ("from_bus", "to_bus", "r_pu", "x_pu", "length_km")
    tables = [
        Table("Removed buses", columns_of(removed), terminal_rows=0),
        Table("Lines", columns_of(network.lines, *sections)),
    ]
    facts = {"Kept": listed((bus.id for bus in network.buses), 12)}
    return Page("Reduction", headline, "neutral", facts, tables, notes=result.notes)


@view.register
def readings_page(result: messages.SimulateReadingsResult) -> Page:
    headline = f"Simulated {_counted(len(result.measurements), 'reading')} of the power flow."
    table = Table("Readings", measurement_columns(result.measurements))
    return Page("Simulated readings", headline, tables=[table], notes=result.notes)


@view.register
def comparison_page(result: messages.CompareMetersResult) -> Page:
    whole = [score for score in result.sets if score.observable and score.HasField("vm_error_pu")]
    headline = "No set observes the whole network."
    if whole:
        best = min(whole, key=lambda score: score.vm_error_pu)
        headline = f"{best.name} finds the voltages best, to {best.vm_error_pu:.2g} pu."
    columns = columns_of(result.sets)
    brief = ("name", "readings", "observable", "vm_error_pu", "va_error_deg", "losses_error_mw")
    tables = [
        Table("In full", columns, terminal_rows=0),
        Table("Meter sets", {name: columns[name] for name in brief}, in_report=False),
    ]
    figure = Plot("Errors, beside the sigmas reported", partial(plots.set_errors, result))
    tone: Tone = "neutral" if whole else "warning"
    facts = {"Runs of each set": f"{result.runs:,}"}
    return Page("Meter sets", headline, tone, facts, tables, [figure], result.notes)


@view.register
def placement_page(result: messages.PlaceMetersResult) -> Page:
    names = [
        f"P and Q of {meter.element}" if meter.element else f"voltage at {meter.bus}"
        for meter in result.meters
    ]
    steps = [result.before, *(meter.after for meter in result.meters)]
    columns: dict[str, list[Any]] = {"meter": ["(as it is)", *names]}
    for name, sigmas in columns_of(steps).items():
        columns[name] = [
            s if step.ListFields() else None for s, step in zip(sigmas, steps, strict=True)
        ]
    headline = (
        f"To know the {enum_word(result, 'goal')} better, add: {listed(names, 4) or 'nothing'}."
    )
    figure = Plot("Uncertainty as meters are added", partial(plots.gains, columns))
    tables = [Table("Each meter in turn", columns, terminal_rows=30)]
    return Page("Meter placement", headline, tables=tables, plots=[figure], notes=result.notes)
