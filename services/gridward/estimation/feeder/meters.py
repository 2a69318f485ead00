"""Studies of a feeder's meters at its power flow: their measurements, and how well a set does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridward import request_limits
from gridward.arrays import Indices, Reals
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.estimation.comparison import RUNS, rms, score_errors, summary
from gridward.estimation.feeder.certainty import Certainty
from gridward.estimation.feeder.estimator import FeederEstimator
from gridward.estimation.feeder.metering import Metering
from gridward.estimation.feeder.sites import Site, Sites, What
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind
from gridward.estimation.simulation import as_measurements, at_values, new_sigmas, with_noise
from gridward.phases.controls import settle
from gridward.phases.flow import PhaseSolver
from gridward.phases.model import FeederModel
from gridward.phases.results import Gauges
from gridward.progress import Progress
from gridward.v1 import estimation_pb2 as api
from gridward.v1.network_pb2 import Network


class FeederTruth:
    def __init__(self, network: Network) -> None:
        self.model = FeederModel(network)
        self.flow, self.sites = settle(PhaseSolver(self.model)).flow, Sites(self.model)
        self.gauges, self.notes = Gauges(self.model), list(network.notes)

    def values(self, meters: Measurements) -> Reals:
        metering = Metering(self.flow, self.sites, meters)
        live, values = metering.is_live(meters.terminal), np.zeros(len(meters))
        probes = metering.space.probes(metering.terms(meters.kind[live], meters.terminal[live]))
        values[live] = probes.linearise(metering.space.start)[0]
        return values

    def read_by(self, meters: Sequence[api.Measurement], field: str) -> Measurements:
        """The exact measurements of these meters, with absolute sigmas."""
        measurements = self.sites.read(meters, field, with_values=False)
        return at_values(measurements, self.values(measurements), meters, field)

    def read_at(self, places: Sequence[Site], accuracy: api.MeterAccuracy) -> Measurements:
        """The exact measurements of new meters: a voltage's magnitude, or else P and Q."""
        kinds = {True: [Kind.MAGNITUDE], False: [Kind.P, Kind.Q]}
        rows = [(k, self.sites.number(at)) for at in places for k in kinds[at.what == What.VOLTAGE]]
        kind, terminal = np.array(rows, np.int64).reshape(-1, 2).T
        none = np.zeros(len(kind))
        meters = Measurements(kind, terminal, np.where(kind <= Kind.Q, 1e3, 1.0), none, none, none)
        value, flows = self.values(meters), np.abs(self.flow.powers[self.gauges.of_branch])
        return replace(meters, value=value, fixed_sigma=new_sigmas(kind, value, flows, accuracy))

    def voltage_sites(self) -> list[Site]:
        return self._sites(What.VOLTAGE, self.gauges.live, [()] * len(self.gauges.live))

    def flow_sites(self) -> list[Site]:
        model, node, element = self.model, self.gauges.node, self.gauges.element
        spans = np.array([len(set(buses)) > 1 for buses in model.branch_buses], np.bool_)
        on = (spans & model.conducts)[element] & model.live[node] & (model.nodes.number[node] <= 3)
        return self._sites(What.FLOW, node[on], [(k,) for k in element[on].tolist()])

    def injection_sites(self) -> list[Site]:
        loads, fed = self.model.loads, (supply.nodes for supply in self.model.supplies)
        nodes = np.intersect1d(np.concatenate([loads.start, loads.end, *fed]), self.gauges.live)
        return self._sites(What.INJECTION, nodes, [()] * len(nodes))

    def _sites(self, what: What, at: Indices, elements: Sequence[tuple[int, ...]]) -> list[Site]:
        columns = self.model.nodes.bus[at].tolist(), self.model.nodes.number[at].tolist(), elements
        return [Site(what, bus, (phase,), own) for bus, phase, own in zip(*columns, strict=True)]


def simulate_readings(request: api.SimulateReadingsRequest) -> api.SimulateReadingsResult:
    truth, meters = FeederTruth(request.network), list(request.meters)
    if meters:
        measurements = truth.read_by(meters, "meters")
    else:
        every = [*truth.voltage_sites(), *truth.injection_sites(), *truth.flow_sites()]
        measurements = truth.read_at(every, request.accuracy)
        at = zip(measurements.kind.tolist(), measurements.terminal.tolist(), strict=True)
        meters = [truth.sites.meter(kind, truth.sites[number]) for kind, number in at]
    if not request.exact:
        measurements = with_noise(measurements, np.random.default_rng(request.seed))
    return api.SimulateReadingsResult(
        measurements=as_measurements(measurements, meters), notes=truth.notes
    )


def compare_meters(
    request: api.CompareMetersRequest, progress: Progress
) -> api.CompareMetersResult:
    if not request.sets:
        raise InvalidInputError("sets", "give at least one set of meters.")
    truth, runs, count = FeederTruth(request.network), request.runs or RUNS, len(request.sets)
    request_limits.require_at_most("runs", "runs", runs * count, request_limits.SAMPLES)
    sets = [truth.read_by(one.meters, f"sets[{k}].meters") for k, one in enumerate(request.sets)]
    result = api.CompareMetersResult(runs=runs, notes=truth.notes)
    for k, exact in enumerate(sets):
        score = result.sets.add(name=request.sets[k].name or f"set {k + 1}", readings=len(exact))
        estimator = FeederEstimator(truth.flow, truth.sites, exact, request.options)
        expected = estimator.estimate(exact)
        sure = Certainty(expected)
        seen = truth.gauges.live[~sure.unknown[truth.gauges.live]]
        if not len(seen):
            score.failed_runs = runs
            result.notes.append(f"{score.name}: No voltage can be observed.")
            continue
        score.observable = not sure.unknown.any()
        score.critical_readings = int(expected.bad_data.residuals.critical.sum())
        score.vm_sigma_pu, score.losses_sigma_mw = rms(sure.voltages[0][seen]), sure.loss_sigma
        score.va_sigma_deg = np.degrees(rms(sure.voltages[1][seen]))
        counted = np.isin(truth.model.ends.element, np.flatnonzero(~np.isnan(sure.branch_losses)))
        random, errors = np.random.default_rng(request.seed), []
        for run in range(runs):
            progress((k + run / runs) / count, f"Trying {score.name}")
            try:
                found = estimator.estimate(with_noise(exact, random))
            except NoSolutionError:
                score.failed_runs += 1
                continue
            ours, true = found.flow.voltage[seen], truth.flow.voltage[seen]
            losses = (found.flow.powers - truth.flow.powers).real[counted].sum()
            run_errors = abs(ours) - abs(true), np.angle(ours / true, deg=True), np.array([losses])
            errors.append(summary(run_errors, bool(found.bad_data.bad)))
        score_errors(score, errors)
        if not score.observable:
            result.notes.append(f"The errors of {score.name} are of the part that it observes.")
    return result
