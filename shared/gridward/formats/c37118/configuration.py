"""The frames CFG-2 and CFG-3, which say what a stream's data frames hold."""

import struct
from collections.abc import Iterator
from math import inf, isfinite
from typing import Any, NamedTuple

from gridward.errors import InvalidInputError
from gridward.formats.c37118.frames import MOST_BODY_BYTES, Frame, Kind

_COMPONENTS = ("zero", "pos", "neg", "", "a", "b", "c", "")
_UNIT = 1e-5
"""Of CFG-2's scale factors, in volts or amperes."""
_LAST_PART, _MOST_PARTS = 0xFFFF, 256


class Phasor(NamedTuple):
    name: str
    is_current: bool
    scale: float = 1
    """Volts or amperes for each unit that is sent. CFG-2 gives one for integers alone."""
    angle_offset: float = 0
    """In radians, to be subtracted. Only CFG-3 gives it."""
    component: str = ""
    """a, b, c, zero, pos or neg. Only CFG-3 gives it."""


class Format(NamedTuple):
    polar: bool = True
    float_phasors: bool = True
    float_analogues: bool = True
    float_frequency: bool = True


class Pmu(NamedTuple):
    station: str
    pmu_id: int
    phasors: tuple[Phasor, ...]
    format: Format = Format()
    nominal_hz: int = 50
    analogues: tuple[str, ...] = ()
    digital_words: int = 0


class Configuration(NamedTuple):
    pmus: tuple[Pmu, ...]
    rate: int
    """Frames a second; or if negative, seconds a frame."""
    time_base: int = 1_000_000

    @property
    def period_s(self) -> float:
        return 1 / self.rate if self.rate > 0 else -self.rate


class _Cursor:
    def __init__(self, body: bytes, third: bool) -> None:
        self._body, self._at, self.third = body, 0, third

    def take(self, layout: str) -> Any:
        values = struct.unpack_from(f">{layout}", self._body, self._at)
        self._at += struct.calcsize(f">{layout}")
        return values

    def name(self) -> str:
        (data,) = self.take(f"{self.take('B')[0] if self.third else 16}s")
        return str(data.partition(b"\0")[0].decode("utf-8", "replace").strip())


class Assembler:
    """Decodes configurations, of which a long CFG-3 comes in parts."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def take(self, frame: Frame) -> Configuration | None:
        if frame.kind != Kind.CFG3:
            return _decode(_Cursor(frame.body, third=False))
        part = int.from_bytes(frame.body[:2])
        if part <= 1:
            self._parts = [frame.body[2:]]
        elif 0 < len(self._parts) < _MOST_PARTS and part in (len(self._parts) + 1, _LAST_PART):
            self._parts.append(frame.body[2:])
        else:
            self._parts = []
        if not self._parts or part not in (0, _LAST_PART):
            return None
        body, self._parts = b"".join(self._parts), []
        return _decode(_Cursor(body, third=True))


def _decode(cursor: _Cursor) -> Configuration:
    place = "CFG-3" if cursor.third else "CFG-2"
    try:
        time_base, count = cursor.take("IH")
        pmus = tuple(_decode_pmu(cursor) for _ in range(count))
        configuration = Configuration(pmus, cursor.take("h")[0], time_base & 0xFFFFFF)
    except struct.error:
        raise InvalidInputError(place, "it is shorter than its counts of channels say.") from None
    if not configuration.time_base:
        raise InvalidInputError(place, "its time base is 0.")
    for phasor in (phasor for pmu in pmus for phasor in pmu.phasors):
        if not isfinite(phasor.scale + phasor.angle_offset):
            raise InvalidInputError(place, f'the scale of "{phasor.name}" is not a number.')
    return configuration


def _decode_pmu(cursor: _Cursor) -> Pmu:
    station = cursor.name()
    pmu_id, bits, count, analogue, digital = cursor.take("H16x4H" if cursor.third else "5H")
    layout = Format(*(bool(bits >> bit & 1) for bit in range(4)))
    names = [cursor.name() for _ in range(count + analogue + 16 * digital)]
    phasors = []
    for name in names[:count]:
        if cursor.third:
            kind, scale, offset = cursor.take("2xBxff")
            scale = scale or float(layout.float_phasors)
            phasors.append(Phasor(name, bool(kind & 8), scale, offset, _COMPONENTS[kind & 7]))
        else:
            (word,) = cursor.take("I")
            scale = 1 if layout.float_phasors else (word & 0xFFFFFF) * _UNIT
            phasors.append(Phasor(name, bool(word >> 24 & 1), scale))
    unused = 8 * analogue + 4 * digital + 21 if cursor.third else 4 * (analogue + digital)
    (nominal,) = cursor.take(f"{unused}xH2x")
    analogues = tuple(names[count : count + analogue])
    return Pmu(
        station, pmu_id, tuple(phasors), layout, 50 if nominal & 1 else 60, analogues, digital
    )


def configuration_bodies(configuration: Configuration, kind: Kind) -> Iterator[bytes]:
    """One, or for a long CFG-3 several."""
    blocks = (_encode_pmu(pmu, kind == Kind.CFG3) for pmu in configuration.pmus)
    head = struct.pack(">IH", configuration.time_base, len(configuration.pmus))
    body = head + b"".join(blocks) + struct.pack(">h", configuration.rate)
    if kind != Kind.CFG3:
        if len(body) > MOST_BODY_BYTES:
            raise InvalidInputError("CFG-2", "these channels do not fit in one frame.")
        yield body
        return
    starts = range(0, len(body), MOST_BODY_BYTES - 2)
    numbers = [*range(1, len(starts)), _LAST_PART] if len(starts) > 1 else [0]
    for number, start in zip(numbers, starts, strict=True):
        yield number.to_bytes(2) + body[start : start + starts.step]


def _encode_pmu(pmu: Pmu, third: bool) -> bytes:
    def name(text: str) -> bytes:
        data = text.encode()[: 255 if third else 16].decode(errors="ignore").encode()
        return bytes([len(data)]) + data if third else data.ljust(16)

    bits = sum(flag << bit for bit, flag in enumerate(pmu.format))
    counts = len(pmu.phasors), len(pmu.analogues), pmu.digital_words
    labels = [*(p.name for p in pmu.phasors), *pmu.analogues, *[""] * 16 * pmu.digital_words]
    parts = [
        name(pmu.station),
        struct.pack(">H16x4H" if third else ">5H", pmu.pmu_id, bits, *counts),
    ]
    parts += map(name, labels)
    for phasor in pmu.phasors:
        if third:
            kind = phasor.is_current << 3 | _COMPONENTS.index(phasor.component or "pos")
            parts.append(struct.pack(">2xBxff", kind, phasor.scale, phasor.angle_offset))
        else:
            parts.append(struct.pack(">I", phasor.is_current << 24 | round(phasor.scale / _UNIT)))
    parts += [struct.pack(">ff", 1, 0) if third else struct.pack(">I", 1)] * len(pmu.analogues)
    parts += [struct.pack(">HH", 0, 0xFFFF)] * pmu.digital_words
    if third:  # No known position, protection class, and no filter's window or delay.
        parts.append(struct.pack(">3fcii", inf, inf, inf, b"P", 0, 0))
    return b"".join(parts) + struct.pack(">HH", pmu.nominal_hz == 50, 0)


def integer_scale(largest: float) -> float:
    """The finest that CFG-2 can state, and that lets a signed 16-bit number reach this."""
    return min(int(largest / 32_767 / _UNIT) + 1, 0xFFFFFF) * _UNIT
