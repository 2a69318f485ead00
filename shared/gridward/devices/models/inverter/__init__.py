"""Converters with their controls, and static compensators. Currents are in pu of their rating."""

from gridward.devices.blocks import Device
from gridward.devices.signals import Phasor, Signal, maximum

_LOCKED_PU = 0.05  # Below this there is no voltage to follow, and the current fades with it.


def inject_in_phase(d: Device, active: Signal, reactive: Signal) -> None:
    """Give the bus these currents, in the frame of its own voltage."""
    d.inject(Phasor(active, -reactive) * (d.v / maximum(d.vm, _LOCKED_PU)))
