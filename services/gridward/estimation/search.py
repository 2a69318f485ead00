"""Fit one snapshot's measurements, and find those that do not fit the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.errors import InvalidInputError, NoSolutionError, listed
from gridward.estimation.bad_data import Residuals
from gridward.estimation.measurements import Measurements
from gridward.estimation.wls import Fit
from gridward.progress import Progress
from gridward.v1.estimation_pb2 import EstimationOptions

_MOST_DROPPED = 0.25  # Of the measurements. With more than that amiss, the meters are not to blame.
_MOST_RESCUES = 8
_HUBER_KNEE = 2.0  # In sigmas: a residual beyond it pulls no harder.
_MOST_REWEIGHTINGS = 200
_SETTLED = 1e-3  # The largest relative change of a weight at which Huber's estimate is final.


class BadMeasurementRow(NamedTuple):
    """In per unit. `row` and `group` are rows of the measurements."""

    row: int
    likely_value: float
    likely_sigma: float
    normalised_residual: float
    group: Indices


class BadDataResult(NamedTuple):
    fit: Fit
    """As the options ask for it."""
    residuals: Residuals
    bad: list[BadMeasurementRow]
    steps: int
    initial_chi_square: float | None
    clean: Fit
    """Without the bad measurements, whatever the options."""


class Fitter(Protocol):
    """Fits any values of one set of meters, of a balanced network or of a feeder."""

    used: Indices

    def solve(
        self, measurements: Measurements, weight: Reals, start: Reals | None = None
    ) -> Fit: ...
    def steps(
        self, measurements: Measurements, weight: Reals, start: Reals | None = None, most: int = ...
    ) -> Fit: ...
    def ammeters(self) -> Indices: ...


def check_options(options: EstimationOptions) -> None:
    if options.residual_limit < 0:
        raise InvalidInputError("options.residual_limit", "it must be above 0, such as 3.")
    if options.robust and options.keep_bad:
        raise InvalidInputError("options", "choose either robust or keep_bad, not both.")


@dataclass(eq=False)
class Search:
    """One snapshot's fits. Measurements are numbered among those that are used."""

    wls: Fitter
    measurements: Measurements
    limit: float
    progress: Progress
    name: Callable[[int], str]

    def __post_init__(self) -> None:
        self.steps = 0
        self.groups: dict[int, Indices] = {}
        """The bad measurements so far, each with its suspect group."""

    def run(self, options: EstimationOptions, known_bad: Sequence[int] = ()) -> BadDataResult:
        """Weighted least squares, repeated until no measurement stands out."""
        used, weight = self.wls.used, np.ones(len(self.wls.used))
        weight[list(known_bad)] = 0
        first = self.refit(weight, rescue=not options.keep_bad)
        initial = None if self.groups or known_bad else first.fit.chi_square
        last = self.drop_bad(first)
        bad = [
            BadMeasurementRow(
                int(used[k]),
                self.measurements.value[used[k]] - last.error[k],
                last.implied_sigma[k],
                last.normalised[k],
                used[group],
            )
            for k, group in (dict.fromkeys(known_bad, used[:0]) | self.groups).items()
        ]
        shown = self.reweight(first) if options.robust else first if options.keep_bad else last
        return BadDataResult(shown.fit, shown, bad, self.steps, initial, last.fit)

    def drop_bad(self, residuals: Residuals) -> Residuals:
        """Drop the worst, and take back once any that only seemed bad beside them."""
        pardoned: set[int] = set()
        while len(self.groups) < max(10, _MOST_DROPPED * len(residuals.error)):
            weight, size = residuals.fit.weight.copy(), abs(residuals.normalised)
            if suspects := residuals.suspects(self.limit):
                self.groups |= suspects
                weight[list(suspects)] = 0
            elif cleared := [k for k in self.groups.keys() - pardoned if size[k] < self.limit]:
                best = min(cleared, key=lambda k: size[k])
                pardoned.add(best)
                del self.groups[best]
                weight[best] = 1
            else:
                break
            residuals = self.refit(weight, residuals.fit.state)
        return residuals

    def reweight(self, residuals: Residuals) -> Residuals:
        """Huber's estimate. The knee follows each residual's own spread, as Schweppe proposed."""
        fit = residuals.fit
        knee = _HUBER_KNEE * fit.sigma * np.sqrt(abs(residuals.redundancy))
        knee[residuals.critical] = np.inf
        for _ in range(_MOST_REWEIGHTINGS):
            weight = (fit.weight > 0) / np.maximum(abs(fit.residual) / knee, 1)
            if (abs(weight - fit.weight) <= _SETTLED * weight).all():
                break
            fit = self._converged(weight, fit.state)
        return Residuals(fit)

    def refit(self, weight: Reals, start: Reals | None = None, rescue: bool = True) -> Residuals:
        return Residuals(self._converged(weight, start, rescue))

    def _converged(self, weight: Reals, start: Reals | None, rescue: bool = True) -> Fit:
        """A wild measurement can stop a fit from converging, yet stand out after one linear
        step."""
        weight, tried = weight.copy(), list[int]()
        while True:
            self.progress(
                1 - 1 / (2 + self.steps / 20), f"Fitting, with {len(self.groups)} dropped"
            )
            fit = self.wls.solve(self.measurements, weight, start)
            self.steps += fit.steps
            if fit.converged:
                return fit
            with np.errstate(all="ignore"):
                linear = Residuals(self.wls.steps(self.measurements, weight, most=1))
                suspects = (
                    self._wild_ammeter(weight) or list(linear.suspects(self.limit).items())[:1]
                )
            tried += [k for k, _ in suspects]
            if not (suspects and rescue) or len(tried) > _MOST_RESCUES:
                raise NoSolutionError(self._divergence(tried))
            self.groups.update(suspects)
            weight[tried] = 0

    def _wild_ammeter(self, weight: Reals) -> list[tuple[int, Indices]]:
        """The linear step leaves out currents, so hold them against a fit of the rest."""
        ammeters = self.wls.ammeters()
        if not len(ammeters := ammeters[weight[ammeters] > 0]):
            return []
        rest = weight.copy()
        rest[ammeters] = 0
        if not (fit := self.wls.solve(self.measurements, rest)).converged:
            return []
        size = abs(Residuals(fit).normalised[ammeters])
        return [(int(ammeters[size.argmax()]), ammeters[:0])] if size.max() > self.limit else []

    def _divergence(self, suspects: list[int]) -> str:
        """With no suspect to name, name the measurements that are furthest from a network at
        rest."""
        text = "The estimate does not converge: no state of this network gives these measurements."
        which = "These fit the others worst"
        if not suspects:
            value = self.measurements.value[self.wls.used]
            suspects, which = np.argsort(-abs(value))[:3].tolist(), "These are the largest"
        names = listed((self.name(int(self.wls.used[k])) for k in suspects), 3)
        return (
            f"{text} {which}: {names}. Check their units and signs (a load is a negative "
            "injection), and that the network's switches and impedances are right."
        )
