"""The load compensator of IEEE Std 421.5: the regulator sees |V + (rc + j xc) I|, all in pu."""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, Number, Role
from gridward.devices.signals import Phasor


class IEEEVC(Model):
    role = Role.COMPENSATOR

    rc: Number
    xc: Number
    """Positive for droop, and negative for line drop compensation."""

    def equations(self, d: Device) -> None:
        d.output("vc", abs(d.v + Phasor(self.rc, self.xc) * Phasor(d.read("ir"), d.read("ii"))))
