"""Steam turbine with a reheater: PSS/E's TGOV1.

r is the droop, t1 the valve's lag, and vmax and vmin its limits. t2 / t3 is the high-pressure
share, t3 the reheater's lag, and dt the turbine's damping.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Number, Positive, Seconds
from gridward.devices.models.governor import Governor
from gridward.devices.signals import Signal


class TGOV1(Governor):
    r: Positive
    t1: Seconds
    vmax: Number
    vmin: Number
    t2: Seconds
    t3: Seconds
    dt: Number

    def power(self, d: Device, overspeed: Signal, pm0: Signal) -> Signal:
        demand = d.input("pref", pm0) - overspeed / self.r
        valve = d.lag("valve", demand, self.t1, (self.vmin, self.vmax))
        return d.lead_lag("reheater", valve, self.t2, self.t3) - self.dt * overspeed
