"""Exciters with a DC commutator machine. They differ only in details of one diagram."""

from typing import ClassVar

from gridward.devices.blocks import NO_LIMIT, Device
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.exciter import Exciter, voltage_error
from gridward.devices.signals import Signal, maximum


class _Regulator(Exciter):
    tr: Seconds
    ka: Positive
    ta: Seconds


class _LeadLag(_Regulator):
    tb: Seconds
    tc: Seconds


class _DcMachine(_Regulator):
    vrmax: Number
    """0 asks for the ceiling that just holds Efd at e2."""
    vrmin: Number
    ke: Number
    """0 asks for the value that starts the regulator at zero, as on a self-excited machine."""
    te: Seconds
    kf: NotNegative
    tf: Seconds
    switch: Number
    """Unused."""
    e1: NotNegative
    se1: NotNegative
    e2: NotNegative
    se2: NotNegative

    bus_fed: ClassVar[bool] = False
    """Whether the regulator's limits fall with the terminal voltage."""
    never_negative: ClassVar[bool] = False

    def compensated(self, d: Device, error: Signal) -> Signal:
        return error

    def field_voltage(self, d: Device, efd0: Signal) -> Signal:
        efd = d.state("efd", efd0)
        saturated = d.saturation(efd, (self.e1, self.se1), (self.e2, self.se2))
        field_current = (self.ke or -saturated.at_rest / efd0) * efd + saturated
        error = voltage_error(d, self.tr, at_rest=field_current / self.ka)
        error = self.compensated(d, error - d.washout("feedback", efd, self.kf, self.tf))
        low, high = self.vrmin, self.vrmax
        if not high:
            high = (self.se2 + maximum(self.ke, 0)) * self.e2
            low = -high
            d.require(high, "vrmax is 0, and there is no saturation point to derive it from.")
        supply = d.vm if self.bus_fed else 1.0
        vr = d.lag("vr", self.ka * error, self.ta, (low * supply, high * supply))
        d.integrate(
            efd, vr - field_current, self.te, (0, NO_LIMIT) if self.never_negative else None
        )
        return efd


class IEEET1(_DcMachine):
    """Type 1 of 1968."""


class IEEEX1(_DcMachine, _LeadLag):
    """Type DC1 of 1981."""

    def compensated(self, d: Device, error: Signal) -> Signal:
        return d.lead_lag("lead_lag", error, self.tc, self.tb)


class EXDC2(IEEEX1):
    """Type DC2 of 1981. The exciter is on the machine's shaft, so its output follows the speed."""

    def field_voltage(self, d: Device, efd0: Signal) -> Signal:
        return super().field_voltage(d, efd0) * d.read("speed")


class ESDC1A(IEEEX1):
    """Type DC1A of IEEE Std 421.5."""

    never_negative = True


class ESDC2A(ESDC1A):
    """Type DC2A of IEEE Std 421.5."""

    bus_fed = True
