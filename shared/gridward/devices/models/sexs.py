"""Simplified excitation system."""

from gridward.devices.blocks import Device
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.exciter import Exciter, voltage_error
from gridward.devices.signals import Signal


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
