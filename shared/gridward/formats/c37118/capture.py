"""Frames as a packet capture, which Wireshark and its kin open."""

import struct
from collections.abc import Iterable
from pathlib import Path

from gridward.errors import InvalidInputError

PORT = 4712
"""The one that the standard gives to TCP."""
_CLIENT_PORT, _LOOPBACK, _RAW_IP, _SEGMENT_BYTES = 50_000, bytes([127, 0, 0, 1]), 101, 32_768


def write_capture(path: Path | str, frames: Iterable[bytes], time_base: int) -> None:
    """A pcap file of one TCP stream on loopback. Each packet has its frame's time."""
    packets, sent = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, _RAW_IP)], 1
    for frame in frames:
        second, micros = int.from_bytes(frame[6:10]), int.from_bytes(frame[11:14]) * 10**6
        for start in range(0, len(frame), _SEGMENT_BYTES):
            data = frame[start : start + _SEGMENT_BYTES]
            size = 40 + len(data)
            packets += (
                struct.pack("<4I", second, micros // time_base, size, size),
                struct.pack(">BxH4xBB2x4s4s", 0x45, size, 64, 6, _LOOPBACK, _LOOPBACK),
                struct.pack(">HHIIBBH4x", PORT, _CLIENT_PORT, sent, 1, 0x50, 0x18, 0xFFFF),
                data,
            )
            sent = (sent + len(data)) % 2**32
    try:
        Path(path).write_bytes(b"".join(packets))
    except OSError as error:
        raise InvalidInputError(str(path), f"cannot be written: {error.strerror}.") from None
