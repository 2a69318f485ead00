"""The textbook's governor: a droop r, a servo tg and a steam chest tch, without limits."""

from gridward.devices.blocks import Device
from gridward.devices.model import Positive, Seconds
from gridward.devices.models.governor import Governor
from gridward.devices.signals import Signal


class SIMPLEGOV(Governor):
    r: Positive
    tg: Seconds
    tch: Seconds

    def power(self, d: Device, overspeed: Signal, pm0: Signal) -> Signal:
        valve = d.lag("valve", d.input("pref", pm0) - overspeed / self.r, self.tg)
        return d.lag("chest", valve, self.tch)
