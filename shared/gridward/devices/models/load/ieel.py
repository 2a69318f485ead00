"""The IEEE's static load, as PSS/E's IEELBL and its kin for areas, zones and all loads.

    P = P0 (a1 V^n1 + a2 V^n2 + a3 V^n3) (1 + a7 df)
    Q = Q0 (a4 V^n4 + a5 V^n5 + a6 V^n6) (1 + a8 df)

V and the frequency's deviation df are in pu. P0 and Q0 are such that it starts at its demand.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Number
from gridward.devices.models.load import LoadModel, as_impedance, constant_current, floored
from gridward.devices.signals import Phasor, Signal, power


class IEELBL(LoadModel):
    a1: Number
    a2: Number
    a3: Number
    a4: Number
    a5: Number
    a6: Number
    a7: Number
    a8: Number
    n1: Number
    n2: Number
    n3: Number
    n4: Number
    n5: Number
    n6: Number

    def current(self, d: Device, demand: Phasor) -> Phasor:
        p = demand.re * _admittance(d, (self.a1, self.n1), (self.a2, self.n2), (self.a3, self.n3))
        q = demand.im * _admittance(d, (self.a4, self.n4), (self.a5, self.n5), (self.a6, self.n6))
        if self.a7**2 + self.a8**2:
            deviation = d.frequency_of("meter", d.v)
            p, q = p * (1 + self.a7 * deviation), q * (1 + self.a8 * deviation)
        return as_impedance(d, Phasor(p, q))


def _admittance(d: Device, *terms: tuple[Signal, Signal]) -> Signal:
    """Over that at the start. With no terms at all, the load is a constant impedance."""
    total = Signal(0.0)
    if not sum((share**2 for share, _ in terms), total):
        return Signal(1.0)
    for share, exponent in terms:
        if not share:
            continue
        if exponent < 1:
            total += share * power(floored(d), exponent - 2)
        elif exponent < 2:
            total += share * power(floored(d, 1e-3), exponent - 1) * constant_current(d)
        else:
            total += share * power(floored(d, 1e-3), exponent - 2)
    d.require(total**2 > 1e-12, "its terms add up to nothing at the starting voltage.")
    return total / total.at_rest
