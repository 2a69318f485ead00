"""Relays that trip a generator: PSS/E's FRQTPAT and VTGTPAT.

They measure at `bus`. tp is the pickup time, and tb the breaker's. A generator may have several,
as the points of a ride-through curve.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, NotNegative, Number, Reference, Role
from gridward.devices.models.relay import measured_hz, operates


class FRQTPAT(Model):
    """Below fl or above fu, in Hz."""

    role = Role.GENERATOR_RELAY

    bus: Reference
    fl: Number
    fu: Number
    tp: NotNegative
    tb: NotNegative

    def equations(self, d: Device) -> None:
        hz = measured_hz(d, d.voltage_at(self.bus))
        d.trip(operates(d, "under", hz < self.fl, self.tp, self.tb), "under-frequency")
        d.trip(operates(d, "over", hz > self.fu, self.tp, self.tb), "over-frequency")


class VTGTPAT(Model):
    """Below vl or above vu, in pu."""

    role = Role.GENERATOR_RELAY

    bus: Reference
    vl: Number
    vu: Number
    tp: NotNegative
    tb: NotNegative

    def equations(self, d: Device) -> None:
        vm = abs(d.voltage_at(self.bus))
        d.trip(operates(d, "under", vm < self.vl, self.tp, self.tb), "under-voltage")
        d.trip(operates(d, "over", vm > self.vu, self.tp, self.tb), "over-voltage")
