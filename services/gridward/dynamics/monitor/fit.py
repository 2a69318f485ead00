"""Fit one Thevenin impedance to a window of samples, in compiled code.

Each fit gives the impedance, the standard deviation of its size (inf if it fails), and the share of
the information about it that noise of 1 pu in each sample's current would fake.
"""

from cmath import polar

import numpy as np

from gridward.arrays import Reals
from gridward.compiled import kernel

TIME, VM, CURRENT_RE, CURRENT_IM, ANGLE, WEIGHT = range(6)
"""The columns of a row, which is the mean of WEIGHT samples. ANGLE is unwrapped."""

_SIZE_STEPS, _MOST_STEPS = 4, 20
_USUAL_ANGLE, _ANGLE_SIGMA = np.radians(75), np.radians(30)
"""A weak prior. A ramp at one power factor fits Z and its mirror image about the load alike."""
_LEAST_VARIANCE = 1e-16
_CAUTION = 12  # The scatter of few rows may be small by luck.


@kernel
def fit_local(rows: Reals) -> tuple[complex, float, float]:
    """The linear fit of `dV = -Z dI`, with every voltage real."""
    changes, constant = np.empty((3, len(rows))), _trends(rows)[:1]
    for line in range(3):
        for k in range(len(rows)):
            changes[line, k] = np.sqrt(rows[k, WEIGHT]) * rows[k, VM + line]
        _detrend(changes[line], constant)
    voltage, real, imaginary = changes[0], changes[1], changes[2]
    spread = _dot(real, real) + _dot(imaginary, imaginary)
    r, x = -_dot(real, voltage) / spread, _dot(imaginary, voltage) / spread
    for k in range(len(rows)):
        voltage[k] += r * real[k] - x * imaginary[k]
        imaginary[k] = x * real[k] + r * imaginary[k]
    variance = (_variance(voltage, 1) + _variance(imaginary, 1)) / 2
    return complex(r, x), np.sqrt(variance / spread), 2 * len(rows) / spread


@kernel
def fit_absolute(rows: Reals) -> tuple[complex, float, float]:
    """With Z right, `E = V + Z I` keeps its size, and its angle is smooth: any quadratic in time,
    which allows for an off-nominal frequency and its drift.

    Gauss-Newton works on the size and the angle of Z. Its first steps heed only the size of E, so
    that a wandering frequency cannot lead them astray.
    """
    work, trends = np.empty((2, 3, len(rows))), _trends(rows)
    size, angle = polar(_first_guess(rows, trends))
    for step in range(_MOST_STEPS):
        _linearise(rows, size, complex(np.cos(angle), np.sin(angle)), work)
        ss, sa, toward_size, weights = 0.0, 0.0, 0.0, 0.0
        aa, toward_angle = _ANGLE_SIGMA**-2, (_USUAL_ANGLE - angle) * _ANGLE_SIGMA**-2
        for part in range(1 if step < _SIZE_STEPS else 2):
            kept = 3 if part else 1
            for line in range(3):
                _detrend(work[part, line], trends[:kept])
            error, by_size, by_angle = work[part, 0], work[part, 1], work[part, 2]
            weight = 1 / _variance(error, kept)
            weights += weight
            ss += weight * _dot(by_size, by_size)
            sa += weight * _dot(by_size, by_angle)
            aa += weight * _dot(by_angle, by_angle)
            toward_size -= weight * _dot(by_size, error)
            toward_angle -= weight * _dot(by_angle, error)
        determinant = ss * aa - sa * sa
        if not determinant > 0:
            break
        turn = (ss * toward_angle - sa * toward_size) / determinant
        turn = min(max(turn, -0.2), 0.2)
        growth = (toward_size - sa * turn) / ss
        size, angle = size + growth, angle + turn
        sigma, turn_sigma = np.sqrt(aa / determinant), np.sqrt(ss / determinant)
        settled = abs(growth) < 0.1 * sigma + 1e-7 * size and abs(turn) < 0.1 * turn_sigma + 1e-7
        if settled and step >= _SIZE_STEPS:
            # Where the data fix only one component of Z, its size is of second order in its angle.
            sigma += 2 * abs(size) * turn_sigma**2
            faked = weights * len(rows) * aa / determinant
            return size * complex(np.cos(angle), np.sin(angle)), sigma, faked
    return 0j, np.inf, np.inf


