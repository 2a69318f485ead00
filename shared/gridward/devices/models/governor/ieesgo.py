"""Steam turbine with a reheater: the IEEE's standard governor of 1973, as PSS/E's IEESGO.

k1 is the inverse of the droop, with lags t1 and t3 and a lead t2. t4, t5 and t6 are the lags of
the steam chest, the reheater and the crossover. The share k2 passes the reheater, and k3 of that
the crossover.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import NotNegative, Number, Seconds
from gridward.devices.models.governor import Governor
from gridward.devices.signals import Signal


class IEESGO(Governor):
    t1: Seconds
    t2: Seconds
    t3: Seconds
    t4: Seconds
    t5: Seconds
    t6: Seconds
    k1: NotNegative
    k2: Number
    k3: Number
    pmax: Number
    pmin: Number

    def power(self, d: Device, overspeed: Signal, pm0: Signal) -> Signal:
        demand = d.input("pref", pm0)
        if self.k1:
            lags = self.t1 + self.t3, self.t1 * self.t3
            demand -= self.k1 * d.second_order("droop", overspeed, (self.t2, Signal(0.0)), lags)
        chest = d.lag("chest", d.limit("valve", demand, (self.pmin, self.pmax)), self.t4)
        reheater = d.lag("reheater", self.k2 * chest, self.t5)
        crossover = d.lag("crossover", self.k3 * reheater, self.t6)
        return (1 - self.k2) * chest + (1 - self.k3) * reheater + crossover
