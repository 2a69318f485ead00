"""What an estimator takes and gives. Seen from the meter, the source side is `E = V + Z I`."""

from typing import NamedTuple, Protocol


class Sample(NamedTuple):
    """Turned so that its voltage is real."""

    time_s: float
    vm: float
    current: complex
    angle: float
    """The voltage's own angle, in radians."""

    def emf(self, impedance: complex) -> float:
        return abs(self.vm + impedance * self.current)

    @property
    def admittance(self) -> float:
        """One over the load side's apparent impedance."""
        return abs(self.current) / self.vm


class Estimate(NamedTuple):
    impedance: complex
    sigma: float | None = None
    """The standard deviation of its size, if the estimator knows it."""


class Estimator(Protocol):
    def take(self, sample: Sample) -> Estimate | None:
        """Samples come in order of time. None means that the impedance is not known."""

    def restart(self) -> None:
        """Forget the samples so far."""