@kernel
def _first_guess(rows: Reals, trends: Reals) -> complex:
    """`V^2 + 2 Re(Z conj(S)) + |Z|^2 I^2 = E^2` is linear in |Z|^2, and in the part of Z along the
    load's main direction of movement. Together they give Z, but for its mirror image."""
    terms = np.empty((4, len(rows)))
    for k in range(len(rows)):
        vm, real, imaginary = rows[k, VM], rows[k, CURRENT_RE], rows[k, CURRENT_IM]
        for line, value in enumerate((vm * vm, real**2 + imaginary**2, vm * real, -vm * imaginary)):
            terms[line, k] = np.sqrt(rows[k, WEIGHT]) * value
    for line in range(4):
        _detrend(terms[line], trends[:1])
    v, i, p, q = terms[0], terms[1], terms[2], terms[3]
    heading = np.arctan2(2 * _dot(p, q), _dot(p, p) - _dot(q, q)) / 2
    cosine, sine = np.cos(heading), np.sin(heading)
    for k in range(len(rows)):
        p[k] = 2 * (cosine * p[k] + sine * q[k])
    pp, pi, ii, pv, iv = _dot(p, p), _dot(p, i), _dot(i, i), _dot(p, v), _dot(i, v)
    squared = (pi * pv - pp * iv) / (pp * ii - pi * pi)
    along = -(pv + pi * squared) / pp
    if not squared > along * along:
        along = -pv / pp
        squared = 2 * along * along
    across = np.sqrt(squared - along * along) * np.sign(np.sin(_USUAL_ANGLE - heading))
    return complex(cosine, sine) * complex(along, across)


@kernel
def _linearise(rows: Reals, size: float, direction: complex, work: Reals) -> None:
    """The size and the angle of E, with their derivatives by those of Z, weighted."""
    for k in range(len(rows)):
        drop = direction * complex(rows[k, CURRENT_RE], rows[k, CURRENT_IM])
        emf, scale = rows[k, VM] + size * drop, np.sqrt(rows[k, WEIGHT])
        length = np.sqrt(emf.real**2 + emf.imag**2)
        angle = rows[k, ANGLE] - rows[0, ANGLE] + np.arctan2(emf.imag, emf.real)
        share = drop * emf.conjugate() * (1 / length**2)
        for line, value in enumerate((1.0, share.real, -size * share.imag)):
            work[0, line, k] = scale * length * value
        for line, value in enumerate((angle, share.imag, size * share.real)):
            work[1, line, k] = scale * value


@kernel
def _trends(rows: Reals) -> Reals:
    """A constant, a line and a parabola in time: weighted, and orthonormal."""
    trends = np.empty((3, len(rows)))
    for degree in range(3):
        for k in range(len(rows)):
            trends[degree, k] = np.sqrt(rows[k, WEIGHT]) * (rows[k, TIME] - rows[0, TIME]) ** degree
        _detrend(trends[degree], trends[:degree])
        length = np.sqrt(_dot(trends[degree], trends[degree]))
        for k in range(len(rows)):
            trends[degree, k] /= length
    return trends


@kernel
def _detrend(values: Reals, trends: Reals) -> None:
    for degree in range(len(trends)):
        share = _dot(values, trends[degree])
        for k in range(len(values)):
            values[k] -= share * trends[degree, k]


@kernel
def _variance(errors: Reals, trends: int) -> float:
    """Errors that follow one another, as those of a wrong model do, do not average out."""
    squares, jumps = _dot(errors, errors), 0.0
    for k in range(1, len(errors)):
        jumps += (errors[k] - errors[k - 1]) ** 2
    freedom = len(errors) - trends - 1
    persistence = max(4 * squares / (jumps + _LEAST_VARIANCE) - 1, 1.0)
    return squares / freedom * (1 + _CAUTION / freedom) * persistence + _LEAST_VARIANCE


@kernel
def _dot(first: Reals, second: Reals) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
