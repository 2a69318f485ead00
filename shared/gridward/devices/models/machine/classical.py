"""A constant voltage behind an impedance: GENCLS of PSS/E's Model Library.

With no inertia it is an infinite bus.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import NotNegative, Number, Positive
from gridward.devices.models.machine import Machine, Rotor, stand_still
from gridward.devices.signals import Phasor

_STIFF_PU = 1e6


class GENCLS(Machine):
    """Takes its impedance from the generator's source impedance, which RAW files hold."""

    h: NotNegative
    d: Number

    def impedance(self, d: Device) -> Phasor:
        return d.source_impedance

    def equations(self, d: Device) -> None:
        z = self.impedance(d)
        emf = d.v.at_rest + z * d.current_at_rest
        if self.h:
            d.require(
                abs(z), "the generator has no source impedance. Give it one, or use CLASSICAL."
            )
            rotor = Rotor(d, emf)
            behind = rotor.v_at_rest + z * rotor.i_at_rest
            i = (behind - rotor.v) / z
            rotor.swing(i, behind.dot(i), self.h, self.d, z.im)
            return
        stand_still(d, emf)
        if abs(z):
            d.inject((emf - d.v) / z)
        elif d.behind_step_up:
            d.inject(d.current_at_rest + (emf - d.v).times_j * -_STIFF_PU)
        else:
            d.hold_voltage()


class CLASSICAL(GENCLS):
    """Carries its own impedance, for cases whose format has none."""

    ra: NotNegative
    xdp: Positive

    def impedance(self, d: Device) -> Phasor:
        return Phasor(self.ra, self.xdp)
