"""The frequency of each island's centre of inertia: its extremes, and where it is heading."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.v1.dynamics_pb2 import StabilityOutcome

_LONGEST_SPAN_S = 2.0  # Of each of the three spans over which a trend is averaged.


class Trend(NamedTuple):
    """A frequency that is moving away from nominal at the end of a run."""

    hz: float
    hz_per_s: float
    slowing: float
    """Its rate of change dies away with this constant, in 1/s; 0 if it does not."""

    def after(self, seconds: float) -> float:
        if self.slowing:
            seconds = -np.expm1(-self.slowing * seconds) / self.slowing
        return self.hz + self.hz_per_s * seconds


class FrequencyMeter:
    """An island is given as the places of its machines in `inertia`."""

    def __init__(self, inertia: Reals, nominal_hz: float, window_s: float) -> None:
        self._inertia, self._nominal_hz, self._window_s = inertia, nominal_hz, window_s
        self._history: dict[bytes, tuple[Reals, Reals]] = {}
        self._times, self._speeds = np.zeros(1), np.ones((1, len(inertia)))

    def hertz(self, speed: Reals, island: Indices) -> Reals:
        inertia = self._inertia[island]
        return np.asarray(speed[:, island] @ (inertia * (self._nominal_hz / inertia.sum())))

    def follow(
        self, times: Reals, speed: Reals, islands: Sequence[Indices], outcome: StabilityOutcome
    ) -> None:
        """Take the next rows, and bring the outcome's extremes up to date."""
        window, history = self._window_s, {}
        for island in (island for island in islands if self._inertia[island].any()):
            key, hz = island.tobytes(), self.hertz(speed, island)
            past = self._history.get(key) or (self._times, self.hertz(self._speeds, island))
            known_times, known = np.append(past[0], times), np.append(past[1], hz)
            rocof = (hz - np.interp(times - window, known_times, known)) / window
            if not outcome.HasField("nadir_time_s") or hz.min() < outcome.frequency_nadir_hz:
                outcome.frequency_nadir_hz, outcome.nadir_time_s = hz.min(), times[hz.argmin()]
            outcome.frequency_peak_hz = max(outcome.frequency_peak_hz, hz.max())
            steepest = rocof[np.abs(rocof).argmax()]
            outcome.rocof_hz_per_s = max(outcome.rocof_hz_per_s, steepest, key=abs)
            kept = _last(known_times, max(window, 3 * _LONGEST_SPAN_S))
            history[key] = known_times[kept], known[kept]
        self._history = history
        # An island that forms later takes its past from the speeds of its machines.
        if times[-1] - times[0] < window:
            times, speed = np.append(self._times, times), np.vstack([self._speeds, speed])
        kept = _last(times, window)
        self._times, self._speeds = times[kept].copy(), speed[kept].copy()

    def trends(self, islands: Sequence[Indices], calm_s: float) -> Iterator[tuple[Indices, Trend]]:
        """From three means over the `calm_s` since the last event, which smooth the swings out."""
        for island in islands:
            times, hz = self._history[island.tobytes()]
            span = min(calm_s / 4, _LONGEST_SPAN_S, (times[-1] - times[0]) / 3)
            if span <= 0:
                continue
            at = times[-1] - span * (3 - (np.arange(300) + 0.5) / 100)
            means = np.interp(at, times, hz).reshape(3, -1).mean(axis=1)
            earlier, later = np.diff(means)
            if min(earlier * later, (means[0] - self._nominal_hz) * later) > 0:
                slowing = max(np.log(earlier / later), 0) / span
                yield island, Trend(hz[-1], later / span * np.exp(-slowing * span), slowing)


def _last(times: Reals, seconds: float) -> slice:
    return slice(max(int(np.searchsorted(times, times[-1] - seconds)) - 1, 0), None)
