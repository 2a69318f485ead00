"""The textbook's static exciter: a voltage transducer, a gain, and limits emin and emax."""

from gridward.devices.blocks import Device
from gridward.devices.model import Number, Positive, Seconds
from gridward.devices.models.exciter import Exciter, voltage_error
from gridward.devices.signals import Signal


class STATICEXC(Exciter):
    tr: Seconds
    ka: Positive
    emin: Number
    emax: Number

    def field_voltage(self, d: Device, efd0: Signal) -> Signal:
        error = voltage_error(d, self.tr, at_rest=efd0 / self.ka)
        return d.limit("efd", self.ka * error, (self.emin, self.emax))
