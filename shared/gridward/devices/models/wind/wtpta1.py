"""The pitch controller: WECC's WTGPT_A.

kpw and kiw act on the speed's error, and kpc and kic on the power's, of which kcc adds to the
former. The blades have a lag tp, and limits on their angle and on its rate.
"""

from gridward.devices.blocks import Device
from gridward.devices.model import Model, NotNegative, Number, Role, Seconds
from gridward.devices.signals import Signal


class WTPTA1(Model):
    role = Role.PITCH_CONTROL

    kiw: NotNegative
    kpw: NotNegative
    kic: NotNegative
    kpc: NotNegative
    kcc: Number
    tp: Seconds
    tetamax: Number
    tetamin: Number
    rtetamax: Number
    rtetamin: Number

    def equations(self, d: Device) -> None:
        pitch, speed = d.read("pitch"), d.read("wt")
        wanted = d.read("wref") if d.has("wref") else speed.at_rest
        excess = d.read("pord") - d.read("pref0" if d.has("pref0") else "pext")
        limits, error = (self.tetamin, self.tetamax), speed - wanted + self.kcc * excess
        demand = d.pi("speed_loop", error, (self.kpw, self.kiw), pitch, limits)
        demand += d.pi("power_loop", excess, (self.kpc, self.kic), Signal(0.0), (0, self.tetamax))
        blades = d.state("blades", pitch)
        d.servo(blades, demand, self.tp, (self.rtetamin, self.rtetamax), limits)
        d.drive(pitch, blades)
