"""Stabilisers with one fixed input: PSS/E's STAB1 and STAB2A. hlim limits their output."""

from gridward.devices.blocks import Device
from gridward.devices.model import NotNegative, Number, Positive, Seconds
from gridward.devices.models.stabiliser import Stabiliser
from gridward.devices.signals import Signal


class STAB1(Stabiliser):
    """On speed: k s / (1 + s t), and then two lead stages."""

    k_over_t: Number
    t: Positive
    t1_over_t3: NotNegative
    t3: Seconds
    t2_over_t4: NotNegative
    t4: Seconds
    hlim: NotNegative

    def signal(self, d: Device) -> Signal:
        u = d.washout("washout", d.read("speed") - 1, self.k_over_t * self.t, self.t)
        u = d.lead_lag("lead_1", u, self.t1_over_t3 * self.t3, self.t3)
        u = d.lead_lag("lead_2", u, self.t2_over_t4 * self.t4, self.t4)
        return d.limit("vs", u, (-self.hlim, self.hlim))


class STAB2A(Stabiliser):
    """On power: -(k2 s t2 / (1 + s t2))^3 (k3 / (1 + s t3) + k4) (k5 / (1 + s t5))^2."""

    k2: Number
    t2: Positive
    k3: Number
    t3: Seconds
    k4: Number
    k5: Number
    t5: Seconds
    hlim: NotNegative

    def signal(self, d: Device) -> Signal:
        u = -d.read("pe")
        for k in (1, 2, 3):
            u = d.washout(f"washout_{k}", u, self.k2 * self.t2, self.t2)
        u = self.k4 * u + (d.lag("lag", self.k3 * u, self.t3) if self.k3 else 0)
        for k in (1, 2):
            u = d.lag(f"filter_{k}", self.k5 * u, self.t5)
        return d.limit("vs", u, (-self.hlim, self.hlim))
