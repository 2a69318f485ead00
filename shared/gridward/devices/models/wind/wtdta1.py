"""The drive train, of two masses or one: WECC's WTGT_A."""

from math import pi

from gridward.devices.blocks import Device
from gridward.devices.model import Fraction, Model, NotNegative, Number, Positive, Role
from gridward.devices.signals import Signal, maximum


class WTDTA1(Model):
    role = Role.DRIVE_TRAIN

    h: Positive
    """The inertia constant of both masses."""
    damp: Number
    htfrac: Fraction
    """The turbine's share of h; 0 for one mass."""
    freq1: NotNegative
    """The shaft's torsional frequency, in Hz."""
    dshaft: Number

    def equations(self, d: Device) -> None:
        pe, controlled = d.read("pe"), d.has("wg")
        generator = d.state("generator", d.read("wg") if controlled else 1)
        pm = d.input("pm", pe)
        braking = _torque(pe, generator) + self.damp * (generator - generator.at_rest)
        if self.htfrac * (1 - self.htfrac) * self.freq1:
            heavy, light = self.h * self.htfrac, self.h * (1 - self.htfrac)
            turbine, twist = d.state("turbine", generator), d.state("shaft_torque", braking)
            stiffness = 2 * heavy * light / self.h * (2 * pi * self.freq1) ** 2
            shaft = twist + self.dshaft * (turbine - generator)
            d.integrate(twist, stiffness * (turbine - generator))
            d.integrate(turbine, _torque(pm, turbine) - shaft, 2 * heavy)
            d.integrate(generator, shaft - braking, 2 * light)
        else:
            turbine = generator
            d.integrate(generator, _torque(pm, generator) - braking, 2 * self.h)
        d.output("wt", turbine)
        if controlled:
            d.drive(d.read("wg"), generator)
            return
        d.output("wg", generator)
        if d.has("speed_ratio"):
            d.drive(d.read("speed_ratio"), generator)


def _torque(power: Signal, speed: Signal) -> Signal:
    return power / maximum(speed, 0.1)
