"""Loads. Their powers are on the system's base."""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, Role
from gridward.devices.signals import Phasor, Signal, clip, maximum, minimum, sqrt

# No load can keep its power or its current down to zero volts. It keeps them down to these.
_POWER_FLOOR_PU = 0.7
_CURRENT_FLOOR_PU = 0.5
_FOOT = 0.1  # Below this share of that floor the ellipse is too steep to solve, and a line is used.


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


def constant_power(d: Device) -> Signal:
    """The admittance that draws 1 pu of power. Below its floor it stays as it is there."""
    return 1 / floored(d, _POWER_FLOOR_PU) ** 2


def constant_current(d: Device) -> Signal:
    """The admittance that draws 1 pu of current. Below its floor that falls to 0 along a quarter
    of an ellipse, as in PSS/E."""
    floor = minimum(d.vm_at_rest, _CURRENT_FLOOR_PU)
    share = clip(d.vm / floor, _FOOT, 1)
    return sqrt(share * (2 - share)) / maximum(d.vm, _FOOT * floor)


def floored(d: Device, floor: float = _POWER_FLOOR_PU) -> Signal:
    """The voltage, but no less than the floor unless the load starts below that."""
    return maximum(d.vm, minimum(d.vm_at_rest, floor))


def as_impedance(d: Device, demand: Phasor) -> Phasor:
    """The current of the impedance that draws `demand` at the starting voltage."""
    return d.v * (demand.conjugate / d.vm_at_rest**2)
