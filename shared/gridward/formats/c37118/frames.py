"""What all frames share: their head and checksum, and finding them in a stream of bytes."""

import re
import struct
from binascii import crc_hqx
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

_HEAD = struct.Struct(">BBHHII")
_SYNC, _SMALLEST = 0xAA, _HEAD.size + 2
MOST_BODY_BYTES = 0xFFFF - _SMALLEST
_START = re.compile(rb"\xaa[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x41-\x43\x51-\x53]")
"""The sync byte, then a kind of frame with a version."""


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6


class Frame(NamedTuple):
    kind: int
    stream_id: int
    """IDCODE."""
    second: int
    """SOC, since 1970."""
    fraction: int
    """FRACSEC, in ticks of the configuration's time base."""
    body: bytes
    time_quality: int = 0
    """0 for a locked clock, n for an error within 10^(n - 10) s, and 15 for a failed one."""

    def encode(self) -> bytes:
        """As version 1, which every device takes, unless the frame is new in 2011."""
        asks = self.kind == Kind.COMMAND and self.body == Command.SEND_CFG3.to_bytes(2)
        version = 2 if self.kind == Kind.CFG3 or asks else 1
        size, fraction = _SMALLEST + len(self.body), self.time_quality << 24 | self.fraction
        head = _HEAD.pack(
            _SYNC, self.kind << 4 | version, size, self.stream_id, self.second, fraction
        )
        return head + self.body + crc_hqx(head + self.body, 0xFFFF).to_bytes(2)


class Splitter:
    """Gives the whole, sound frames of a stream, however its reads split or join them."""

    def __init__(self) -> None:
        self.corrupt = 0
        """How many frames, or stretches of other bytes, were skipped."""
        self._buffer = b""
        self._due = 0
        """Where the next frame should start; negative once that has been counted as corrupt."""

    def feed(self, data: bytes) -> Iterator[Frame]:
        buffer, done, waiting = self._buffer + data, 0, None
        frames, at = list[Frame](), 0
        while found := _START.search(buffer, at):
            start, at = found.start(), found.start() + 1
            end = start + int.from_bytes(buffer[start + 2 : start + 4])
            if max(end, start + 4) > len(buffer):
                # Its size may be damaged. If so, a sound frame will turn up before its end.
                waiting = start if waiting is None else waiting
            elif end - start >= _SMALLEST and not crc_hqx(buffer[start:end], 0xFFFF):
                self.corrupt += 0 <= self._due < start
                _, kind, _, stream_id, second, fraction = _HEAD.unpack_from(buffer, start)
                body, quality = buffer[start + _HEAD.size : end - 2], fraction >> 24 & 0xF
                frames.append(
                    Frame(kind >> 4, stream_id, second, fraction & 0xFFFFFF, body, quality)
                )
                done = at = self._due = end
                waiting = None
            elif start == self._due and waiting is None:
                self.corrupt += 1
                follows = end > start and buffer[end : end + 1] in (b"", b"\xaa")
                self._due = end if follows else -1
        if waiting is None:
            waiting = max(done, len(buffer) - buffer.endswith(b"\xaa"))
        if 0 <= self._due < waiting:
            self.corrupt, self._due = self.corrupt + 1, -1
        self._buffer = buffer[waiting:]
        self._due -= waiting * (self._due >= 0)
        return iter(frames)
