"""What exciters share: the summing point of the voltage regulator, and the rectifier."""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, Role
from gridward.devices.signals import Real, Signal, maximum, sqrt, where


class Exciter(Model):
    role = Role.EXCITER

    def field_voltage(self, d: Device, efd0: Signal) -> Signal:
        """Efd, which must start at `efd0`."""
        raise NotImplementedError

    def equations(self, d: Device) -> None:
        efd = d.read("efd")
        d.drive(efd, self.field_voltage(d, efd.at_rest))


def voltage_error(d: Device, tr: Real, at_rest: Signal, stabilised: bool = True) -> Signal:
    """Vref - V / (1 + s tr) + Vs, with the Vref that makes it start at `at_rest`."""
    error = d.input("vref", d.vm + at_rest) - d.lag("vm", d.vm, tr)
    return error + d.input("vs", 0) if stabilised else error


def rectified(ve: Signal, drop: Signal) -> Signal:
    """VE FEX(IN) of IEEE Std 421.5, where IN = drop / VE and the drop is KC Ifd."""
    heavy = where(drop > 0.75 * ve, maximum(1.732 * (ve - drop), 0), sqrt(0.75 * ve**2 - drop**2))
    return where(drop > 0.433 * ve, heavy, ve - 0.577 * maximum(drop, 0))


def before_rectifier(efd: Signal, drop: Signal) -> Signal:
    """The VE that `rectified` turns into `efd`."""
    light, middling = efd + 0.577 * drop, sqrt((efd**2 + drop**2) / 0.75)
    heavy = where(drop > 0.75 * middling, efd / 1.732 + drop, middling)
    return where(drop > 0.433 * light, heavy, light)
