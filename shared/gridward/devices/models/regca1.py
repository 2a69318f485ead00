"""Grid-following converter: a source of the currents that its control asks for."""

from gridward.devices.blocks import NO_LIMIT, Device
from gridward.devices.model import Flag, Model, NotNegative, Number, Positive, Role, Seconds
from gridward.devices.signals import Phasor, Real, clip, maximum, minimum

_LOCKED_PU = 0.05  # Below this there is no voltage to follow, and the current fades with it.


class REGCA1(Model):
    role = Role.MACHINE

    lvplsw: Flag
    tg: Positive
    rrpwr: Positive
    brkpt: NotNegative
    zerox: NotNegative
    lvpl1: NotNegative
    volim: Positive
    lvpnt1: NotNegative
    lvpnt0: NotNegative
    iolim: Number
    tfltr: Seconds
    khv: NotNegative
    iqrmax: Number
    iqrmin: Number
    accel: Number
    """Unused: it steers another program's iteration."""

    def equations(self, d: Device) -> None:
        passed = clip((d.vm - self.lvpnt0) / maximum(self.lvpnt1 - self.lvpnt0, 1e-3), 0, 1)
        absorbed = self.khv * maximum(d.vm - self.volim, 0)
        start = d.power_at_rest / d.vm_at_rest
        ip, iq = d.state("ip", start.re / passed), d.state("iq", start.im + absorbed)

        most: Real = NO_LIMIT
        if self.lvplsw:
            vm = d.lag("vm", d.vm, self.tfltr)
            ramp = maximum(vm - self.zerox, 0) / maximum(self.brkpt - self.zerox, 1e-3)
            most = self.lvpl1 * ramp + 100 * maximum(vm - self.brkpt, 0)
        rising = minimum((d.input("ipcmd", ip) - ip) / self.tg, self.rrpwr)
        d.integrate(ip, rising, limits=(-NO_LIMIT, most))

        # The rate limit acts on the recovery toward the starting reactive power.
        rate = (d.input("iqcmd", iq) - iq) / self.tg
        if start.im > 0:
            rate = minimum(rate, self.iqrmax) if self.iqrmax > 0 else rate
        elif self.iqrmin < 0:
            rate = maximum(rate, self.iqrmin)
        d.integrate(iq, rate)

        reactive = d.limit("reactive current", iq - absorbed, (self.iolim, NO_LIMIT))
        d.inject(Phasor(ip * passed, -reactive) * (d.v / maximum(d.vm, _LOCKED_PU)))
