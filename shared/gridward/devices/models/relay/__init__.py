"""Relays and tap changers: the discrete controllers. Times are in s."""

from gridward.devices.blocks import Device
from gridward.devices.signals import Phasor, Signal, maximum, where

_LEAST_VM_PU = 0.1


def measured_hz(d: Device, v: Phasor) -> Signal:
    """A bus's frequency. It reads as nominal where there is too little voltage to have one."""
    return where(abs(v) > _LEAST_VM_PU, 1 + d.frequency_of("meter", v), 1) * d.nominal_hz


def operates(d: Device, name: str, beyond: Signal, pickup_s: Signal, breaker_s: Signal) -> Signal:
    """A stage times out after `pickup_s`. Its breaker then opens, whatever happens meanwhile."""
    d.warn_of_pickup(beyond, "it starts beyond a threshold, so it will operate with no event.")
    timed_out = d.latch(f"{name}_timed_out", d.lasted(f"{name}_timer", beyond, pickup_s))
    opened = d.lasted(f"{name}_breaker", timed_out, breaker_s)
    d.pending(name, maximum(beyond, timed_out) * (1 - opened))
    return opened
