"""Alternator with a diode rectifier: type AC1A."""

from gridward.devices.blocks import NO_LIMIT, Device
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.exciter import Exciter, before_rectifier, rectified, voltage_error
from gridward.devices.signals import Signal


class ESAC1A(Exciter):
    tr: Seconds
    tb: Seconds
    tc: Seconds
    ka: Positive
    ta: Seconds
    vamax: Number
    vamin: Number
    te: Positive
    kf: NotNegative
    tf: Seconds
    kc: NotNegative
    kd: NotNegative
    ke: Number
    e1: NotNegative
    se1: NotNegative
    e2: NotNegative
    se2: NotNegative
    vrmax: Number
    vrmin: Number

    def field_voltage(self, d: Device, efd0: Signal) -> Signal:
        ifd = d.read("ifd")
        ve = d.state("ve", before_rectifier(efd0, self.kc * ifd))
        saturated = d.saturation(ve, (self.e1, self.se1), (self.e2, self.se2))
        vfe = self.ke * ve + saturated + self.kd * ifd
        error = voltage_error(d, self.tr, at_rest=vfe / self.ka)
        error -= d.washout("feedback", vfe, self.kf, self.tf)
        error = d.lead_lag("lead_lag", error, self.tc, self.tb)
        va = d.lag("va", self.ka * error, self.ta, (self.vamin, self.vamax))
        vr = d.limit("vr", va, (self.vrmin, self.vrmax))
        d.integrate(ve, vr - vfe, self.te, (0, NO_LIMIT))
        return rectified(ve, self.kc * ifd)
