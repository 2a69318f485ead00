"""Static exciter with a PI regulator and a compound source: type ST4B of IEEE Std 421.5.

kpr and kir are the gains of the voltage regulator. kpm and kim are those of the inner loop on the
field voltage, whose feedback is kg.
"""

from gridward.devices.blocks import Device, steady_error
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.exciter import Exciter, bridge_voltage, voltage_error
from gridward.devices.signals import Signal, minimum


class ESST4B(Exciter):
    tr: Seconds
    kpr: NotNegative
    kir: NotNegative
    vrmax: Number
    vrmin: Number
    ta: Seconds
    kpm: NotNegative
    kim: NotNegative
    vmmax: Number
    vmmin: Number
    kg: NotNegative
    kp: NotNegative
    ki: NotNegative
    vbmax: Positive
    kc: NotNegative
    xl: NotNegative
    thetap_deg: Number

    def field_voltage(self, d: Device, efd0: Signal) -> Signal:
        outer, inner = (self.kpr, self.kir), (self.kpm, self.kim)
        source = bridge_voltage(d, self.kp, self.ki, self.kc, self.xl, self.thetap_deg)
        vb, vg = minimum(source, self.vbmax), self.kg * d.read("efd")
        firing = (efd0 / vb).at_rest
        demand = steady_error(firing, inner) + vg.at_rest
        error = voltage_error(d, self.tr, at_rest=steady_error(demand, outer))
        vr = d.pi("vr", error, outer, demand, (self.vrmin, self.vrmax))
        error = d.lag("va", vr, self.ta) - vg
        return vb * d.pi("firing", error, inner, firing, (self.vmmin, self.vmmax))
