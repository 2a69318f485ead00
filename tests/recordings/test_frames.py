import re
import subprocess
from cmath import isnan, phase, rect
from itertools import product
from math import degrees, nan

import numpy as np
import pytest

from gridward.errors import InvalidInputError
from gridward.formats.c37118.capture import write_capture
from gridward.formats.c37118.configuration import (
    Assembler,
    Configuration,
    Format,
    Phasor,
    Pmu,
    configuration_bodies,
)
from gridward.formats.c37118.data import Block, DataCodec
from gridward.formats.c37118.frames import Command, Frame, Kind, Splitter
from tests.support import EXAMPLES, gridward, program

VALUES = rect(132_790, 2.9), rect(512.5, -0.4)


def pmu(number, polar=True, floats=True):
    scales = (1, 1) if floats else (5, 0.02)
    phasors = Phasor("VA", False, scales[0]), Phasor("I1", True, scales[1])
    layout = Format(polar, floats, floats, floats)
    return Pmu(f"Station {number}", number, phasors, layout, 60, ("Tap",), 1)


EVERY_FORMAT = Configuration(
    tuple(pmu(k, *how) for k, how in enumerate(product([True, False], repeat=2), 1)), 30
)
BLOCK = Block(0, VALUES, 59.982, -0.25, [7], [0x00F1])


def described(configuration, kind):
    return [Frame(kind, 9, 1_700_000_000, 0, x) for x in configuration_bodies(configuration, kind)]


def tshark(path):
    command = [program("tshark"), "-r", path, "-n", "-O", "synphasor"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def phasors_in(text):
    found = re.findall(r'Phasor #\d+: "[^"]*",\s*([-\d.]+)[VA]\s*∠\s*([-\d.]+)°', text)
    return np.array(found, float)


@pytest.mark.parametrize("kind", [Kind.CFG2, Kind.CFG3])
def test_wireshark_reads_every_format_as_we_wrote_it(tmp_path, kind):
    data = Frame(Kind.DATA, 9, 1_700_000_000, 33_333, DataCodec(EVERY_FORMAT).encode([BLOCK] * 4))
    frames = [*described(EVERY_FORMAT, kind), data, Frame(Kind.COMMAND, 9, 1, 0, b"\0\2")]
    write_capture(tmp_path / "f.pcap", (frame.encode() for frame in frames), 10**6)
    text = tshark(tmp_path / "f.pcap")
    assert (text.count("[Checksum Status: Good]"), "Malformed" in text) == (3, False)
    expected = np.array([(abs(x), degrees(phase(x))) for x in VALUES] * 4)
    assert phasors_in(text)[:, 0] == pytest.approx(expected[:, 0], rel=3e-5)
    assert phasors_in(text)[:, 1] == pytest.approx(expected[:, 1], abs=0.004)
    assert (text.count("59.982"), text.count("-0.25"), text.count("0x00f1")) == (4, 4, 4)
    for words in (
        "Station 4",
        "30 frame(s) per second",
        "60Hz",
        "Nov 14, 2023 22:13:20",
        "33333",
    ):
        assert words in text


def test_wireshark_reads_the_two_bus_ramp_from_the_command(tmp_path):
    path = EXAMPLES / "two-bus/recordings/phasors.csv"
    gridward("pmu", path, "--nominal-kv", 115, "--capture", tmp_path / "f.pcap")
    text, table = tshark(tmp_path / "f.pcap"), np.loadtxt(path, delimiter=",", skiprows=1)
    assert text.count("[Checksum Status: Good]") == len(table) + 1
    bases = [115e3 / np.sqrt(3), 1, 100e3 / (115 * np.sqrt(3)), 1]
    assert phasors_in(text).reshape(-1, 4) == pytest.approx(table[:, 1:] * bases, abs=0.005)


def test_the_standards_own_command_has_its_published_bytes():
    """IEEE C37.118.2, annex D."""
    frame = Frame(Kind.COMMAND, 7734, 1_149_591_600, 770_000, Command.START.to_bytes(2), 0xF)
    assert frame.encode().hex() == "aa4100121e36448560300f0bbfd00002ce00"


@pytest.mark.parametrize("kind", [Kind.CFG2, Kind.CFG3])
def test_we_read_back_what_wireshark_does(kind):
    configuration = Assembler().take(*described(EVERY_FORMAT, kind))
    assert [one._replace(phasors=()) for one in configuration.pmus] == [
        one._replace(phasors=()) for one in EVERY_FORMAT.pmus
    ]
    for block in DataCodec(configuration).decode(DataCodec(EVERY_FORMAT).encode([BLOCK] * 4)):
        assert block.phasors == pytest.approx(VALUES, rel=1e-4)
        assert (*block[2:4], *block.analogues, *block.digitals) == pytest.approx(
            (59.982, -0.25, 7, 0xF1)
        )


def test_an_absent_phasor_is_no_number_in_any_format():
    codec = DataCodec(EVERY_FORMAT)
    blocks = codec.decode(codec.encode([BLOCK._replace(phasors=[complex(nan), 1])] * 4))
    assert [[isnan(x) for x in block.phasors] for block in blocks] == [[True, False]] * 4


def test_a_long_cfg3_comes_in_parts():
    wide = Configuration(tuple(pmu(k)._replace(station="ชุมทาง" * 13) for k in range(450)), 25)
    assembler, frames = Assembler(), described(wide, Kind.CFG3)
    *early, whole = map(assembler.take, frames)
    assert (early, whole.pmus[-1].station, whole.rate) == ([None, None], "ชุมทาง" * 13, 25)
    assert [assembler.take(frame) for frame in frames[1:]] == [None, None]


def test_a_configuration_that_is_cut_short_is_refused():
    (frame,) = described(EVERY_FORMAT, Kind.CFG2)
    for size in range(0, len(frame.body), 7):
        with pytest.raises(InvalidInputError, match="shorter than its counts"):
            Assembler().take(frame._replace(body=frame.body[:size]))


FRAMES = [Frame(Kind.DATA, 9, 5, k, b"\xaa\x01\x00\x20" * 3 + bytes([k])) for k in range(6)]


@pytest.mark.parametrize("size", [1, 2, 7, 29, 30, 1000])
def test_frames_are_found_however_reads_split_or_join_them(size):
    stream, splitter = b"".join(frame.encode() for frame in FRAMES), Splitter()
    found = [f for k in range(0, len(stream), size) for f in splitter.feed(stream[k : k + size])]
    assert (found, splitter.corrupt) == (FRAMES, 0)


@pytest.mark.parametrize("size", [1, 29, 1000])
def test_any_damaged_bit_costs_one_frame_and_is_counted(size):
    for bit in range(29 * 8):
        stream, splitter = bytearray(b"".join(frame.encode() for frame in FRAMES)), Splitter()
        stream[2 * 29 + bit // 8] ^= 1 << bit % 8
        reads = (bytes(stream[k : k + size]) for k in range(0, len(stream), size))
        assert [frame for data in reads for frame in splitter.feed(data)] == FRAMES[:2] + FRAMES[3:]
        assert splitter.corrupt in ((1, 2) if bit // 8 in (2, 3) else (1,))
