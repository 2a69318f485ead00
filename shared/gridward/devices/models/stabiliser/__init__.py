"""Power system stabilisers, and what they share: their choice of input, and their cut-out.

Parameters have the names of PSS/E's Model Library. Those that start with t are time constants in
s, and the rest are gains and limits in pu.
"""

from typing import Annotated

from gridward.devices.blocks import Device, Limits
from gridward.devices.model import Model, Reference, Role, one_of
from gridward.devices.signals import Signal

InputCode = Annotated[Signal, one_of(0, 6)]
"""1 speed, 2 bus frequency, 3 electrical power, 4 accelerating power, 5 bus voltage, 6 its rate."""


class Stabiliser(Model):
    role = Role.STABILISER

    def signal(self, d: Device) -> Signal:
        """Vs, which the exciter adds to its set-point."""
        raise NotImplementedError

    def equations(self, d: Device) -> None:
        vs = d.read("vs")
        d.drive(vs, self.signal(d))


def measured(
    d: Device, name: str, code: Signal, bus: Reference, limits: Limits | None = None
) -> Signal:
    """The input that a code chooses, within its limits, less its value at rest."""
    match int(code):
        case 1:
            u = d.read("speed") - 1
        case 2:
            u = d.frequency_of(name, d.voltage_at(bus))
        case 3:
            u = d.read("pe")
        case 4:
            u = d.read("pm") - d.read("pe")
        case 5:
            u = abs(d.voltage_at(bus))
        case 6:
            u = d.rate_of(name, abs(d.voltage_at(bus)))
        case _:
            u = Signal(0.0)
    u = d.limit(name, u, limits) if limits else u
    return u - u.at_rest


def washout_or_lag(d: Device, u: Signal, above: Signal, below: Signal) -> Signal:
    """s above / (1 + s below), where a zero above stands for a numerator of 1."""
    return d.washout("washout", u, above, below) if above else d.lag("washout", u, below)


def cut_out(vs: Signal, vm: Signal, low: Signal, high: Signal) -> Signal:
    """Nothing while the voltage is outside a band. A bound of 0 is not applied."""
    if low:
        vs *= vm > low
    return vs * (vm < high) if high else vs
