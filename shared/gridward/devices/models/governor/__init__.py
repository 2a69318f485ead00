"""Turbine governors.

Parameters have the names of PSS/E's Model Library. Those that start with t are time constants in
s. Powers, valve positions and droops are in pu, and rates in pu/s.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, Role
from gridward.devices.signals import Signal


class Governor(Model):
    """Its set-point, the port "pref", is in the units of its valve or gate."""

    role = Role.GOVERNOR

    def power(self, d: Device, overspeed: Signal, pm0: Signal) -> Signal:
        """The turbine's power, which must start at `pm0`. `overspeed` is the speed less 1."""
        raise NotImplementedError

    def equations(self, d: Device) -> None:
        pm = d.read("pm")
        d.drive(pm, self.power(d, d.read("speed") - 1, pm.at_rest))
