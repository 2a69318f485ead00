"""The textbook's two-axis machine: one winding on each axis, and no saturation."""

from gridward.devices.blocks import Device
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.machine import Machine, Rotor, field_winding
from gridward.devices.signals import Phasor


class TWOAXIS(Machine):
    tdop: Positive
    tqop: Seconds
    h: Positive
    d: Number
    xd: Positive
    xq: Positive
    xdp: Positive
    xqp: Positive
    ra: NotNegative

    def equations(self, d: Device) -> None:
        ra, xdp, xqp = self.ra, self.xdp, self.xqp
        rotor = Rotor(d, d.v.at_rest + Phasor(ra, self.xq) * d.current_at_rest)
        v, i = rotor.v_at_rest, rotor.i_at_rest
        edp = d.state("edp", v.re + ra * i.re - xqp * i.im)
        eqp = d.state("eqp", v.im + ra * i.im + xdp * i.re)

        drop = Phasor(edp, eqp) - rotor.v
        i = Phasor(ra * drop.re + xqp * drop.im, ra * drop.im - xdp * drop.re) / (ra**2 + xdp * xqp)
        field_winding(d, eqp, eqp + (self.xd - xdp) * i.re, self.tdop)
        d.follow(edp, (self.xq - xqp) * i.im, self.tqop)
        torque = edp * i.re + eqp * i.im + (xqp - xdp) * i.re * i.im
        rotor.swing(i, torque, self.h, self.d, xdp)
