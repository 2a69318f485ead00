"""The rotor's aerodynamics at a constant wind: WECC's WTGAR_A.

Pm = Pm0 - ka pitch (pitch - theta0), where theta0 is the starting pitch.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, NotNegative, Number, Role


class WTARA1(Model):
    role = Role.AERODYNAMICS

    ka: NotNegative
    theta0: Number

    def equations(self, d: Device) -> None:
        d.read("wt")  # The power is that of a drive train, and not of a synchronous machine.
        pm, pitch = d.read("pm"), d.input("pitch", self.theta0)
        d.drive(pm, pm.at_rest - self.ka * pitch * (pitch - self.theta0))
