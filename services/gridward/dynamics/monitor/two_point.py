"""The published estimator: `Z = -dV / dI`, between a stored sample and a new one."""

from cmath import rect
from math import remainder, tau

from gridward.dynamics.monitor.thevenin import Estimate, Sample
from gridward.v1.monitor_pb2 import MonitorSettings

_STILL = 1e-3
"""The load stands still if its current moves by less than this share of e1 in one sample."""
_EARLY = 0.9  # A sample's clock may jitter.


class TwoPoint:
    def __init__(self, settings: MonitorSettings, absolute: bool) -> None:
        self._least_di, self._most_dv = settings.least_di_pu, settings.most_dv_pu
        self._period_s, self._absolute = settings.period_s, absolute
        self._rotation = 0.0
        """Of all phasors together, in radians a second, as last seen while the load stood still."""
        self.restart()

    def restart(self) -> None:
        self._stored: Sample | None = None
        self._last: Sample | None = None
        self._estimate: Estimate | None = None

    def take(self, sample: Sample) -> Estimate | None:
        stored, last = self._stored, self._last
        if stored is None or last is None:
            self._stored = self._last = sample
            return None
        if (elapsed := sample.time_s - last.time_s) < _EARLY * self._period_s:
            return self._estimate
        self._last = sample
        if abs(sample.current - last.current) < _STILL * self._least_di:
            self._rotation = remainder(sample.angle - last.angle, tau) / elapsed
        turned = sample.angle - stored.angle - self._rotation * (sample.time_s - stored.time_s)
        turn = rect(1, turned) if self._absolute else 1
        dv, di = sample.vm * turn - stored.vm, sample.current * turn - stored.current
        if abs(dv) >= self._most_dv:  # The network has changed.
            self._stored = sample
        elif abs(di) > self._least_di:
            self._stored, self._estimate = sample, Estimate(-dv / di)
        return self._estimate
