"""Loads. Their powers are on the system's base."""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, Role
from gridward.devices.signals import Phasor

# No load can keep its power or current down to zero volts. Below these it is an impedance.
POWER_FLOOR_PU = 0.7
CURRENT_FLOOR_PU = 0.5


class LoadModel(Model):
    """Its ports "p" and "q" are its demand at the starting voltage, which events may change."""

    role = Role.LOAD

    def current(self, d: Device, demand: Phasor) -> Phasor:
        """What it draws, on the system's base."""
        raise NotImplementedError

    def equations(self, d: Device) -> None:
        start = d.power_at_rest
        d.inject(self.current(d, Phasor(d.input("p", start.re), d.input("q", start.im))))


class ImpedanceLoad(LoadModel):
    """Stands for a load that has no model."""

    def current(self, d: Device, demand: Phasor) -> Phasor:
        return as_impedance(d, demand)


def as_impedance(d: Device, demand: Phasor) -> Phasor:
    """The current of the impedance that draws `demand` at the starting voltage."""
    return d.v * (demand.conjugate / d.vm_at_rest**2)
