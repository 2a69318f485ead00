"""Gas turbine, whose fuel is held back by its exhaust temperature: PSS/E's GAST.

r is the droop. t1, t2 and t3 are the lags of the valve, the fuel and the exhaust. at is the ambient
load limit and kt its gain; vmax and vmin limit the valve, and dturb is the turbine's damping.
"""

from gridward.devices.blocks import NO_LIMIT, Device
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.governor import Governor
from gridward.devices.signals import Signal


class GAST(Governor):
    r: Positive
    t1: Seconds
    t2: Seconds
    t3: Seconds
    at: Number
    kt: NotNegative
    vmax: Number
    vmin: Number
    dturb: Number

    def power(self, d: Device, overspeed: Signal, pm0: Signal) -> Signal:
        fuel = d.state("fuel", pm0)
        allowed = self.at + self.kt * (self.at - d.lag("exhaust", fuel, self.t3))
        demand = d.limit("demand", d.input("pref", pm0) - overspeed / self.r, (-NO_LIMIT, allowed))
        d.follow(fuel, d.lag("valve", demand, self.t1, (self.vmin, self.vmax)), self.t2)
        return fuel - self.dturb * overspeed
