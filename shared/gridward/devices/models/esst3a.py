"""Static exciter with a compound source and an inner loop on the field voltage: type ST3A."""

from math import pi

from gridward.devices.blocks import NO_LIMIT, Device
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.exciter import Exciter, rectified, voltage_error
from gridward.devices.signals import Phasor, Signal, minimum


class ESST3A(Exciter):
    tr: Seconds
    vimax: Number
    vimin: Number
    km: Positive
    tc: Seconds
    tb: Seconds
    ka: Positive
    ta: Seconds
    vrmax: Number
    vrmin: Number
    kg: NotNegative
    kp: NotNegative
    ki: NotNegative
    vbmax: Positive
    kc: NotNegative
    xl: NotNegative
    vgmax: Number
    thetap_deg: Number
    tm: Seconds
    vmmax: Number
    vmmin: Number

    def field_voltage(self, d: Device, efd0: Signal) -> Signal:
        i = Phasor(d.read("ir"), d.read("ii"))
        kp = Phasor.unit(self.thetap_deg * (pi / 180)) * self.kp
        ve = abs(kp * d.v + (kp * self.xl + Phasor(self.ki, Signal(0.0))).times_j * i)
        vb = minimum(rectified(ve, self.kc * d.read("ifd")), self.vbmax)
        firing = d.state("firing", efd0 / vb)
        efd = vb * firing
        vg = d.limit("vg", self.kg * efd, (-NO_LIMIT, self.vgmax))

        error = voltage_error(d, self.tr, at_rest=(firing / self.km + vg) / self.ka)
        error = d.limit("vi", error, (self.vimin, self.vimax))
        error = d.lead_lag("lead_lag", error, self.tc, self.tb)
        vr = d.lag("vr", self.ka * error, self.ta, (self.vrmin, self.vrmax))
        d.follow(firing, self.km * (vr - vg), self.tm, (self.vmmin, self.vmmax))
        return efd
