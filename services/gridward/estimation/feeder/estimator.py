"""Estimate a feeder's state, and find the measurements that do not fit it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.errors import NoSolutionError
from gridward.estimation.bad_data import chi_square_limit, residual_limit
from gridward.estimation.feeder.handover import estimated_network
from gridward.estimation.feeder.metering import Metering
from gridward.estimation.feeder.sites import Sites
from gridward.estimation.feeder.terms import Form, terms
from gridward.estimation.feeder.wls import FeederWls
from gridward.estimation.measurements import Measurements
from gridward.estimation.search import BadDataResult, Search, check_options
from gridward.phases.controls import settle
from gridward.phases.flow import PhaseFlow, PhaseSolver
from gridward.phases.model import FeederModel
from gridward.progress import Progress, quiet
from gridward.v1.estimation_pb2 import EstimationOptions

_FALSE_ALARMS = 0.05
"""At most. Forecasts check a meter so loosely that a stricter test misses much."""


def starting_flow(model: FeederModel) -> PhaseFlow:
    """The case's own, with its controls; or if its loads are too heavy for one, that of no load."""
    solver = PhaseSolver(model)
    try:
        return settle(solver).flow
    except NoSolutionError:
        return solver.solve(model.given, 0.01 * model.loads.demand())


@dataclass(frozen=True, eq=False)
class FeederEstimate:
    wls: FeederWls
    measurements: Measurements
    bad_data: BadDataResult
    limit: float

    @cached_property
    def flow(self) -> PhaseFlow:
        return self.wls.space.flow_at(self.bad_data.fit.state)

    @cached_property
    def taps(self) -> tuple[Reals, Reals]:
        """By regulator: the steps from neutral, and their sigma."""
        probes = self.wls.space.probes(terms(Form.QUOTIENT, *self.wls.space.taps()))
        return probes.linearise(self.bad_data.fit.state)[0], self.bad_data.fit.sigmas(probes)

    def taps_beyond_range(self) -> list[int]:
        rows = enumerate(zip(self.wls.space.regulators, *self.taps, strict=True))
        far = (
            k
            for k, (one, at, sigma) in rows
            if one.steps_beyond_range(at) > 0.5 + self.limit * sigma
        )
        return [k for k in far if not self.wls.assumed[k]]

    def wished_steps(self) -> Reals:
        """By regulator: how far its control would move an assumed tap, at the estimated load.

        They stay unless some relay is clearly out of its band.
        """
        regulators, now = self.wls.space.regulators, self.flow.positions
        free = self.wls.assumed & np.array([not one.locked for one in regulators], np.bool_)
        if not (
            free.any() and any(one.is_astray(self.flow) for one in regulators if not one.locked)
        ):
            return np.zeros(len(regulators))
        network = estimated_network(self.wls.space, self.bad_data.fit.state)
        for control in network.feeder.capacitor_controls:
            control.locked = True
        then = starting_flow(FeederModel(network, checked=True)).positions
        return np.asarray(
            free * np.rint([one.position(then) - one.position(now) for one in regulators])
        )

    @cached_property
    def degrees_of_freedom(self) -> int:
        """Counting rows would count the priors, which take no share of the residuals."""
        kept = self.bad_data.residuals.redundancy[self.bad_data.fit.weight > 0]
        return max(round(float(kept.sum())), 0)

    @property
    def fits(self) -> bool:
        freedom = self.degrees_of_freedom
        return not freedom or self.bad_data.fit.chi_square <= chi_square_limit(freedom)

    @cached_property
    def measured_but_deenergised(self) -> Indices:
        return self.wls.measured_but_deenergised(self.measurements, self.limit)


class FeederEstimator:
    """Estimates from any values of one set of meters, with the structure worked out once."""

    def __init__(
        self,
        flow: PhaseFlow,
        sites: Sites,
        meters: Measurements,
        options: EstimationOptions,
        banks: Sequence[int] = (),
    ) -> None:
        check_options(options)
        self.options, self.sites = options, sites
        present = meters.take(np.flatnonzero(~np.isnan(meters.value)))
        self.metering = Metering(flow, sites, present, not options.no_zero_injections, banks)
        self.wls = FeederWls(self.metering, meters)
        self.limit = options.residual_limit or residual_limit(len(self.wls.used), _FALSE_ALARMS)

    def estimate(
        self,
        measurements: Measurements,
        progress: Progress = quiet,
        name: Callable[[int], str] = str,
        known_bad: Iterable[int] = (),
    ) -> FeederEstimate:
        """`name` is for messages. The rows `known_bad` are dropped, whatever their residuals."""
        dropped = np.searchsorted(self.wls.used, list(known_bad)).tolist()

        def fitted(wls: FeederWls) -> FeederEstimate:
            bad_data = Search(wls, measurements, self.limit, progress, name).run(
                self.options, dropped
            )
            return FeederEstimate(wls, measurements, bad_data, self.limit)

        found = fitted(self.wls)
        while beyond := found.taps_beyond_range():  # It has soaked up a bad voltage, so hold it.
            held = [*beyond, *np.flatnonzero(found.wls.assumed)]
            found = fitted(FeederWls(self.metering, measurements, held))
        wished = found.wished_steps()
        return fitted(found.wls.retapped(wished)) if wished.any() else found
