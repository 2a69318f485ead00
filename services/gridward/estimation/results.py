"""An estimate as an `EstimateResult`."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.columns import Columns, Optional, fill_rows
from gridward.errors import NoSolutionError, listed
from gridward.estimation.bad_data import chi_square_limit
from gridward.estimation.estimator import Estimate, cure
from gridward.estimation.handover import network_in, solved_state
from gridward.estimation.measurements import Measurements, columns_of, meter_at, name_of, names_in
from gridward.estimation.model import Kind, Model
from gridward.estimation.observability import carrying
from gridward.estimation.search import BadDataResult, BadMeasurementRow
from gridward.estimation.state import EstimatedState, distances
from gridward.loadflow.point import carried
from gridward.messages import add_rows
from gridward.v1.estimation_pb2 import (
    BadMeasurement,
    EstimateRequest,
    EstimateResult,
    Measurement,
    MeasurementStatus,
)


def estimate_result(
    estimate: Estimate,
    measurements: Sequence[Measurement],
    request: EstimateRequest,
    table: Columns | None = None,
) -> EstimateResult:
    """`table` has the measurements by columns, if the caller has those already."""
    model, coverage, fit = estimate.model, estimate.coverage, estimate.fit
    state, ids, base = estimate.state, model.grid.buses.ids, model.grid.base_mva
    unobservable = [ids[k] for k in np.flatnonzero(model.live & (coverage.island < 0))]
    if (request.include_network or request.include_state) and not coverage.complete:
        raise NoSolutionError(
            f"The whole network's state is needed. {_gap(estimate, unobservable)} "
            + cure(model, coverage)
        )
    result = EstimateResult(
        observable=coverage.complete,
        iterations=estimate.bad_data.steps,
        chi_square=fit.chi_square,
        chi_square_limit=chi_square_limit(fit.degrees_of_freedom),
        initial_chi_square=estimate.bad_data.initial_chi_square,
        degrees_of_freedom=fit.degrees_of_freedom,
        residual_limit=estimate.limit,
        losses_mw=state.branch_losses.sum() * base,
        losses_sigma_mw=state.loss_sigma * base,
        bad_measurements=bad_measurements(
            estimate.bad_data.bad, estimate.measurements, measurements
        ),
        unobservable_buses=unobservable,
        missing_measurements=[meter_at(model, *at) for at in zip(*coverage.missing, strict=True)],
        network=network_in(state) if request.include_network else None,
        state=solved_state(state) if request.include_state else None,
    )
    add_rows(
        result.islands,
        reference_bus=[ids[bus] if bus >= 0 else "" for bus in coverage.reference],
        bus_count=np.bincount(coverage.island[coverage.island >= 0]),
    )
    _add_buses(result, state)
    _add_branches(result, state)
    unused = dict(_unused(estimate))
    add_measurements(
        result,
        table or columns_of(measurements),
        estimate.measurements,
        coverage.used,
        estimate.bad_data,
        unused,
    )
    if not coverage.complete:
        result.notes.append(f"{_gap(estimate, unobservable)} {cure(model, coverage)}")
    result.notes.extend(
        [
            *_network_notes(state),
            *estimate.notes,
            *measurement_notes(result, estimate.bad_data, unused),
        ]
    )
    return result


def bad_measurements(
    found: Sequence[BadMeasurementRow], measurements: Measurements, messages: Sequence[Measurement]
) -> list[BadMeasurement]:
    unit = measurements.unit
    return [
        BadMeasurement(
            id=name_of(messages[bad.row]),
            quantity=messages[bad.row].quantity,
            value=messages[bad.row].value,
            likely_value=bad.likely_value * unit[bad.row],
            likely_sigma=bad.likely_sigma * unit[bad.row],
            normalised_residual=bad.normalised_residual,
            suspect_group=[name_of(messages[row]) for row in bad.group.tolist()],
            origin=messages[bad.row].origin,
        )
        for bad in found
    ]


def _where(known: Flags, values: Reals | Indices) -> Optional:
    return Optional(values, known)


def _add_buses(result: EstimateResult, state: EstimatedState) -> None:
    model, island = state.model, state.coverage.island
    ids, base = model.grid.buses.ids[: model.size], model.grid.base_mva
    solved, balanced = state.known[model.voltages], state.known[model.injections]
    generation, load = (part * base for part in state.generation_and_load)
    angle_sigma = state.sigmas(Kind.ANGLE, model.voltages)
    references = state.coverage.reference[state.coverage.reference >= 0]
    angle_sigma[np.isin(model.column, model.column[references])] = 0
    km, upstream = distances(model)
    fill_rows(
        result,
        "buses",
        id=ids,
        vm_pu=_where(solved, state.vm),
        vm_sigma_pu=_where(solved, state.sigmas(Kind.MAGNITUDE, model.voltages)),
        va_deg=_where(state.has_angle, np.degrees(state.va)),
        va_sigma_deg=_where(state.has_angle, np.degrees(angle_sigma)),
        load_mw=_where(balanced, load.real + 0),
        load_mvar=_where(balanced, load.imag + 0),
        generation_mw=_where(balanced, generation.real),
        generation_mvar=_where(balanced, generation.imag),
        p_sigma_mw=_where(balanced, state.sigmas(Kind.P, model.injections) * base),
        q_sigma_mvar=_where(balanced, state.sigmas(Kind.Q, model.injections) * base),
        energised=model.live,
        island=_where(island >= 0, island),
        distance_km=_where(np.isfinite(km), km),
        upstream_bus=[ids[bus] if bus >= 0 else "" for bus in upstream.tolist()],
    )


def _add_branches(result: EstimateResult, state: EstimatedState) -> None:
    model, grid, base = state.model, state.model.grid, state.model.grid.base_mva
    ends, shown, ids = model.from_ends, slice(grid.shown_branches), np.array(grid.buses.ids, object)
    known, sent, received = state.known[ends], state.power[ends], state.power[model.to_ends]
    kv, vm = grid.buses.nominal_kv[model.bus[ends]], state.vm[model.bus[ends]]
    amperes = 1e3 * base / (np.sqrt(3) * np.where(kv > 0, kv, 1))
    rating = grid.branches.rating[shown]
    hidden = (0, len(grid.branches) - len(rating))
    every_vm = np.pad(state.vm, (0, len(grid.buses) - model.size))
    flows = np.pad(sent, hidden), np.pad(received, hidden)
    loading = 100 * carried(grid.branches, every_vm, *flows)[shown] / rating
    fill_rows(
        result,
        "branches",
        element=grid.branches.names[shown],
        from_bus=ids[model.bus[ends]],
        to_bus=ids[model.bus[model.to_ends]],
        p_from_mw=_where(known, sent.real * base),
        q_from_mvar=_where(known, sent.imag * base),
        p_to_mw=_where(known, received.real * base),
        q_to_mvar=_where(known, received.imag * base),
        p_sigma_mw=_where(known, state.sigmas(Kind.P, ends) * base),
        q_sigma_mvar=_where(known, state.sigmas(Kind.Q, ends) * base),
        i_a=_where(known & (kv > 0), abs(sent) / np.where(vm > 0, vm, 1) * amperes),
        i_sigma_a=_where(known & (kv > 0), state.sigmas(Kind.MAGNITUDE, ends) * amperes),
        losses_mw=_where(known, state.branch_losses * base),
        losses_sigma_mw=_where(known, state.branch_loss_sigmas * base),
        loading_pct=_where(known & np.isfinite(rating), loading),
        in_service=grid.branches.in_service[shown],
    )


def add_measurements(
    result: EstimateResult,
    table: Columns,
    measurements: Measurements,
    used: Flags,
    bad_data: BadDataResult,
    explanations: dict[int, str],
) -> None:
    """`explanations` say why each unused measurement is so."""
    residuals = bad_data.residuals
    status = np.full(len(measurements), MeasurementStatus.MEASUREMENT_STATUS_UNUSED)
    critical, normalised, fitted, spread = np.zeros_like(used), *np.zeros((3, len(measurements)))
    critical[used], normalised[used] = residuals.critical, residuals.normalised
    fitted[used], spread[used] = measurements.value[used] - bad_data.fit.residual, residuals.spread
    status[used] = MeasurementStatus.MEASUREMENT_STATUS_GOOD
    status[critical] = MeasurementStatus.MEASUREMENT_STATUS_CRITICAL
    status[[bad.row for bad in bad_data.bad]] = MeasurementStatus.MEASUREMENT_STATUS_BAD
    names = names_in(table)
    why = np.full(len(names), "", object)
    why[list(explanations)] = list(explanations.values())
    fill_rows(
        result,
        "measurements",
        id=names,
        quantity=table.text("quantity"),
        value=_where(~np.isnan(measurements.value), table["value"]),
        estimate=_where(used, fitted * measurements.unit),
        normalised_residual=_where(used & ~critical, normalised),
        status=status,
        detectable_error=_where(
            used & ~critical, result.residual_limit * spread * measurements.unit
        ),
        explanation=why,
    )
    result.critical_measurements.extend(names[row] for row in np.flatnonzero(critical))


def _unused(estimate: Estimate) -> Iterator[tuple[int, str]]:
    """Why each unused measurement is so."""
    model, measurements = estimate.model, estimate.measurements
    live, cuts = carrying(model), _open_branches(model)
    for row in np.flatnonzero(~estimate.coverage.used).tolist():
        terminal, kind = measurements.terminal[row], measurements.kind[row]
        bus, value = model.bus[terminal], measurements.value[row]
        if np.isnan(value):
            why = "it has no value"
        elif live[terminal]:
            why = "it involves a part of the network that is not observable"
            if kind == Kind.ANGLE and estimate.coverage.known[terminal]:
                why = "a current's angle needs a voltage's angle in the same island"
        else:
            if model.live[bus]:
                branch = (terminal - 2 * model.size) % len(model.from_ends)
                why = f"{model.grid.branches.names[branch]} is open"
            elif behind := cuts.get(model.island[bus]):
                why = f"it is on a dead bus, behind the open {listed(behind, 3)}"
            else:
                why = "it is on a dead bus, which no generator or source supplies"
            if kind != Kind.ANGLE and abs(value) > estimate.limit * measurements.sigma[row]:
                why += ", yet it does not read zero, so check the network's switching"
        yield row, why


def _open_branches(model: Model) -> dict[int, list[str]]:
    """Those at the edge of each island."""
    branches, island = model.grid.branches, model.topology.bus_island
    found: dict[int, list[str]] = {}
    for k in np.flatnonzero(island[branches.from_bus] != island[branches.to_bus]):
        for bus in (branches.from_bus[k], branches.to_bus[k]):
            found.setdefault(island[bus], []).append(branches.names[k])
    return found


def _gap(estimate: Estimate, unobservable: list[str]) -> str:
    if unobservable:
        return f"The measurements do not determine the voltage at {listed(unobservable)}."
    model, reference = estimate.model, estimate.coverage.reference
    apart = np.setdiff1d(reference[reference >= 0], model.references)
    names = listed(model.grid.buses.ids[bus] for bus in (apart if len(apart) else reference))
    return f"No measurement ties the angles of the islands around {names} to the rest."


def _network_notes(state: EstimatedState) -> Iterator[str]:
    model, coverage = state.model, state.coverage

    def buses(which: Flags) -> str:
        return listed(model.grid.buses.ids[bus] for bus in np.flatnonzero(which))

    if names := buses(~model.live & model.grid.buses.in_service[: model.size]):
        yield f"No generator or source supplies these buses, so they are dead: {names}."
    if names := buses(
        np.isin(model.voltages, np.append(*coverage.assumed)) & (coverage.island >= 0)
    ):
        yield f"The measurements do not say how much of their switches' flow goes to {names}."
    if coverage.empty.any() and (
        names := buses(model.live & ~(model.has_load | model.has_generator | coverage.empty))
    ):
        yield f"These buses have no load or generator, but a measurement of an injection: {names}."
    if len(model.from_ends) and not state.known[model.from_ends].all() and not coverage.complete:
        yield "The losses leave out the branches whose flows are not known."


def measurement_notes(
    result: EstimateResult, bad_data: BadDataResult, explanations: dict[int, str]
) -> Iterator[str]:
    unused: dict[str, list[str]] = {}
    for row, why in explanations.items():
        unused.setdefault(why, []).append(result.measurements[row].id)
    for why, names in list(unused.items())[:10]:
        yield f"Not used, as {why}: {listed(names)}."
    if len(unused) > 10:
        yield "Further measurements are not used. The table of measurements says why."
    fitted_bad = bad_data.bad and bad_data.fit.weight.all()  # Then they are the cause.
    if result.degrees_of_freedom and result.chi_square > result.chi_square_limit and not fitted_bad:
        yield (
            "The measurements that were kept fail the chi-square test. Their sigmas may be too "
            "small, or the network's switches, taps or impedances may be wrong."
        )
