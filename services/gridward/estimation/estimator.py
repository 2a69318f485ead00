"""Estimate a state, and find the measurements that do not fit it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridward.errors import NoSolutionError, listed
from gridward.estimation.bad_data import residual_limit
from gridward.estimation.measurements import Readings, meter_at, namer
from gridward.estimation.model import Model
from gridward.estimation.observability import Coverage, observe
from gridward.estimation.search import BadReading, Search, Sifted, check_options
from gridward.estimation.signs import check_signs
from gridward.estimation.state import EstimatedState
from gridward.estimation.wls import Fit, Wls
from gridward.progress import Progress, quiet
from gridward.v1.estimation_pb2 import EstimationOptions, Measurement


@dataclass(frozen=True, eq=False)
class Estimate:
    model: Model
    readings: Readings
    coverage: Coverage
    sifted: Sifted
    limit: float
    notes: Sequence[str] = ()

    @property
    def fit(self) -> Fit:
        return self.sifted.fit

    @property
    def bad(self) -> list[BadReading]:
        return self.sifted.bad

    @cached_property
    def state(self) -> EstimatedState:
        return EstimatedState(self.model, self.coverage, self.fit)


class Estimator:
    """Estimates from any values of one set of meters, with the structure worked out once."""

    def __init__(self, model: Model, meters: Readings, options: EstimationOptions) -> None:
        check_options(options)
        self.model, self.options = model, options
        self.coverage = observe(model, meters, not options.no_zero_injections)
        if not len(self.coverage.reference):
            raise NoSolutionError(f"No voltage can be observed. {cure(model, self.coverage)}")
        self.wls = Wls(model, meters, self.coverage)
        self.limit = options.residual_limit or residual_limit(len(self.wls.used))

    def estimate(
        self, readings: Readings, progress: Progress = quiet, name: Callable[[int], str] = str
    ) -> Estimate:
        """Weighted least squares, repeated until no measurement stands out. `name` is for
        messages."""
        sifted = Search(self.wls, readings, self.limit, progress, name).run(self.options)
        return Estimate(self.model, readings, self.coverage, sifted, self.limit)

    def estimate_given(
        self, readings: Readings, measurements: Sequence[Measurement], progress: Progress = quiet
    ) -> Estimate:
        """From a user's measurements, whose signs may be the wrong way round."""
        model = self.model
        injected = np.isin(readings.terminal, model.injections)
        of_load = injected & ~model.has_generator[model.bus[readings.terminal]]
        given = self.wls, readings, measurements, injected, of_load
        try:
            found = self.estimate(readings, progress, namer(measurements))
        except NoSolutionError:
            check_signs(*given, None)
            raise
        return replace(found, notes=check_signs(*given, found.sifted))


def cure(model: Model, coverage: Coverage) -> str:
    """A sentence on what would make the network observable."""
    if not model.live.any():
        return "No generator or source supplies any bus."
    names = [meter_at(model, *reading).id for reading in zip(*coverage.missing, strict=True)]
    return f"These further measurements would cover the whole network: {listed(names)}."
