"""Pages for the `estimation` service's results."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from gridward.errors import listed
from gridward.formats.measurements import measurement_columns
from gridward.messages import columns_of, enum_word
from gridward.report.page import Page, Plot, Table, Tone, largest_first, view
from gridward.report.views import estimation_plots as plots
from gridward.report.views.feeder import by_phase
from gridward.text.numbers import count
from gridward.v1 import estimation_pb2 as messages

Columns = Mapping[str, Sequence[Any]]

_KILO = {"mw": "kW", "mvar": "kvar", "mva": "kVA"}
_BAD = ("id", "quantity", "value", "likely_value", "normalised_residual", "suspect_group", "origin")


@view.register
def estimate_page(result: messages.EstimateResult) -> Page:
    headline, tone = _verdict(result)
    tables, figures = _state_tables(result), _state_plots(result)
    if result.snapshots:
        figures.insert(0, Plot("Through time", partial(plots.through_time, result), 4.2))
    page = Page("State estimate", headline, tone, _facts(result), tables, figures, result.notes)
    return by_phase(page, result)


def _verdict(result: messages.EstimateResult) -> tuple[str, Tone]:
    states: Any = result.snapshots or [result]
    bad = list(dict.fromkeys(one.id for state in states for one in state.bad_measurements))
    used = sum(reading.HasField("estimate") for reading in result.measurements)
    source = count(len(states), "snapshot") if result.snapshots else count(used, "measurement")
    doubts = list(_causes(result))
    if bad:
        doubts.append(f"Bad: {listed(bad, 5)}.")
    elif result.degrees_of_freedom and result.chi_square > result.chi_square_limit:
        doubts.append("None stands out, but together they fit worse than their sigmas allow.")
    if result.doubtful_measurements:
        doubts.append(
            "These may be good, and the network's data wrong: "
            f"{listed(result.doubtful_measurements, 5)}. Check the statuses and impedances there."
        )
    if failed := sum(bool(snapshot.failure) for snapshot in result.snapshots):
        doubts.append(f"No estimate for {count(failed, 'snapshot')}.")
    if not all(state.observable for state in states if not getattr(state, "failure", "")):
        doubts.append("Part of the network is not observable.")
    if used < len(result.measurements):
        doubts.append(f"Not used: {count(len(result.measurements) - used, 'measurement')}.")
    clean = "None looks bad." if result.degrees_of_freedom else "None can be checked."
    return f"Estimated from {source}. {' '.join(doubts) or clean}", "warning" if doubts else "good"


def _causes(result: messages.EstimateResult) -> Iterator[str]:
    if (switch := result.wrong_switch).element:
        others = f" (or else {listed(switch.alternatives)})" * bool(switch.alternatives)
        explains = (
            count(len(switch.explains), "bad measurement") if switch.explains else "the misfit"
        )
        position = "closed" if switch.likely_closed else "open"
        yield f"{switch.element}{others} seems to be {position}, which explains {explains}."
    if moves := [f"{one.id} fits phase {one.likely_phase}" for one in result.wrong_phases]:
        yield f"A meter seems to be on the wrong phase: {listed(moves, 4)}."


def _facts(result: messages.EstimateResult) -> dict[str, str]:
    facts = {}
    if solved := [snapshot.time for snapshot in result.snapshots if not snapshot.failure]:
        facts["State shown"] = f"at {solved[-1]}"
    live = [bus for bus in result.buses if bus.vm_pu]
    for name, pick in (("Lowest voltage", min), ("Highest voltage", max)) if live else ():
        bus = pick(live, key=lambda bus: bus.vm_pu)
        facts[name] = f"{bus.vm_pu:.4f} ± {bus.vm_sigma_pu:.2g} pu at bus {bus.id}"
    if all(bus.HasField("load_mw") for bus in result.buses):
        facts["Load"] = f"{sum(bus.load_mw for bus in result.buses):z,.3f} MW"
    scale, unit = plots.loss_unit(result)
    losses, sigma = scale * result.losses_mw, scale * result.losses_sigma_mw
    facts["Losses"] = f"{losses:z,.2f} ± {sigma:,.2f} {unit}"
    facts["Chi-square"] = (
        f"{result.chi_square:,.1f}, limit {result.chi_square_limit:,.1f} "
        f"for {result.degrees_of_freedom:,} degrees of freedom"
    )
    if result.bad_measurements and result.HasField("initial_chi_square"):
        facts["Chi-square"] += f" (at first {result.initial_chi_square:,.1f})"
    if result.wrong_switch.explains:
        facts[f"Explained by {result.wrong_switch.element}"] = listed(result.wrong_switch.explains)
    if result.critical_measurements:
        facts["Cannot be checked"] = listed(result.critical_measurements)
    return facts


def _readable(columns: Columns, kilo: bool) -> Columns:
    """Under headings such as "load (kW)", which keep four digits of a small number."""
    shown: dict[str, Sequence[Any]] = {}
    for name, values in columns.items():
        stem, _, unit = name.rpartition("_")
        if kilo and unit in _KILO:
            shown[f"{stem} ({_KILO[unit]})"] = [value and 1e3 * value for value in values]
        elif unit == "pu" and stem.endswith(("sigma", "error")):
            shown[f"{stem} (pu)"] = values
        else:
            shown[name] = values
    return shown


def _for_csv(columns: Columns) -> Table:
    return Table("In full", columns, terminal_rows=0, in_report=False)


def _state_tables(result: messages.EstimateResult) -> list[Table]:
    kilo = all(abs(branch.p_from_mw) < 10 for branch in result.branches)
    loads = ("load_mw", "load_mvar", "generation_mw", "p_sigma_mw")
    buses = columns_of(result.buses, "id", "vm_pu", "vm_sigma_pu", "va_deg", *loads)
    flows = ("p_from_mw", "p_sigma_mw", "q_from_mvar", "i_a", "losses_mw", "loading_pct")
    branches = columns_of(result.branches, "element", *flows)
    off_nominal = [abs(bus.vm_pu - 1) if bus.vm_pu else 0 for bus in result.buses]
    losses = [branch.losses_mw for branch in result.branches]
    residuals = [abs(reading.normalised_residual) for reading in result.measurements]
    missing = columns_of(result.missing_measurements, "quantity", "bus", "to", "circuit")
    tables = [
        _for_csv(columns_of(result.series if result.snapshots else result.buses)),
        _snapshot_table(result),
        Table("Bad measurements", columns_of(result.bad_measurements, *_BAD), terminal_rows=20),
        Table("Other states that fit", {"if": list(map(_condition, result.alternatives))}),
        Table("Measurements that would make it observable", missing),
        Table("Observable islands", columns_of([] if result.observable else result.islands)),
        Table("Buses", _readable(buses, kilo), largest_first(off_nominal), 8),
        Table("Branches", _readable(branches, kilo), largest_first(losses), 5),
        Table("Readings", columns_of(result.measurements), largest_first(residuals), 0),
    ]
    return [table for table in tables if len(table)]


def _condition(alternative: messages.AlternativeState) -> str:
    if alternative.element:
        return f"{alternative.element} is {'closed' if alternative.closed else 'open'}"
    return f"{alternative.bad_measurement} is bad, and {alternative.kept_measurement} is good"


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
    headline = f"Reduced {count(before, 'bus')} to {after:,}, with the same voltages."
    sections = ("from_bus", "to_bus", "r_pu", "x_pu", "length_km")
    tables = [
        Table("Removed buses", columns_of(removed), terminal_rows=0),
        Table("Lines", columns_of(network.lines, *sections)),
    ]
    facts = {"Kept": listed((bus.id for bus in network.buses), 12)}
    return Page("Reduction", headline, "neutral", facts, tables, notes=result.notes)


@view.register
def measurements_page(result: messages.SimulateReadingsResult) -> Page:
    headline = f"Simulated {count(len(result.measurements), 'measurement')} of the power flow."
    table = Table("Readings", measurement_columns(result.measurements))
    return Page("Simulated measurements", headline, tables=[table], notes=result.notes)


@view.register
def comparison_page(result: messages.CompareMetersResult) -> Page:
    whole = [score for score in result.sets if score.observable and score.HasField("vm_error_pu")]
    headline = "No set observes the whole network."
    if whole:
        best = min(whole, key=lambda score: score.vm_error_pu)
        headline = f"{best.name} finds the voltages best, to {best.vm_error_pu:.2g} pu."
    errors = ("vm_error_pu", "worst_vm_error_pu", "va_error_deg", "losses_error_mw")
    checks = ("readings", "observable", "critical_readings", "false_alarm_pct", "failed_runs")
    tables = [
        _for_csv(columns_of(result.sets)),
        Table("Errors", _readable(columns_of(result.sets, "name", *errors), kilo=True)),
        Table("Checks", columns_of(result.sets, "name", *checks)),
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
    tables = [_for_csv(columns), Table("Each in turn", _readable(columns, True), terminal_rows=30)]
    return Page("Meter placement", headline, tables=tables, plots=[figure], notes=result.notes)
