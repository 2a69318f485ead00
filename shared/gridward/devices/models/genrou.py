"""Round-rotor machine, with two windings on each axis and quadratic saturation of both."""

from gridward.devices.blocks import Device
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.machine import Axis, Machine, Rotor, field_winding
from gridward.devices.signals import Phasor, Signal, maximum


class GENROU(Machine):
    tdop: Positive
    tdopp: Seconds
    tqop: Seconds
    tqopp: Seconds
    h: Positive
    d: Number
    xd: Positive
    xq: Positive
    xdp: Positive
    xqp: Positive
    xdpp: Positive
    xl: NotNegative
    s10: NotNegative
    s12: NotNegative

    def equations(self, d: Device) -> None:
        def saturation(flux: Phasor) -> Signal:
            size = maximum(abs(flux), 1e-6)
            return d.saturation(size, (1.0, self.s10), (1.2, self.s12)) / size

        d.require(self.xd > self.xl, "xd must be above xl.")
        z = Phasor(d.source_impedance.re, self.xdpp)
        q_share = (self.xq - self.xl) / (self.xd - self.xl)
        emf = d.v.at_rest + z * d.current_at_rest
        across = d.current_at_rest.times_j * (self.xq - self.xdpp)
        rotor = Rotor(d, emf * (1 + q_share * saturation(emf)) + across)

        i = rotor.i_at_rest
        emf = rotor.v_at_rest + z * i
        d_axis = Axis(d, "q", (self.xd, self.xdp, self.xdpp, self.xl), emf.im, i.re)
        q_axis = Axis(d, "d", (self.xq, self.xqp, self.xdpp, self.xl), emf.re, -i.im)

        emf = Phasor(q_axis.flux, d_axis.flux)
        i = (emf - rotor.v) / z
        saturated = emf * saturation(emf)
        ifd = d_axis.winding_current(i.re, self.tdopp) + saturated.im
        ikq = q_axis.winding_current(-i.im, self.tqopp) + saturated.re * q_share
        field_winding(d, d_axis.emf, ifd, self.tdop)
        d.integrate(q_axis.emf, -ikq, self.tqop)
        rotor.swing(i, emf.dot(i), self.h, self.d, self.xdp)
