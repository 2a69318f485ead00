"""The textbook's single-cage induction motor, of third order.

rs and xs are the stator's resistance and leakage, rr and xr the rotor's, and xm the magnetising
reactance, in pu of base_mva. h is the inertia constant in s. What the motor does not draw is a
constant impedance.
"""

from gridward.devices.blocks import NO_LIMIT, Device
from gridward.devices.model import NotNegative, Number, Percent, Positive
from gridward.devices.models.load import LoadModel, as_impedance
from gridward.devices.signals import Phasor, Signal, sqrt


class MOTOR(LoadModel):
    """Its load's torque goes with a w^2 + b w + (1 - a - b), at speed w."""

    base_mva: Positive
    share_pct: Percent
    """Its part in the load's active power."""
    rs: NotNegative
    xs: Positive
    xm: Positive
    rr: Positive
    xr: Positive
    h: Positive
    a: Number
    b: Number

    def current(self, d: Device, demand: Phasor) -> Phasor:
        base = self.base_mva / d.system_mva
        x, xp = self.xs + self.xm, self.xs + self.xm * self.xr / (self.xm + self.xr)
        top = (self.xr + self.xm) / (d.omega0 * self.rr)
        z, v0 = Phasor(self.rs, xp), d.v.at_rest

        # At rest the motor is the impedance z + j (x - x') / (1 + j y), where y = w0 slip T'0.
        y = self._scaled_slip(d, demand.re * self.share_pct / (100 * base * d.vm**2), x, xp)
        i0 = v0 / (z + Phasor(y, Signal(1.0)) * ((x - xp) / (1 + y**2)))
        behind = v0 - z * i0
        emf = Phasor(d.state("er", behind.re), d.state("ei", behind.im))
        speed = d.state("speed", 1 - y / (d.omega0 * top), shared=True)

        i = (d.v - emf) / z * d.read("online")
        change = i.times_j * (x - xp) - emf - emf.times_j * ((1 - speed) * (d.omega0 * top))
        d.integrate(emf.re, change.re, top)
        d.integrate(emf.im, change.im, top)
        torque, curve = emf.dot(i), self.a * speed**2 + self.b * speed + (1 - self.a - self.b)
        load = curve * demand.re * (torque / (curve * demand.re)).at_rest
        d.integrate(speed, torque - load, 2 * self.h, limits=(0, NO_LIMIT))

        drawn = Phasor(v0.dot(i0), v0.cross(i0)) * base
        rest = Phasor(demand.re * (1 - self.share_pct / 100), demand.im - drawn.im)
        return i * base + as_impedance(d, rest)

    def _scaled_slip(self, d: Device, conductance: Signal, x: Signal, xp: Signal) -> Signal:
        """The smaller y at which the motor has this conductance: a root of a quadratic."""
        g, rs = conductance.at_rest, self.rs
        a, b, c = g * (rs**2 + xp**2) - rs, (2 * g * rs - 1) * (x - xp), g * (rs**2 + x**2) - rs
        d.require(g > 0, "its load draws no active power.")
        cause = "its load is beyond its pull-out power. Raise base_mva or lower share_pct."
        d.require(b**2 > 4 * a * c, cause)
        return 2 * c / (sqrt(b**2 - 4 * a * c) - b)
