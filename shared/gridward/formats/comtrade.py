"""COMTRADE (IEEE C37.111): a .cfg file that describes the channels, and a .dat file of samples."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridward.arrays import Reals
from gridward.errors import InvalidInputError, listed
from gridward.formats.text import read_bytes, read_text, write_text
from gridward.messages import series_of
from gridward.v1.common_pb2 import Series

_FULL_SCALE = 99_998
_UNITS = {"v_kv": "kV", "i_a": "A"}
_KILOVOLTS = {"v": 1e-3, "kv": 1.0}
_PHASES = {
    "a": "a",
    "b": "b",
    "c": "c",
    "l1": "a",
    "l2": "b",
    "l3": "c",
    "r": "a",
    "s": "b",
    "t": "c",
}
_BINARY = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


def write_comtrade(path: Path | str, series: Series, frequency_hz: float) -> None:
    """The 1999 revision, in ASCII, from evenly spaced time_s and columns QUANTITY:PLACE:PHASE."""
    times, *values = (np.array(column.values) for column in series.columns)
    scales = [max(abs(channel).max(), 1e-9) / _FULL_SCALE for channel in values]
    lines = ["Gridward simulation,gridward,1999", f"{len(values)},{len(values)}A,0D"]
    for number, (column, scale) in enumerate(zip(series.columns[1:], scales, strict=True), 1):
        name = re.sub(r"[,\r\n]", " ", column.name)
        (quantity, _, rest), phase = name.partition(":"), name[-1]
        place, limits = rest[:-2], f"{-_FULL_SCALE},{_FULL_SCALE}"
        lines.append(
            f"{number},{name},{phase.upper()},{place},{_UNITS[quantity]},{scale:.9e},0,0,{limits},1,1,P"
        )
    step_s, start = times[1] - times[0], "01/01/2000,00:00:00.000000"
    lines += [
        f"{frequency_hz:g}",
        "1",
        f"{1 / step_s:.10g},{len(times)}",
        start,
        start,
        "ASCII",
        f"{step_s * 1e6:.10g}",
    ]
    counts = np.arange(len(times))
    table = np.column_stack(
        [counts + 1, counts, *(np.round(v / s) for v, s in zip(values, scales, strict=True))]
    )
    write_text(Path(path).with_suffix(".cfg"), "\r\n".join([*lines, ""]))
    np.savetxt(Path(path).with_suffix(".dat"), table.astype(np.int64), "%d", ",", "\r\n")


class Recording(NamedTuple):
    series: Series
    """time_s, and v_kv:BUS:PHASE for each voltage to earth, in primary kV."""
    frequency_hz: float
    notes: list[str]


class _Channel(NamedTuple):
    label: str
    column: str
    """Empty for one that is no voltage to earth."""
    gain: float
    offset: float


class _Lines:
    def __init__(self, path: Path) -> None:
        self._lines: Iterator[str] = iter(read_text(path).splitlines())
        self.number = 0

    def next(self) -> list[str]:
        self.number += 1
        return [field.strip() for field in next(self._lines, "").split(",")]


def read_comtrade(path: Path | str) -> Recording:
    """Revisions 1991 to 2013, with ASCII or binary data."""
    path = Path(path)
    lines = _Lines(path)
    try:
        lines.next()
        analogue, digital = (int(count[:-1]) for count in lines.next()[1:3])
        channels = [_channel(lines.next()) for _ in range(analogue)]
        for _ in range(digital):
            int(lines.next()[0])
        frequency_hz, count = float(lines.next()[0] or 0), int(lines.next()[0])
        rates = [
            (float(rate), int(last))
            for rate, last in (lines.next()[:2] for _ in range(max(count, 1)))
        ]
        start, _ = lines.next(), lines.next()
        if (kind := lines.next()[0].upper()) not in ("ASCII", *_BINARY):
            raise ValueError
        tick_s = float(lines.next()[0] or 1) * (
            1e-9 if len(start[-1].partition(".")[2]) > 6 else 1e-6
        )
    except (ValueError, IndexError, ZeroDivisionError):
        raise InvalidInputError(
            f"{path}, line {lines.number}", "this is not a line of a COMTRADE .cfg file."
        ) from None
    data = next(
        filter(Path.exists, map(path.with_suffix, (".DAT", ".Dat"))), path.with_suffix(".dat")
    )
    stamps, samples = _samples(data, kind, analogue, digital)
    if len(stamps) != rates[-1][1]:
        raise InvalidInputError(
            str(data), f"it has {len(stamps):,} samples, but {path.name} says {rates[-1][1]:,}."
        )
    columns = {"time_s": _times(rates) if all(rate > 0 for rate, _ in rates) else stamps * tick_s}
    for channel, raw in zip(channels, samples.T, strict=True):
        if channel.column in columns:
            raise InvalidInputError(
                str(path), f"two channels give {channel.column}. Give each bus its own name."
            )
        if channel.column:
            columns[channel.column] = channel.gain * raw + channel.offset
    unused = listed(channel.label for channel in channels if not channel.column)
    if len(columns) == 1:
        raise InvalidInputError(str(path), f"none of its channels is a voltage to earth: {unused}.")
    notes = [f"{path.name}: these channels are no voltages to earth, and are not used: {unused}."]
    return Recording(series_of(columns), frequency_hz, notes * bool(unused))


def _channel(fields: list[str]) -> _Channel:
    _, label, phase, place, unit, gain, offset = fields[:7]
    ratio = float(fields[10]) / float(fields[11]) if fields[12:13] in (["S"], ["s"]) else 1
    named = re.fullmatch(r"(?i)(.*?)[ _]*[vu][ _]?(a|b|c|l1|l2|l3)[ng]?", label)
    phase = phase.lower().removesuffix("n") if phase else named[2].lower() if named else ""
    bus = place or (named[1] if named else "") or "recording"
    scale = ratio * _KILOVOLTS.get(unit.lower(), 0)
    column = f"v_kv:{bus}:{_PHASES[phase]}" if scale and phase in _PHASES else ""
    return _Channel(label, column, scale * float(gain), scale * float(offset))


def _samples(path: Path, kind: str, analogue: int, digital: int) -> tuple[Reals, Reals]:
    """Time stamps, and the analogue values, with NaN where one is marked as missing."""
    data = read_bytes(path)
    try:
        if kind == "ASCII":
            text = re.sub(
                r"(?<=,)[ \t]*(?=,|\r|\n|$)", "nan", data.decode("latin-1").strip("\x1a\r\n ")
            )
            table = np.loadtxt(
                io.StringIO(text), delimiter=",", usecols=range(1, 2 + analogue), ndmin=2
            )
            return table[:, 0], np.where(table[:, 1:] == 99_999, np.nan, table[:, 1:])
        layout = [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("values", _BINARY[kind], (analogue,)),
            ("flags", "<u2", (-(-digital // 16),)),
        ]
        records = np.frombuffer(data, np.dtype(layout))
    except ValueError as error:
        raise InvalidInputError(
            str(path), f"it does not hold the {kind} samples that its .cfg describes ({error})."
        ) from None
    values = records["values"]
    missing = values == np.iinfo(values.dtype).min if values.dtype.kind == "i" else np.isnan(values)
    return records["stamp"].astype(float), np.where(missing, np.nan, values.astype(float))


def _times(rates: list[tuple[float, int]]) -> Reals:
    lengths = np.maximum(np.diff([0, *(last for _, last in rates)]), 0)
    steps = np.repeat([1 / rate for rate, _ in rates], lengths)
    return np.asarray(np.cumsum(steps) - steps[:1])
