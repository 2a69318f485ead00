"""A feeder's estimate as an `EstimateResult`."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridward.arrays import Reals, sum_by
from gridward.errors import NoSolutionError, listed
from gridward.estimation.bad_data import chi_square_limit
from gridward.estimation.feeder.certainty import Certainty
from gridward.estimation.feeder.estimator import FeederEstimate
from gridward.estimation.feeder.space import picking
from gridward.estimation.feeder.terms import Form, terms
from gridward.estimation.measurements import columns_of
from gridward.estimation.results import add_measurements, bad_measurements, measurement_notes
from gridward.phases.nodes import EARTH
from gridward.phases.results import add_known
from gridward.v1.estimation_pb2 import EstimateResult, Measurement


def feeder_result(estimate: FeederEstimate, measurements: Sequence[Measurement]) -> EstimateResult:
    sure, bad_data, model = Certainty(estimate), estimate.bad_data, estimate.flow.model
    unknown = [model.nodes.ids[bus] for bus in np.unique(model.nodes.bus[sure.unknown])]
    missing = [estimate.wls.metering.sites.meter(*one) for one in sure.missing()] if unknown else []
    cure = (
        f"These further measurements would cover the whole network: "
        f"{listed(m.id for m in missing)}."
    )
    if np.isnan(sure.voltages[0][sure.gauges.live]).all():
        raise NoSolutionError(f"No voltage can be observed. {cure}")
    result = EstimateResult(
        observable=not unknown,
        iterations=bad_data.steps,
        chi_square=bad_data.fit.chi_square,
        chi_square_limit=chi_square_limit(estimate.degrees_of_freedom),
        initial_chi_square=bad_data.initial_chi_square,
        degrees_of_freedom=estimate.degrees_of_freedom,
        residual_limit=estimate.limit,
        losses_sigma_mw=sure.loss_sigma,
        bad_measurements=bad_measurements(bad_data.bad, estimate.measurements, measurements),
        unobservable_buses=unknown,
        missing_measurements=missing,
    )
    _add_phases(result, estimate, sure)
    _add_buses(result, estimate, sure)
    _add_branches(result, estimate, sure)
    wls, used = estimate.wls, np.isin(np.arange(len(measurements)), estimate.wls.used)
    unused = dict(_unused(estimate, np.flatnonzero(~used).tolist()))
    add_measurements(
        result, columns_of(measurements), estimate.measurements, used, bad_data, unused
    )
    for one, steps, sigma, assumed in zip(
        wls.space.regulators, *estimate.taps, wls.assumed, strict=True
    ):
        result.taps.add(element=one.id, position=round(steps, 4), sigma=None if assumed else sigma)
    if unknown:
        result.notes.append(
            f"The measurements do not determine the voltage at {listed(unknown)}. {cure}"
        )
    result.notes.extend([*_notes(estimate, result), *measurement_notes(result, bad_data, unused)])
    return result


def _where_known(sigma: Reals, values: Reals) -> Reals:
    return np.where(np.isnan(sigma), np.nan, values)


def _add_phases(result: EstimateResult, estimate: FeederEstimate, sure: Certainty) -> None:
    gauges, flow = sure.gauges, estimate.flow
    columns, (vm, va) = gauges.phase_columns(flow), (one[gauges.phases] for one in sure.voltages)
    for name, sigma in (("vm_pu", vm), ("va_deg", va), ("vm_line_pu", vm + va)):
        columns[name] = _where_known(sigma, columns[name])
    add_known(result, "phases", **columns, vm_sigma_pu=vm, va_sigma_deg=np.degrees(va))
    gauges.add_buses(result.feeder, flow.voltage)
    for bus in np.unique(flow.model.nodes.bus[sure.unknown]).tolist():
        result.feeder.buses[bus].ClearField("unbalance_pct")

    columns, (voltage, current) = gauges.conductor_columns(flow), sure.conductors
    power, size = (
        sure.sigmas(terms(Form.P, voltage, current)),
        sure.sigmas(terms(Form.MAGNITUDE, current)),
    )
    for name in ("i_a", "p_kw", "q_kvar", "loading_pct", "emergency_loading_pct"):
        columns[name] = _where_known(power if name == "p_kw" else power + size, columns[name])
    add_known(
        result.feeder,
        "conductors",
        **columns,
        i_sigma_a=size * gauges.amperes,
        p_sigma_kw=1e3 * power,
    )


def _add_buses(result: EstimateResult, estimate: FeederEstimate, sure: Certainty) -> None:
    gauges, space, nodes = sure.gauges, sure.space, sure.space.model.nodes
    size, x = len(nodes.ids), sure.fit.state.view(np.complex128).ravel()
    vm, va, load, generation = gauges.by_bus(estimate.flow)
    injection = sum_by(nodes.bus, estimate.flow.voltage * (space.injection @ x).conj(), size)
    fed = np.isin(np.arange(size), [nodes.bus[supply.nodes[0]] for supply in space.model.supplies])
    load = np.where(fed, load, generation - injection)  # With what is read where no load is.
    (bus, node), (vm_sigma, va_sigma) = (
        gauges.worst_phases(estimate.flow.voltage),
        np.zeros((2, size)),
    )
    by_line = gauges.by_line[node]
    other = np.where(by_line, gauges.next_phase[node], EARTH)
    judged = (
        space.voltage[node]
        - picking(range(len(node)), other, 1, (len(node), len(nodes))) @ space.voltage
    )
    vm_sigma[bus] = sure.sigmas(terms(Form.MAGNITUDE, judged, None, np.where(by_line, 3**-0.5, 1)))
    va_sigma[bus] = sure.voltages[1][node]
    vm_sigma[nodes.bus[sure.unknown]] = np.nan  # An unknown phase may be the worst.
    p, q = (
        sure.sigmas(terms(form, space.voltage, space.injection, 1, nodes.bus, size))
        for form in (Form.P, Form.Q)
    )
    km, before = space.model.ways
    add_known(
        result,
        "buses",
        id=nodes.ids,
        vm_pu=_where_known(vm_sigma, vm),
        vm_sigma_pu=vm_sigma,
        va_deg=_where_known(va_sigma, va),
        va_sigma_deg=np.degrees(va_sigma),
        load_mw=_where_known(p, load.real),
        load_mvar=_where_known(q, load.imag),
        generation_mw=_where_known(p, generation.real),
        generation_mvar=_where_known(q, generation.imag),
        p_sigma_mw=p,
        q_sigma_mvar=q,
        energised=km >= 0,
        distance_km=np.where(km < 0, np.nan, km.round(6)),
        upstream_bus=[nodes.ids[k] if k >= 0 else "" for k in before.tolist()],
    )


def _add_branches(result: EstimateResult, estimate: FeederEstimate, sure: Certainty) -> None:
    gauges, count, losses = sure.gauges, sure.space.model.branches, sure.branch_losses
    columns = gauges.by_branch(estimate.flow)
    p, q = (
        sure.sigmas(terms(f, *sure.conductors, 1, gauges.element, count)) for f in (Form.P, Form.Q)
    )
    amperes = np.zeros(count)
    np.maximum.at(
        amperes, gauges.element, abs(gauges.conductors @ estimate.flow.currents) * gauges.amperes
    )
    columns["i_a"] = amperes
    for names, sigma in (
        (("p_from_mw", "p_to_mw"), p),
        (("q_from_mvar", "q_to_mvar"), q),
        (("losses_mw", "loading_pct", "i_a"), losses),
    ):
        columns |= {name: _where_known(sigma, columns[name]) for name in names}
    add_known(result, "branches", **columns, p_sigma_mw=p, q_sigma_mvar=q, losses_sigma_mw=losses)
    result.losses_mw = np.nansum(columns["losses_mw"])


def _unused(estimate: FeederEstimate, rows: list[int]) -> Iterator[tuple[int, str]]:
    odd = set(estimate.measured_but_deenergised.tolist())
    for row in rows:
        if np.isnan(estimate.measurements.value[row]):
            yield row, "it has no value"
        else:
            doubt = ", yet it does not read zero, so check the network's switching" * (row in odd)
            yield row, f"its place is open or dead{doubt}"


def _notes(estimate: FeederEstimate, result: EstimateResult) -> Iterator[str]:
    model, further = estimate.flow.model, estimate.wls.metering.further
    yield from model.network.notes
    if names := listed(tap.element for tap in result.taps if not tap.HasField("sigma")):
        yield (
            "The measurements do not give these taps, so they are "
            "where their controls would put them, "
            f"and the sigmas take that as exact: {names}. Read each as a tap, or read a voltage on "
            "both its sides."
        )
    if names := listed(model.nodes.ids[bus] for bus in estimate.wls.priors.split):
        yield f"Only a total is read at these buses, so it is split about as in the case: {names}."
    if 0 < len(further) < model.live.sum() / 2:
        names = listed(dict.fromkeys(model.nodes.ids[model.nodes.bus[node]] for node, _ in further))
        yield f"These buses have no load where an injection is read: {names}."
    if any(not branch.HasField("losses_mw") for branch in result.branches):
        yield "The losses leave out the branches whose flows are not known."
