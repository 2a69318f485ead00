"""Estimate a state, and find the measurements that do not fit it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridward.errors import NoSolutionError, listed
from gridward.estimation.bad_data import residual_limit
from gridward.estimation.measurements import Measurements, meter_at, namer
from gridward.estimation.model import Model
from gridward.estimation.observability import Coverage, observe
from gridward.estimation.search import BadDataResult, BadMeasurementRow, Search, check_options
from gridward.estimation.signs import check_signs
from gridward.estimation.state import EstimatedState
from gridward.estimation.wls import Fit, Wls
from gridward.progress import Progress, quiet
from gridward.v1.estimation_pb2 import EstimationOptions, Measurement


@dataclass(frozen=True, eq=False)
class Estimate:
    model: Model
    measurements: Measurements
    wls: Wls
    bad_data: BadDataResult
    limit: float
    notes: Sequence[str] = ()

    @property
    def coverage(self) -> Coverage:
        return self.wls.coverage

    @property
    def fit(self) -> Fit:
        return self.bad_data.fit

    @property
    def bad(self) -> list[BadMeasurementRow]:
        return self.bad_data.bad

    @cached_property
    def state(self) -> EstimatedState:
        return EstimatedState(self.model, self.coverage, self.fit)


class Estimator:
    """Estimates from any values of one set of meters, with the structure worked out once."""

    def __init__(self, model: Model, meters: Measurements, options: EstimationOptions) -> None:
        check_options(options)
        self.model, self.options = model, options
        self.coverage = observe(model, meters, not options.no_zero_injections)
        if not len(self.coverage.reference):
            raise NoSolutionError(f"No voltage can be observed. {cure(model, self.coverage)}")
        self.wls = Wls(model, meters, self.coverage)
        self.limit = options.residual_limit or residual_limit(len(self.wls.used))

    def estimate(
        self,
        measurements: Measurements,
        progress: Progress = quiet,
        name: Callable[[int], str] = str,
    ) -> Estimate:
        """Weighted least squares, repeated until no measurement stands out. `name` is for
        messages."""
        bad_data = Search(self.wls, measurements, self.limit, progress, name).run(self.options)
        return Estimate(self.model, measurements, self.wls, bad_data, self.limit)

    def estimate_given(
        self,
        measurements: Measurements,
        messages: Sequence[Measurement],
        progress: Progress = quiet,
    ) -> Estimate:
        """From a user's measurements, whose signs may be the wrong way round."""
        model = self.model
        injected = np.isin(measurements.terminal, model.injections)
        of_load = injected & ~model.has_generator[model.bus[measurements.terminal]]
        given = self.wls, measurements, messages, injected, of_load
        try:
            found = self.estimate(measurements, progress, namer(messages))
        except NoSolutionError:
            check_signs(*given, None)
            raise
        return replace(found, notes=check_signs(*given, found.bad_data))


def cure(model: Model, coverage: Coverage) -> str:
    """A sentence on what would make the network observable."""
    if not model.live.any():
        return "No generator or source supplies any bus."
    names = [
        meter_at(model, *measurement).id for measurement in zip(*coverage.missing, strict=True)
    ]
    return f"These further measurements would cover the whole network: {listed(names)}."
