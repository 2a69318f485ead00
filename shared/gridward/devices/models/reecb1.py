"""Electrical control of a solar inverter: turns orders for power into orders for current."""

from gridward.devices.blocks import Device, Limits, dead_band
from gridward.devices.model import Flag, Model, Number, Positive, Reference, Role, Seconds
from gridward.devices.signals import Signal, clip, maximum, sqrt


class REECB1(Model):
    role = Role.INVERTER_CONTROL

    bus: Reference
    pfflag: Flag
    vflag: Flag
    qflag: Flag
    pqflag: Flag
    vdip: Number
    vup: Number
    trv: Seconds
    dbd1: Number
    dbd2: Number
    kqv: Number
    iqh1: Number
    iql1: Number
    vref0: Number
    """0 asks for the starting voltage."""
    tp: Seconds
    qmax: Number
    qmin: Number
    vmax: Number
    vmin: Number
    kqp: Number
    kqi: Number
    kvp: Number
    kvi: Number
    tiq: Seconds
    dpmax: Number
    dpmin: Number
    pmax: Number
    pmin: Number
    imax: Positive
    tpord: Seconds

    def equations(self, d: Device) -> None:
        ipcmd, iqcmd = d.read("ipcmd"), d.read("iqcmd")
        vm = d.lag("vm", abs(d.voltage_at(self.bus)), self.trv)
        normal = (d.vm > self.vdip) * (d.vm < self.vup)  # During a dip the slow loops freeze.
        error = dead_band((self.vref0 or vm.at_rest) - vm, self.dbd1, self.dbd2)
        support = clip(self.kqv * error, self.iql1, self.iqh1)

        def reactive(most: Signal) -> Signal:
            iq = self._reactive(d, vm, (iqcmd - support).at_rest, (-most, most), normal)
            return d.limit("iqcmd", iq + support, (-most, most))

        def active(most: Signal) -> Signal:
            order = self._power_order(d, (ipcmd * vm).at_rest, normal)
            return d.limit("ipcmd", order / maximum(vm, 0.01), (0, most))

        if self.pqflag:
            ip = active(self.imax)
            iq = reactive(sqrt(self.imax**2 - ip**2))
        else:
            iq = reactive(self.imax)
            ip = active(sqrt(self.imax**2 - iq**2))
        d.drive(ipcmd, ip)
        d.drive(iqcmd, iq)

    def _power_order(self, d: Device, start: Signal, normal: Signal) -> Signal:
        wanted, limits = d.input("pext", start), (self.pmin, self.pmax)
        if not self.tpord:
            return d.limit("power_order", wanted, limits)
        order = d.state("power_order", start)
        rate = clip((wanted - order) / self.tpord, self.dpmin, self.dpmax)
        d.integrate(order, rate * normal, limits=limits)
        return order

    def _reactive(
        self, d: Device, vm: Signal, start: Signal, limits: Limits, normal: Signal
    ) -> Signal:
        if not self.qflag:
            wanted = self._order(d, start * vm) / maximum(vm, 0.01)
            if not self.tiq:
                return wanted
            iq = d.state("iq", start)
            d.integrate(iq, (wanted - iq) * normal, self.tiq)
            return iq
        band = self.vmin, self.vmax
        if self.vflag:
            qe = d.read("qe")
            error = d.limit("q_order", self._order(d, qe), (self.qmin, self.qmax)) - qe
            target = d.pi("q_loop", error, (self.kqp, self.kqi), vm, band, normal)
        else:
            target = d.limit("v_order", d.input("qext", vm), band)
        return d.pi("v_loop", target - vm, (self.kvp, self.kvi), start, limits, normal)

    def _order(self, d: Device, start: Signal) -> Signal:
        """The reactive power that is asked for: from outside, or to keep the power factor."""
        if not self.pfflag:
            return d.input("qext", start)
        pe = d.lag("pe", d.read("pe"), self.tp)
        d.require(pe, "it cannot keep a power factor while it gives no active power.")
        return pe * (start / pe).at_rest
