"""Load shedding in three stages: PSS/E's LDSHBL and LVSHBL, and their kin for groups of loads.

Each stage has a threshold, a pickup time, and the fraction of the starting load that it sheds. tb
is the breaker's time.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Fraction, Model, NotNegative, Reference, Role
from gridward.devices.models.relay import measured_hz, operates
from gridward.devices.signals import Signal

_Stage = tuple[Signal, Signal, Signal]


class LDSHBL(Model):
    """On low frequency, with thresholds in Hz."""

    role = Role.LOAD_RELAY

    f1: NotNegative
    t1: NotNegative
    frac1: Fraction
    f2: NotNegative
    t2: NotNegative
    frac2: Fraction
    f3: NotNegative
    t3: NotNegative
    frac3: Fraction
    tb: NotNegative

    def equations(self, d: Device) -> None:
        first, second = (self.f1, self.t1, self.frac1), (self.f2, self.t2, self.frac2)
        stages = first, second, (self.f3, self.t3, self.frac3)
        _shed(d, measured_hz(d, d.v), stages, self.tb, "under-frequency")


class LVSHBL(Model):
    """On low voltage, with thresholds in pu."""

    role = Role.LOAD_RELAY

    bus: Reference
    """Where it measures; empty for the load's own bus."""
    v1: NotNegative
    t1: NotNegative
    frac1: Fraction
    v2: NotNegative
    t2: NotNegative
    frac2: Fraction
    v3: NotNegative
    t3: NotNegative
    frac3: Fraction
    tb: NotNegative

    def equations(self, d: Device) -> None:
        first, second = (self.v1, self.t1, self.frac1), (self.v2, self.t2, self.frac2)
        stages = first, second, (self.v3, self.t3, self.frac3)
        _shed(d, abs(d.voltage_at(self.bus)), stages, self.tb, "under-voltage")


def _shed(d: Device, measured: Signal, stages: tuple[_Stage, ...], tb: Signal, why: str) -> None:
    for k, (threshold, pickup_s, share) in enumerate(stages, 1):
        if share:
            low = (measured < threshold) * d.read("online")
            d.shed(operates(d, f"stage_{k}", low, pickup_s, tb), share, why)
