"""A speed stabiliser: a washout, and like lead stages that give their most at one frequency."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Reals
from gridward.v1.network_pb2 import DynamicModel

MOST_STAGES = 4
STAGE_LEAD = np.radians(55)
"""More lead than this in one stage would amplify noise too much."""
_OUTPUT_LIMIT_PU = 0.1


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


@dataclass(frozen=True)
class Stabiliser:
    site: int
    """Its place among the candidates."""
    omega: float
    lead: float
    """In radians, of all stages together at `omega`. Negative for a lag."""
    stages: int
    gain: float
    washout_s: float

    @property
    def time_constants(self) -> tuple[float, float]:
        """Each stage's numerator and denominator, as they are written."""
        sine = np.sin(self.lead / self.stages)
        ratio = np.sqrt((1 + sine) / (1 - sine))
        return _rounded(ratio / self.omega), _rounded(1 / (ratio * self.omega))

    def state_space(self) -> tuple[Reals, Reals, Reals, float]:
        """A, B, C and D from speed to the exciter's input."""
        lead, lag = self.time_constants
        a, b, c = (
            np.zeros((1 + self.stages,) * 2),
            np.zeros(1 + self.stages),
            np.zeros(1 + self.stages),
        )
        a[0, 0], b[0], c[0], d = -1 / self.washout_s, 1 / self.washout_s, -1, 1.0
        for k in range(1, 1 + self.stages):
            a[k], b[k] = c / lag, d / lag
            a[k, k] = -1 / lag
            c, d = c * lead / lag, d * lead / lag
            c[k] = 1 - lead / lag
        return a, b, _rounded(self.gain) * c, _rounded(self.gain) * d

    def model(self) -> DynamicModel:
        """As an IEEEST, whose filter serves for the third and fourth stages."""
        lead, lag = self.time_constants
        second, third, fourth = (self.stages > k for k in (1, 2, 3))
        parameters = {
            "input": 1,
            "a1": lag * third,
            "a2": 0,
            "a3": lag * fourth,
            "a4": 0,
            "a5": lead * (third + fourth),
            "a6": lead**2 * fourth,
            "t1": lead,
            "t2": lag,
            "t3": lead * second,
            "t4": lag * second,
            "t5": self.washout_s,
            "t6": self.washout_s,
            "ks": _rounded(self.gain),
            "lsmax": _OUTPUT_LIMIT_PU,
            "lsmin": -_OUTPUT_LIMIT_PU,
            "vcu": 0,
            "vcl": 0,
        }
        return DynamicModel(model="IEEEST", parameters=parameters)
