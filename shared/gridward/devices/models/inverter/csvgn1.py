"""Static var compensator, a fixed capacitor and a controlled reactor: PSS/E's CSVGN1.

It is a generator whose base is the reactor's rating. k is its gain, t1 and t2 are leads, t3 and t4
lags, and t5 the thyristors' lag, in s. vmin and vmax limit the regulator, in pu.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, NotNegative, Number, Positive, Role, Seconds
from gridward.devices.signals import Phasor


class CSVGN1(Model):
    role = Role.MACHINE

    k: Positive
    t1: Seconds
    t2: Seconds
    t3: Seconds
    t4: Seconds
    t5: Seconds
    rmin: NotNegative
    """The reactor's least, in Mvar."""
    vmax: Number
    vmin: Number
    cbase: Number
    """The capacitor, in Mvar."""

    def equations(self, d: Device) -> None:
        mvar, admittance = d.base * d.system_mva, d.power_at_rest / d.vm_at_rest**2
        capacitor = self.cbase / mvar
        start = (capacitor - admittance.im) / self.k
        error = d.vm - d.input("vref", d.vm - start) - d.input("vs", 0)
        demand = d.lead_lag("lead_1", self.k * error, self.t1, self.t3)
        demand = d.lead_lag("lead_2", demand, self.t2, self.t4, (self.vmin, self.vmax))
        reactor = d.lag("reactor", demand, self.t5, (self.rmin / mvar, 1))
        d.inject(d.v * Phasor(admittance.re, reactor - capacitor))
