"""Simulated phasors of a load behind a known source, from the circuit's closed form."""

import numpy as np

from gridward.client import Client
from gridward.messages import columns_of, series_of

Z = 0.014 + 0.048j


def clock(until_s, rate=50):
    return np.arange(round(until_s * rate) + 1) / rate


def at_power(power, emf=1.0, z=Z):
    """The voltage and current on the upper half of the P-V curve."""
    b = abs(emf) ** 2 - 2 * (power * np.conj(z)).real
    squared = (b + np.sqrt(b**2 - 4 * abs(z * power) ** 2)) / 2
    voltage = (squared + power * np.conj(z)) / np.conj(emf)
    return voltage, np.conj(power / voltage)


def at_admittance(admittance, emf=1.0, z=Z):
    voltage = emf / (1 + z * admittance)
    return voltage, admittance * voltage


def metered(times, voltage, current, noise=0.0, turn_rad=0.0, seed=0):
    random = np.random.default_rng(seed)
    voltage, current = (
        phasor * np.exp(1j * turn_rad) + noise * random.normal(size=(len(times), 2)) @ [1, 1j]
        for phasor in (voltage, current)
    )
    return {
        "time_s": times.copy(),
        "vm_pu": abs(voltage),
        "va_deg": np.angle(voltage, deg=True),
        "im_pu": abs(current),
        "ia_deg": np.angle(current, deg=True),
    }


def as_arrays(readings):
    """NaN where a value is unknown."""
    return {name: np.array(values, float) for name, values in columns_of(readings).items()}


def monitored(columns, **settings):
    result = Client().monitor_recording(series=series_of(columns), settings=settings)
    return result, as_arrays(result.readings)
