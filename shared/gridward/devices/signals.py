"""The values that a model's equations work on.

A model runs once, in Python, on all of its devices together. Each `Signal` holds their values at
the operating point and remembers how it was made. The solvers replay that record, and differentiate
it, so the equations are written once and no model is ever compiled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gridward.arrays import Flags, Indices

CONSTANT, VARIABLE, ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, ABOVE = range(9)
SQRT, SIN, COS, ATAN2, POWER = range(9, 14)


class DisagreementError(Exception):
    """An `if` holds for only some of the devices. The model is run again for each side."""

    def __init__(self, holds: Flags) -> None:
        self.holds = holds


def agreed(holds: Flags) -> bool:
    """What holds for all of the devices, or for none."""
    count = np.count_nonzero(holds)
    if 0 < count < np.size(holds):
        raise DisagreementError(np.asarray(holds, np.bool_))
    return bool(count)


@dataclass(frozen=True)
class Reference:
    """A field that names a bus, a circuit or a generator. It is false where it is left empty."""

    names: list[str]

    def __bool__(self) -> bool:
        return agreed(np.array([bool(name) for name in self.names]))


class Signal:
    """A real quantity. `if` may test parameters; to switch on anything else, use `where`."""

    __slots__ = ("cells", "inputs", "name", "operation", "value")
    cells: Indices
    """Where a variable is kept."""

    def __init__(
        self,
        value: Any,
        operation: int = CONSTANT,
        inputs: tuple["Signal", ...] = (),
        name: str = "",
    ) -> None:
        self.value, self.operation, self.inputs = value, operation, inputs
        self.name = name
        """The first parameter that went into it, by which a message can name a limit."""

    @property
    def is_constant(self) -> bool:
        return self.operation == CONSTANT

    @property
    def at_rest(self) -> "Signal":
        """Its value at the operating point, as a constant."""
        return Signal(self.value)

    def __add__(self, other: "Real") -> "Signal":
        other = signal_of(other)
        if _always(other, 0):
            return self
        return other if _always(self, 0) else _apply(ADD, np.add, self, other)

    def __sub__(self, other: "Real") -> "Signal":
        other = signal_of(other)
        return self if _always(other, 0) else _apply(SUBTRACT, np.subtract, self, other)

    def __mul__(self, other: "Real") -> "Signal":
        other = signal_of(other)
        for factor, rest in ((self, other), (other, self)):
            if rest.operation != CONSTANT:
                if _always(factor, 0):
                    return factor
                if _always(factor, 1):
                    return rest
        return _apply(MULTIPLY, np.multiply, self, other)

    def __truediv__(self, other: "Real") -> "Signal":
        other = signal_of(other)
        if other.operation == CONSTANT:
            return self * Signal(np.divide(1.0, other.value))
        return _apply(DIVIDE, np.divide, self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> "Signal":
        return Signal(other) - self

    def __rtruediv__(self, other: float) -> "Signal":
        return Signal(other) / self

    def __neg__(self) -> "Signal":
        return self * -1.0

    def __pow__(self, exponent: int) -> "Signal":
        return self if exponent == 1 else self * self ** (exponent - 1)

    def __gt__(self, other: "Real") -> "Signal":
        """1 or 0."""
        return _apply(ABOVE, lambda a, b: np.greater(a, b) * 1.0, self, signal_of(other))

    def __lt__(self, other: "Real") -> "Signal":
        return signal_of(other) > self

    def __bool__(self) -> bool:
        if self.operation != CONSTANT:
            raise TypeError("`if` cannot test a signal that changes with time; use `where`")
        return agreed(self.value)

    def __int__(self) -> int:
        """A parameter that is a code or a count."""
        first = np.ravel(self.value)[0]
        agreed(self.value == first)
        return int(first)


Real = Signal | float


def signal_of(value: Real) -> Signal:
    return value if isinstance(value, Signal) else Signal(float(value))


def variable(cells: Indices, value: Any) -> Signal:
    signal = Signal(value, VARIABLE)
    signal.cells = cells
    return signal


def _always(signal: Signal, number: float) -> bool:
    if signal.operation != CONSTANT:
        return False
    value = signal.value
    if isinstance(value, int | float):
        return value == number
    return bool(value[0] == number and not np.count_nonzero(value - number))


def _apply(operation: int, function: Callable[..., Any], a: Signal, b: Signal) -> Signal:
    value, name = function(a.value, b.value), a.name or b.name
    if a.operation == b.operation == CONSTANT:
        return Signal(value, name=name)
    return Signal(value, operation, (a, b), name)


def minimum(a: Real, b: Real) -> Signal:
    return _apply(MIN, np.minimum, signal_of(a), signal_of(b))


def maximum(a: Real, b: Real) -> Signal:
    return _apply(MAX, np.maximum, signal_of(a), signal_of(b))


def clip(u: Real, low: Real, high: Real) -> Signal:
    return minimum(maximum(u, low), high)


def sqrt(u: Signal) -> Signal:
    """0 for a negative number."""
    return _apply(SQRT, lambda a, _: np.sqrt(np.maximum(a, 0)), u, u)


def power(u: Signal, exponent: Signal) -> Signal:
    """Of a positive signal, to an exponent that does not change with time."""
    return _apply(POWER, np.power, u, exponent.at_rest)


def interpolated(u: Signal, points: Sequence[tuple[Signal, Signal]]) -> Signal:
    """Straight lines through points (x, y), level beyond them. One that turns back is ignored."""
    y = points[0][1]
    reached: Signal = Signal(1.0)
    for (x0, y0), (x1, y1) in pairwise(points):
        reached = reached * (1 - (x1 < x0))
        y = y + (clip(u, x0, maximum(x0, x1)) - x0) * (reached * (y1 - y0) / maximum(x1 - x0, 1e-9))
    return y


def where(condition: Signal, then: Real, otherwise: Real) -> Signal:
    """Both sides are worked out, so both must be finite."""
    return condition * then + (1 - condition) * otherwise


@dataclass(frozen=True)
class Phasor:
    """A complex quantity. In a product with a real signal, write the phasor first."""

    re: Signal
    im: Signal

    @staticmethod
    def unit(angle: Signal) -> "Phasor":
        cosine = _apply(COS, lambda a, _: np.cos(a), angle, angle)
        return Phasor(cosine, _apply(SIN, lambda a, _: np.sin(a), angle, angle))

    @staticmethod
    def constant(value: Any) -> "Phasor":
        return Phasor(Signal(value.real), Signal(value.imag))

    @property
    def at_rest(self) -> "Phasor":
        return Phasor(self.re.at_rest, self.im.at_rest)

    @property
    def conjugate(self) -> "Phasor":
        return Phasor(self.re, -self.im)

    @property
    def times_j(self) -> "Phasor":
        return Phasor(-self.im, self.re)

    @property
    def squared_size(self) -> Signal:
        return self.re**2 + self.im**2

    @property
    def angle(self) -> Signal:
        return _apply(ATAN2, np.arctan2, self.im, self.re)

    def dot(self, other: "Phasor") -> Signal:
        """Re(self conj(other)): the active power, for a voltage and a current."""
        return self.re * other.re + self.im * other.im

    def cross(self, other: "Phasor") -> Signal:
        """Im(self conj(other)): the reactive power."""
        return self.im * other.re - self.re * other.im

    def __abs__(self) -> Signal:
        return sqrt(self.squared_size)

    def __add__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re - other.re, self.im - other.im)

    def __mul__(self, other: "Phasor | Real") -> "Phasor":
        if not isinstance(other, Phasor):
            return Phasor(self.re * other, self.im * other)
        real = self.re * other.re - self.im * other.im
        return Phasor(real, self.re * other.im + self.im * other.re)

    def __truediv__(self, other: "Phasor | Signal") -> "Phasor":
        if isinstance(other, Phasor):
            return self * (other.conjugate / other.squared_size)
        return self * (1 / other)
