"""The most power that a source E can deliver through an impedance Z, in per unit.

A load S has a voltage if `E^2 - 2 Re(S conj(Z)) >= 2 |Z| |S|`. The boundary is a parabola with its
focus at no load, and its vertex at `E^2 / (4 |Z|)` in the direction of Z.
"""

from math import acos, cbrt, copysign, cos, sqrt


def boundary_point(emf: float, impedance: complex, along: float) -> complex:
    """`along` is 0 at the vertex, and 1 and -1 at right angles to it."""
    return emf**2 / (4 * impedance.conjugate()) * complex(1, along) ** 2


def nearest_collapse(emf: float, impedance: complex, power: complex) -> complex:
    """The boundary's point that is nearest to a load."""
    scaled = power / boundary_point(emf, impedance, 0)
    # The distance is least at the largest root of s^3 + 3 p s = 2 q, on the load's own side.
    p, q = (1 + scaled.real) / 3, abs(scaled.imag) / 2
    if (discriminant := q * q + p**3) > 0:
        first = cbrt(q + sqrt(discriminant))
        along = first - p / first
    else:
        along = 2 * sqrt(-p) * cos(acos(min(q / (-p) ** 1.5, 1)) / 3) if p else 0
    return boundary_point(emf, impedance, copysign(along, scaled.imag))
