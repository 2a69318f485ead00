"""Steam turbine of up to four stages, on one shaft or two."""

from gridward.devices.blocks import Device
from gridward.devices.model import NotNegative, Number, Positive, Reference, Seconds
from gridward.devices.models.governor import Governor
from gridward.devices.signals import Signal, clip


class IEEEG1(Governor):
    """The odd fractions k1 to k7 drive its own machine, and the even ones a second machine."""

    second_bus: Reference
    second_id: Reference
    k: NotNegative
    t1: Seconds
    t2: Seconds
    t3: Positive
    uo: NotNegative
    uc: Number
    pmax: Number
    pmin: Number
    t4: Seconds
    k1: Number
    k2: Number
    t5: Seconds
    k3: Number
    k4: Number
    t6: Seconds
    k5: Number
    k6: Number
    t7: Seconds
    k7: Number
    k8: Number

    def power(self, d: Device, overspeed: Signal, pm0: Signal) -> Signal:
        valve = d.state("valve", pm0 / (self.k1 + self.k3 + self.k5 + self.k7))
        droop = self.k * d.lead_lag("lead_lag", overspeed, self.t2, self.t1)
        opening = (d.input("pref", valve) - droop - valve) / self.t3
        d.integrate(valve, clip(opening, self.uc, self.uo), limits=(self.pmin, self.pmax))
        chest = d.lag("chest", valve, self.t4)
        reheater = d.lag("reheater", chest, self.t5)
        crossover = d.lag("crossover", reheater, self.t6)
        last = d.lag("last_stage", crossover, self.t7)
        second = self.k2 * chest + self.k4 * reheater + self.k6 * crossover + self.k8 * last
        if self.second_bus:
            pm, base = d.port_of(self.second_bus, self.second_id, "pm")
            d.require(second, "it names a second machine, but gives it no power.")
            scale = (pm * base / second).at_rest
            text = "its even fractions are scaled to give the second machine's starting power."
            d.remark((scale - 1) ** 2 > 1e-6, text)
            d.drive(pm, second * (scale / base))
        else:
            d.remark(second, "it names no second machine, so its even fractions are unused.")
        return self.k1 * chest + self.k3 * reheater + self.k5 * crossover + self.k7 * last
