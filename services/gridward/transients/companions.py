"""One time step of nodal analysis with companion models, in compiled code.

Behind three ports, `u - e = R i + vL + vC`. Over a step h the trapezoidal rule makes this
`i = G (u + drive)`, with `G = inv(R + 2 L / h + h S / 2)`. A backward-Euler step of h / 2 has the
same G.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Indices, Reals
from gridward.compiled import inner_kernel
from gridward.sparse import Factors, solve

Triple = tuple[float, float, float]


class Companions(NamedTuple):
    """Matrices are 3 by 3: one for each three ports, or one for each tap."""

    conductance: Reals
    inductive: Reals
    """2 L / h."""
    capacitive: Reals
    """h S / 2."""
    tap_port: Indices
    tap_node: Indices
    tap_weights: Reals
    emf_ports: Indices
    emfs: Complexes
    turn: float
    """In radians a step."""


class Waves(NamedTuple):
    """One row for each end of each mode. Rows 2k and 2k + 1 face each other."""

    port: Indices
    conductance: Reals
    passing: Reals
    delay: Reals
    """In steps."""
    start: Indices
    """Where each one's ring of past values lies in `past`."""
    past: Reals


class CircuitState(NamedTuple):
    voltage: Reals
    across: Reals
    current: Reals
    inductor: Reals
    """vL, less the present current's part in it."""
    capacitor: Reals
    by_inductance: Reals
    """That part."""
    by_elastance: Reals
    drive: Reals


@inner_kernel
def step(
    parts: Companions,
    waves: Waves,
    factors: Factors,
    state: CircuitState,
    at: float,
    trapezoidal: float,
) -> None:
    """Move the state to step number `at`. A `trapezoidal` of 0 takes half a backward-Euler step."""
    voltage, across, current, inductor, capacitor, by_inductance, by_elastance, drive = state
    for k in range(len(drive)):
        inductor[k] = -trapezoidal * (inductor[k] + by_inductance[k]) - by_inductance[k]
        capacitor[k] += (1 + trapezoidal) * by_elastance[k]
        drive[k], across[k] = -inductor[k] - capacitor[k], 0.0
    rotation = complex(np.cos(parts.turn * at), np.sin(parts.turn * at))
    for k, port in enumerate(parts.emf_ports):
        drive[port] -= (parts.emfs[k] * rotation).real
    _receive(waves, at, drive)

    for k in range(len(voltage)):
        voltage[k] = 0.0
    for k, port in enumerate(parts.tap_port):
        a, b, c = _times(parts.conductance, port // 3, _read(drive, port))
        node, weights = parts.tap_node[k], parts.tap_weights
        for j in range(3):
            voltage[node + j] -= weights[k, 0, j] * a + weights[k, 1, j] * b + weights[k, 2, j] * c
    solve(factors, voltage)
    for k, port in enumerate(parts.tap_port):
        tapped = _times(parts.tap_weights, k, _read(voltage, parts.tap_node[k]))
        _write(across, port, _sum(_read(across, port), tapped))
    for k in range(len(parts.conductance)):
        flow = _times(parts.conductance, k, _sum(_read(across, 3 * k), _read(drive, 3 * k)))
        _write(current, 3 * k, flow)
        _write(by_inductance, 3 * k, _times(parts.inductive, k, flow))
        _write(by_elastance, 3 * k, _times(parts.capacitive, k, flow))


@inner_kernel
def send(waves: Waves, state: CircuitState, now: int) -> None:
    """Remember what leaves each end of each line."""
    for k, port in enumerate(waves.port):
        leaving = waves.conductance[k] * state.across[port] + waves.passing[k] * state.current[port]
        waves.past[waves.start[k] + now % (waves.start[k + 1] - waves.start[k])] = leaving


@inner_kernel
def _receive(waves: Waves, at: float, drive: Reals) -> None:
    """What left an end one travel time ago reaches the other, less an echo from the middle."""
    for k, port in enumerate(waves.port):
        length, then = waves.start[k + 1] - waves.start[k], at - waves.delay[k]
        whole = int(np.floor(then))
        early, late = waves.start[k] + whole % length, waves.start[k] + (whole + 1) % length
        left = waves.past[early] + (then - whole) * (waves.past[late] - waves.past[early])
        half = left / (2 * waves.conductance[k])
        drive[port] -= (1 - waves.passing[k]) * half
        drive[waves.port[k ^ 1]] -= (1 + waves.passing[k]) * half


@inner_kernel
def _read(vector: Reals, at: int) -> Triple:
    return vector[np.uint32(at)], vector[np.uint32(at + 1)], vector[np.uint32(at + 2)]


@inner_kernel
def _write(vector: Reals, at: int, x: Triple) -> None:
    vector[np.uint32(at)], vector[np.uint32(at + 1)], vector[np.uint32(at + 2)] = x


@inner_kernel
def _sum(x: Triple, y: Triple) -> Triple:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2]


@inner_kernel
def _times(matrices: Reals, which: int, x: Triple) -> Triple:
    m = matrices[np.uint32(which)]
    return (
        m[0, 0] * x[0] + m[0, 1] * x[1] + m[0, 2] * x[2],
        m[1, 0] * x[0] + m[1, 1] * x[1] + m[1, 2] * x[2],
        m[2, 0] * x[0] + m[2, 1] * x[1] + m[2, 2] * x[2],
    )
