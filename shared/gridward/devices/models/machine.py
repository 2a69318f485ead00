"""What all synchronous machines share: the rotor's axes and its swing equation."""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, Role
from gridward.devices.signals import Phasor, Signal


class Machine(Model):
    role = Role.MACHINE


class Rotor:
    """In the rotor's frame a phasor is d + jq. `q_axis` lies along the q axis at rest."""

    def __init__(self, d: Device, q_axis: Phasor) -> None:
        self._device = d
        self._angle = d.state("angle", q_axis.angle, shared=True)
        self._into_frame = Phasor.unit(self._angle).conjugate.times_j
        self.v = d.v * self._into_frame
        self.v_at_rest = self.v.at_rest
        self.i_at_rest = d.current_at_rest * self._into_frame.at_rest

    def swing(self, i: Phasor, torque: Signal, h: Signal, damping: Signal, xdp: Signal) -> None:
        """2H dw/dt = Tm - Te - D (w - 1), with the turbine's power taken as its torque."""
        d = self._device
        speed = d.state("speed", 1, shared=True)
        d.integrate(speed, d.input("pm", torque) - torque - damping * (speed - 1), 2 * h)
        d.integrate(self._angle, d.omega0 * (speed - 1))
        d.inject(i * self._into_frame.conjugate)
        d.input("inertia", h * d.base)
        d.input("transient_reactance", xdp / d.base)


def stand_still(d: Device, emf: Phasor) -> None:
    """The ports of a source that nothing can move. An inertia of 0 stands for an infinite one."""
    d.input("angle", emf.angle)
    d.input("speed", 1)
    d.input("inertia", 0)


class InfiniteBus(Machine):
    """Stands for a `Source`, and for a slack unit that has no model."""

    def equations(self, d: Device) -> None:
        d.hold_voltage()
        stand_still(d, d.v)


class NegativeLoad(Machine):
    """Stands for any other unit that has no model: a negative constant impedance."""

    def equations(self, d: Device) -> None:
        d.inject(d.v * (d.power_at_rest.conjugate / d.vm_at_rest**2))


class Axis:
    """The main winding and the damper of one rotor axis. Its current `i` opposes its flux."""

    def __init__(
        self,
        d: Device,
        name: str,
        x: tuple[Signal, Signal, Signal, Signal],
        flux: Signal,
        i: Signal,
    ) -> None:
        """`x` holds X, X', X'' and Xl; the subtransient `flux` and `i` are those at rest."""
        self._device = d
        self._x, self._xp, xpp, self._xl = x
        d.require(self._xp > self._xl, "its transient reactances must be above xl.")
        self._share = (xpp - self._xl) / (self._xp - self._xl)
        self.emf = d.state(f"e{name}p", flux + (self._xp - xpp) * i)
        """The transient voltage."""
        self._damper = d.state(f"damper_{name}", flux - (xpp - self._xl) * i)
        self.flux = self._share * self.emf + (1 - self._share) * self._damper
        """The subtransient flux."""

    def winding_current(self, i: Signal, tpp: Signal) -> Signal:
        """Settles the damper, and returns the main winding's current before saturation."""
        unsettled = self.emf - self._damper - (self._xp - self._xl) * i
        self._device.integrate(self._damper, unsettled, tpp)
        damping = unsettled * ((1 - self._share) / (self._xp - self._xl))
        return self.emf + (self._x - self._xp) * (i + damping)


def field_winding(d: Device, emf: Signal, ifd: Signal, tdop: Signal) -> None:
    """T'd0 dE'q/dt = Efd - Xad Ifd."""
    d.integrate(emf, d.input("efd", ifd) - ifd, tdop)
    d.output("ifd", ifd)
