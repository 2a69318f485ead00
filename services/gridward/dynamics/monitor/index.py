"""From phasors to the impedance stability index, the transfer margin and the trip."""

from math import inf, isfinite

from gridward.dynamics.monitor.least_squares import LeastSquares
from gridward.dynamics.monitor.screening import Screen
from gridward.dynamics.monitor.thevenin import Estimate, Estimator, Sample
from gridward.dynamics.monitor.two_point import TwoPoint
from gridward.errors import InvalidInputError
from gridward.messages import with_defaults
from gridward.v1 import monitor_pb2 as api
from gridward.voltage.transfer import nearest_collapse

_DEFAULTS = api.MonitorSettings(
    estimator=api.THEVENIN_ESTIMATOR_LEAST_SQUARES,
    reference=api.ANGLE_REFERENCE_ABSOLUTE,
    trip_isi=0.3,  # 1 - sin(44.42 degrees), from the rule of loading a line to 70% of its limit.
    hold_s=0.5,
    base_mva=100,
    period_s=0.02,
    least_di_pu=0.001,
    most_dv_pu=0.0001,
)
_HIGHEST = {"trip_isi": 1, "trip_vm_pu": 2}
_LONG_GAP_S, _LONG_GAP_IN_INTERVALS = 5, 5
_LEAST_PU = 1e-9


def completed(given: api.MonitorSettings, place: str = "settings") -> api.MonitorSettings:
    numbers = {field.name: value for field, value in given.ListFields() if isinstance(value, float)}
    for name, value in numbers.items():
        highest = _HIGHEST.get(name, 1e9)
        if not 0 <= value < highest:
            cause = f"is {value:g}; it must be from 0 to below {highest:,.0f}."
            raise InvalidInputError(f"{place}.{name}", cause)
    return with_defaults(given, _DEFAULTS)


class Monitor:
    """Its memory does not grow with the samples that it has seen."""

    def __init__(self, settings: api.MonitorSettings) -> None:
        self.settings = settings = completed(settings)
        absolute = settings.reference != api.ANGLE_REFERENCE_LOCAL
        self._estimator: Estimator = (
            TwoPoint(settings, absolute)
            if settings.estimator == api.THEVENIN_ESTIMATOR_TWO_POINT
            else LeastSquares(absolute)
        )
        self._screen = Screen()
        self.counts = self._screen.counts
        self.trip_s: float | None = None
        self._last_s, self._low_for_s = -inf, -inf
        self._last_known = 0j

    def read(self, time_s: float, vm: float, va: float, im: float, ia: float) -> api.MonitorReading:
        """Angles are in degrees, and the current is toward the load."""
        reading = api.MonitorReading(time_s=time_s if isfinite(time_s) else None)
        if sample := self._screen.admit(time_s, vm, va, im, ia):
            elapsed, self._last_s = time_s - self._last_s, time_s
            long_gap_s = max(_LONG_GAP_S, _LONG_GAP_IN_INTERVALS * self._screen.interval_s)
            if not 0 < elapsed <= long_gap_s:
                self._estimator.restart()
                self._last_known = 0j
            self._describe(reading, sample, self._estimate(sample))
            self._judge(reading, elapsed)
        reading.trip = self.trip_s is not None
        return reading

    def _estimate(self, sample: Sample) -> Estimate | None:
        """Losing a line only raises the impedance, so even an old one can show danger."""
        if estimate := self._estimator.take(sample):
            self._last_known = estimate.impedance
        elif 1 - abs(self._last_known) * sample.admittance < self.settings.trip_isi:
            return Estimate(self._last_known)
        return estimate

    def _describe(self, to: api.MonitorReading, sample: Sample, estimate: Estimate | None) -> None:
        base, power = self.settings.base_mva, sample.vm * sample.current.conjugate()
        to.vm_pu, to.p_mw, to.q_mvar = sample.vm, base * power.real, base * power.imag
        if estimate is None:
            return
        impedance, emf = estimate.impedance, sample.emf(estimate.impedance)
        to.isi = 1 - abs(impedance) * sample.admittance
        to.z_thevenin_pu, to.e_thevenin_pu = abs(impedance), emf
        to.r_thevenin_pu, to.x_thevenin_pu = impedance.real, impedance.imag
        if estimate.sigma is not None:
            to.isi_sigma = estimate.sigma * sample.admittance
        if min(abs(impedance), emf) > _LEAST_PU:
            collapse = nearest_collapse(emf, impedance, power)
            to.margin_mva = base * abs(collapse - power) * (to.isi > 0)
            to.collapse_p_mw, to.collapse_q_mvar = base * collapse.real, base * collapse.imag

    def _judge(self, reading: api.MonitorReading, elapsed: float) -> None:
        """Only time that was seen counts toward the hold, and a gap as long as it starts anew."""
        settings, seen_s = self.settings, 1.5 * self._screen.interval_s
        if settings.trip_vm_pu:
            low = reading.vm_pu < settings.trip_vm_pu
        else:
            low = reading.HasField("isi") and reading.isi < settings.trip_isi
        if not low:
            self._low_for_s = -inf
        elif self._low_for_s >= 0 and 0 < elapsed <= max(settings.hold_s, seen_s):
            self._low_for_s += elapsed if elapsed <= seen_s else self._screen.interval_s
        else:
            self._low_for_s = 0
        if self.trip_s is None and self._low_for_s > settings.hold_s - 1e-9:
            self.trip_s = reading.time_s
