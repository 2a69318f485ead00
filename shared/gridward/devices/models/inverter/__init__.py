"""Converters with their controls, and static compensators. Currents are in pu of their rating."""

from gridward.devices.blocks import Device
from gridward.devices.signals import Phasor, Signal, maximum

_LOCKED_PU = 0.05  # Below this there is no voltage to follow, and the current fades with it.
_LOCKING_S = 3e-4


def inject_in_phase(d: Device, active: Signal, reactive: Signal) -> None:
    """Give the bus these currents, in the frame of its own voltage.

    The frame follows with a slight lag. Cut off by a fault, a converter has only the voltage that
    its own current makes, and without the lag the network's equations would have no solution.
    """
    along = d.v / maximum(d.vm, _LOCKED_PU)
    frame = Phasor(d.lag("frame_re", along.re, _LOCKING_S), d.lag("frame_im", along.im, _LOCKING_S))
    d.inject(Phasor(active, -reactive) * frame)
