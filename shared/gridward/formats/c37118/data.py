"""Data frames: one block of measurements for each PMU of the stream."""

import struct
from cmath import isfinite, polar, rect
from collections.abc import Sequence
from math import inf, nan
from typing import NamedTuple

from gridward.formats.c37118.configuration import Configuration, Pmu

INVALID = 0x8000
"""The status of data that is absent."""
_DATA_ERROR, _NO_SYNC, _BY_ARRIVAL, _CHANGING = 0xC000, 0x2000, 0x1000, 0x0400
_ABSENT, _LARGEST = -0x8000, 0x7FFF
_RADIAN = 1e4
_NO_PHASOR = complex(nan, nan)


class Block(NamedTuple):
    status: int
    """STAT."""
    phasors: Sequence[complex]
    """RMS volts and amperes; NaN for one that is absent."""
    frequency_hz: float
    rocof_hz_per_s: float = 0
    analogues: Sequence[float] = ()
    """As sent, without their scale."""
    digitals: Sequence[int] = ()

    @property
    def flagged(self) -> bool:
        """The PMU has an error or is under test, or a concentrator has filled in for it."""
        return bool(self.status & _DATA_ERROR)

    @property
    def changing(self) -> bool:
        """The configuration is about to change, or in the edition of 2005 just has."""
        return bool(self.status & _CHANGING)

    def clock_error_s(self, time_quality: int) -> float:
        """The most that it owns up to, here or in its frame's head; 1 if it only lacks sync."""
        own = self.status >> 6 & 7
        if time_quality == 0xF or self.status & _BY_ARRIVAL:
            return inf
        of_frame = 10.0 ** (time_quality - 10) if time_quality else 0
        of_pmu = 1 if own == 7 or self.status & _NO_SYNC else 10.0 ** (own - 8) if own else 0
        return max(of_frame, of_pmu)


class DataCodec:
    """For the data frames of one configuration."""

    def __init__(self, configuration: Configuration) -> None:
        self._blocks: list[tuple[Pmu, struct.Struct, int, list[complex]]] = []
        self.size = 0
        """Of a frame's body."""
        for pmu in configuration.pmus:
            form = pmu.format
            phasor = "ff" if form.float_phasors else "Hh" if form.polar else "hh"
            layout = struct.Struct(
                f">H{phasor * len(pmu.phasors)}{'ff' if form.float_frequency else 'hh'}"
                f"{len(pmu.analogues)}{'f' if form.float_analogues else 'h'}{pmu.digital_words}H"
            )
            factors = [rect(one.scale, -one.angle_offset) for one in pmu.phasors]
            self._blocks.append((pmu, layout, self.size, factors))
            self.size += layout.size

    def decode(self, body: bytes) -> list[Block]:
        return [self.block(body, k) for k in range(len(self._blocks))]

    def block(self, body: bytes, number: int) -> Block:
        pmu, layout, offset, factors = self._blocks[number]
        values, form, end = layout.unpack_from(body, offset), pmu.format, 1 + 2 * len(factors)
        pairs = zip(values[1:end:2], values[2:end:2], factors, strict=True)
        if form.float_phasors and form.polar:
            phasors = [k * rect(x, y) if abs(y) < inf else _NO_PHASOR for x, y, k in pairs]
        elif form.float_phasors:
            phasors = [k * complex(x, y) for x, y, k in pairs]
        elif form.polar:
            phasors = [k * rect(x, y / _RADIAN) if y > _ABSENT else _NO_PHASOR for x, y, k in pairs]
        else:
            phasors = [
                k * complex(x, y) if min(x, y) > _ABSENT else _NO_PHASOR for x, y, k in pairs
            ]
        frequency, rocof = values[end : end + 2]
        if not form.float_frequency:
            frequency = pmu.nominal_hz + frequency / 1000 if frequency != _ABSENT else nan
            rocof = rocof / 100 if rocof != _ABSENT else nan
        last = end + 2 + len(pmu.analogues)
        return Block(values[0], phasors, frequency, rocof, values[end + 2 : last], values[last:])

    def encode(self, blocks: Sequence[Block]) -> bytes:
        """What an integer cannot hold is sent as absent."""
        body = b""
        for (pmu, layout, _, factors), block in zip(self._blocks, blocks, strict=True):
            form, values = pmu.format, list[float]()
            for phasor, factor in zip(block.phasors, factors, strict=True):
                sent = phasor / factor if isfinite(phasor) else _NO_PHASOR
                x, y = polar(sent) if form.polar else (sent.real, sent.imag)
                if form.float_phasors:
                    values += (x, y) if abs(sent) < 3e38 else (nan, nan)
                elif not form.polar:
                    values += _whole(x), _whole(y)
                else:
                    values += (round(x), _whole(y * _RADIAN)) if x <= 0xFFFF else (0, _ABSENT)
            if form.float_frequency:
                values += block.frequency_hz, block.rocof_hz_per_s
            else:
                deviation = block.frequency_hz - pmu.nominal_hz
                values += _whole(1000 * deviation), _whole(100 * block.rocof_hz_per_s)
            values += block.analogues if form.float_analogues else map(_whole, block.analogues)
            body += layout.pack(block.status, *values, *block.digitals)
        return body


def _whole(value: float) -> int:
    return round(value) if abs(value) <= _LARGEST else _ABSENT
