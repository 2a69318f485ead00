"""Static exciter with a compound source: type ST3A of IEEE Std 421.5.

km, tm and kg are the gain, lag and feedback of its inner loop on the field voltage.
"""

from gridward.devices.blocks import NO_LIMIT, Device
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.exciter import Exciter, bridge_voltage, voltage_error
from gridward.devices.signals import Signal, minimum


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
        source = bridge_voltage(d, self.kp, self.ki, self.kc, self.xl, self.thetap_deg)
        vb = minimum(source, self.vbmax)
        firing = d.state("firing", efd0 / vb)
        efd = vb * firing
        vg = d.limit("vg", self.kg * efd, (-NO_LIMIT, self.vgmax))

        error = voltage_error(d, self.tr, at_rest=(firing / self.km + vg) / self.ka)
        error = d.limit("vi", error, (self.vimin, self.vimax))
        error = d.lead_lag("lead_lag", error, self.tc, self.tb)
        vr = d.lag("vr", self.ka * error, self.ta, (self.vrmin, self.vrmax))
        d.follow(firing, self.km * (vr - vg), self.tm, (self.vmmin, self.vmmax))
        return efd
