"""The torque controller: WECC's WTGTRQ_A.

The points (p, spd) give the speed that is wanted at each power, after the lags tp and twref. kpp
and kip set the torque, between temin and temax. They freeze in a voltage dip.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Flag, Model, NotNegative, Number, Positive, Role, Seconds
from gridward.devices.signals import Signal, interpolated, maximum


class WTTQA1(Model):
    role = Role.TORQUE_CONTROL

    tflag: Flag
    """1 controls the power, and 0 the speed."""
    kpp: NotNegative
    kip: NotNegative
    tp: Seconds
    twref: Seconds
    temax: Number
    temin: Number
    p1: Number
    spd1: Positive
    p2: Number
    spd2: Number
    p3: Number
    spd3: Number
    p4: Number
    spd4: Number
    trate: NotNegative
    """The turbines' rating in MW, which is the base of the rest; 0 for the generator's."""

    def equations(self, d: Device) -> None:
        pext, normal = d.read("pext"), d.read("normal")
        rating = self.trate / (d.base * d.system_mva) if self.trate else Signal(1.0)
        pe, pref0 = d.lag("pe", d.read("pe"), self.tp), d.input("pref0", pext)
        powers, speeds = (
            (self.p1, self.p2, self.p3, self.p4),
            (self.spd1, self.spd2, self.spd3, self.spd4),
        )
        best = interpolated(pe / rating, list(zip(powers, speeds, strict=True)))
        wanted = d.lag("wanted_speed", best, self.twref)
        speed = d.input("wg", wanted)
        d.output("wref", wanted)
        error = speed - wanted
        if self.tflag:
            error = (pref0 - pe + (pe - pref0).at_rest) / (rating * maximum(speed, 0.1))
        start, limits = (pext / (rating * speed)).at_rest, (self.temin, self.temax)
        torque = d.pi("torque", error, (self.kpp, self.kip), start, limits, normal)
        d.drive(pext, torque * speed * rating)
