"""The default estimator: a fit over the shortest window that gives the impedance with confidence.

Only the load's own movement tells of the source. When the source moves instead, V and I trace the
load's impedance, and the index would read 0. Such data is kept out by a restart at each step of the
source, and by refusing a fit that no real source could give.
"""

from cmath import phase
from collections.abc import Callable
from math import degrees, inf
from typing import NamedTuple

import numpy as np

from gridward.arrays import Reals
from gridward.dynamics.monitor.fit import CURRENT_IM, CURRENT_RE, VM, fit_absolute, fit_local
from gridward.dynamics.monitor.thevenin import Estimate, Sample
from gridward.dynamics.monitor.window import Window


class _Rules(NamedTuple):
    fit: Callable[[Reals], tuple[complex, float, float]]
    isi_sigma: float
    """The most that is reported."""
    size_sigma: float
    """The same, as a share of the impedance."""
    good: float
    """A fit within this share of those bounds ends the search through the windows."""
    contradiction: float
    """How many deviations apart two fits of one source may be."""
    angles_deg: tuple[float, float]
    highest_emf: float
    """A source that sinks under a load of constant power looks like a nose, with E up to 2 V."""


_ABSOLUTE = _Rules(fit_absolute, 0.008, 0.06, 0.3, 5, (-5, 110), 1.25)
_LOCAL = _Rules(fit_local, 0.15, 0.15, 0.1, 1.5, (-100, 120), inf)
"""Behind a producer's tie is a machine. At its field limit its impedance grows tenfold and turns
within seconds, and it does hide a high voltage."""

_WINDOWS = (8, 16, 32, 64, 128, 256, 512)  # In blocks.
_FITS_A_WINDOW = 16  # Long windows change slowly, so they are fitted less often.
_CREDIBLE = 2
"""The most doubt of a fit that can contradict another."""
_MOST_FAKED = 0.05
_NEAR_NOSE_ISI = 0.25
_MOST_DRIFT = 0.05
_STEP_IN_NOISES, _LEAST_STEP_PU = 8, 1e-4
_NOISE_SAMPLES = 200


class LeastSquares:
    def __init__(self, absolute: bool) -> None:
        self._rules, self._window = _ABSOLUTE if absolute else _LOCAL, Window()
        self._recent: list[Sample] = []
        self._estimate: Estimate | None = None
        self._emf, self._blocks = 0.0, 0
        self._seen, self._voltage_noise, self._current_noise = 0, 0.0, 0.0
        """Mean departures from a line through the two samples before."""

    def restart(self) -> None:
        self._window.clear()
        self._recent, self._estimate = [], None

    def take(self, sample: Sample) -> Estimate | None:
        if len(self._recent) == 2 and self._jumps(sample) and not self._load_moved(sample):
            self.restart()
        self._recent = [*self._recent[-1:], sample]
        if self._window.add(sample):
            self._refit(sample)
        return self._estimate if self._doubt(self._estimate, sample) <= 1 else None

    def _jumps(self, sample: Sample) -> bool:
        """Whether the voltage leaves its course by more than noise. Also tracks that noise."""
        first, second = self._recent
        onward = min((sample.time_s - second.time_s) / (second.time_s - first.time_s), 5)
        voltage = abs(sample.vm - second.vm - onward * (second.vm - first.vm))
        current = abs(sample.current - second.current - onward * (second.current - first.current))
        most = _STEP_IN_NOISES * self._voltage_noise + _LEAST_STEP_PU
        self._seen = min(self._seen + 1, _NOISE_SAMPLES)
        self._voltage_noise += (min(voltage, most) - self._voltage_noise) / self._seen
        if voltage <= most:
            self._current_noise += (current - self._current_noise) / self._seen
        return min(voltage, abs(sample.vm - second.vm)) > most

    def _load_moved(self, sample: Sample) -> bool:
        """Whether a jump fits the known source; or with none known, a source that is not weak."""
        last = self._recent[-1]
        change = abs(sample.vm - last.vm)
        if self._estimate and self._doubt(self._estimate, last) <= 1:
            impedance = self._estimate.impedance
            return abs(sample.emf(impedance) - last.emf(impedance)) < 0.2 * change
        return change * abs(last.current) < 0.5 * last.vm * abs(sample.current - last.current)

    def _refit(self, sample: Sample) -> None:
        """A better estimate replaces the one that is held, and so does one that contradicts it."""
        rows, held, best, good = self._window.rows, self._estimate, None, self._rules.good
        if held and abs(sample.emf(held.impedance) - self._emf) > _MOST_DRIFT * self._emf:
            held = None
        self._blocks += 1
        for length in _WINDOWS:
            if len(rows) < _WINDOWS[0] or self._blocks % max(length // _FITS_A_WINDOW, 1):
                break
            found = self._fit(rows[-length:], sample)
            if self._contradict(found, best, sample):
                break  # The source has changed within this window.
            if self._doubt(best, sample) > _CREDIBLE and self._contradict(found, held, sample):
                held = None
            if self._doubt(found, sample) < self._doubt(best, sample):
                best = found
            if self._doubt(best, sample) < good or length >= len(rows):
                break
        self._estimate = held
        if best and self._doubt(best, sample) <= max(self._doubt(held, sample), good):
            self._estimate, self._emf = best, sample.emf(best.impedance)

    def _fit(self, rows: Reals, sample: Sample) -> Estimate | None:
        impedance, sigma, faked = self._rules.fit(rows)
        lowest, highest = self._rules.angles_deg
        if not (sigma < abs(impedance) and lowest < degrees(phase(impedance)) < highest):
            return None
        if sample.emf(impedance) > self._rules.highest_emf:
            lightest = (np.hypot(rows[:, CURRENT_RE], rows[:, CURRENT_IM]) / rows[:, VM]).min()
            if 1 - abs(impedance) * lightest < _NEAR_NOSE_ISI:
                return None
        # Noise in the current looks like movement. It is no more than the residuals leave room for.
        noisy = faked * (self._current_noise / 3) ** 2
        if min(noisy, 2 * len(rows) * (sigma / abs(impedance)) ** 2) > _MOST_FAKED:
            return None
        return Estimate(impedance, sigma)

    def _doubt(self, estimate: Estimate | None, sample: Sample) -> float:
        """Up to 1 for an estimate that is good enough to report at this load."""
        if estimate is None or estimate.sigma is None:
            return inf
        of_size = self._rules.size_sigma * abs(estimate.impedance)
        return estimate.sigma * max(sample.admittance / self._rules.isi_sigma, 1 / of_size)

    def _contradict(self, first: Estimate | None, second: Estimate | None, sample: Sample) -> bool:
        if (
            not (first and second)
            or max(self._doubt(e, sample) for e in (first, second)) > _CREDIBLE
        ):
            return False
        apart = abs(abs(first.impedance) - abs(second.impedance))
        return apart > self._rules.contradiction * ((first.sigma or 0) + (second.sigma or 0))
