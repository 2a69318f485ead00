"""Simplified exciters of PSS/E's Model Library: a lead-lag, then a gain k with a lag te.

emin and emax limit its output.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Flag, NotNegative, Number, Positive, Seconds
from gridward.devices.models.exciter import Exciter, voltage_error
from gridward.devices.signals import Signal, where


class SEXS(Exciter):
    ta_over_tb: NotNegative
    tb: Seconds
    k: Positive
    te: Seconds
    emin: Number
    emax: Number

    def field_voltage(self, d: Device, efd0: Signal) -> Signal:
        error = voltage_error(d, 0, at_rest=efd0 / self.k)
        reduced = d.lead_lag("lead_lag", error, self.ta_over_tb * self.tb, self.tb)
        return d.lag("efd", self.k * reduced, self.te, (self.emin, self.emax))


class SCRX(SEXS):
    """A thyristor bridge, which may be unable to carry a negative field current."""

    cswitch: Flag
    """0 if it is fed from the terminals, so that its output falls with their voltage."""
    rc_over_rfd: NotNegative
    """The crowbar's resistance over the field's; 0 if the bridge conducts both ways."""

    def field_voltage(self, d: Device, efd0: Signal) -> Signal:
        supply = Signal(1.0) if self.cswitch else d.vm
        efd = super().field_voltage(d, (efd0 / supply).at_rest) * supply
        if not self.rc_over_rfd:
            return efd
        return where(d.read("ifd") < 0, -self.rc_over_rfd * d.read("ifd"), efd)
