"""Count and pass over the samples that cannot be trusted."""

from cmath import rect
from math import inf, radians

from gridward.dynamics.monitor.thevenin import Sample
from gridward.v1.monitor_pb2 import SampleCounts

_ZERO_PU, _ABSURD_PU, _ABSURD_DEG, _ABSURD_S = 1e-6, 1e6, 1e12, 1e12
_SAME_TIME_S = 1e-7
_GAP_IN_INTERVALS = 1.75
_RESET_AFTER = 10
"""This many earlier times that rise in a row mean that the clock was set back."""


class Screen:
    def __init__(self) -> None:
        self.counts = SampleCounts()
        self.interval_s = inf
        """The usual time between samples."""
        self._latest_s = self._earlier_s = -inf
        self._earlier = 0

    def admit(self, time_s: float, vm: float, va: float, im: float, ia: float) -> Sample | None:
        """Angles are in degrees. Times rise from sample to sample, unless the clock was reset."""
        counts = self.counts
        counts.samples += 1
        if not abs(time_s) < _ABSURD_S:
            counts.invalid += 1
        elif self._is_next(time_s):
            sizes = _ZERO_PU < vm < _ABSURD_PU and 0 <= im < _ABSURD_PU
            if sizes and im < _ZERO_PU:  # Whatever its angle.
                counts.zero_current += 1
            elif sizes and abs(va) + abs(ia) < _ABSURD_DEG:
                return Sample(time_s, vm, rect(im, radians(ia - va)), radians(va))
            else:
                counts.invalid += 1
        return None

    def _is_next(self, time_s: float) -> bool:
        elapsed = time_s - self._latest_s
        if abs(elapsed) < _SAME_TIME_S:
            self.counts.repeated += 1
            return False
        if elapsed < 0:
            self._earlier = self._earlier + 1 if time_s > self._earlier_s else 1
            self._earlier_s = time_s
            if self._earlier <= _RESET_AFTER:
                self.counts.backward += 1
                return False
        elif elapsed < inf:
            longest = _GAP_IN_INTERVALS * self.interval_s
            self.counts.gaps += elapsed > longest
            usual = self.interval_s if longest < inf else elapsed
            self.interval_s = 0.9 * usual + 0.1 * min(elapsed, longest)
        self._latest_s, self._earlier = time_s, 0
        return True
