"""A device's record, as the voltage waveforms that it holds."""

import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from gridward.errors import InvalidInputError, listed
from gridward.formats.comtrade.configuration import Configuration, parse_configuration
from gridward.formats.comtrade.samples import parse_samples
from gridward.formats.comtrade.voltages import Buses, chosen_voltages, find_voltages, kilovolts
from gridward.formats.text import decode, read_bytes
from gridward.formats.text.channel_names import LINE_TO_LINE
from gridward.messages import series_of
from gridward.v1.common_pb2 import Series

SUFFIXES = (".cfg", ".cff", ".dat")
_SECTION = re.compile(
    rb"(?i)--- *file type: *(cfg|inf|hdr|dat)[ \w]*(?:: *\d+ *)?--- *(?:\r*\n|\r)"
)


class Recording(NamedTuple):
    series: Series
    """time_s, and v_kv:BUS:PHASE in primary kV. The phases ab, bc and ca are line to line."""
    frequency_hz: float
    notes: list[str]


def read_comtrade(path: Path | str, channels: Mapping[str, str] | None = None) -> Recording:
    """Revisions 1991 to 2013, with ASCII or binary data.

    The voltages are found by their names, and the notes say how. `channels` chooses them instead,
    such as `{"VS": "line:a"}`.
    """
    path, notes = Path(path), list[str]()
    record, data, data_name = _open(path, notes)
    buses, labels = _buses(path, record, channels), [channel.label for channel in record.channels]
    used = {k for phases in buses.values() for k in phases.values()}
    if not used:
        has = listed(f"{c.label} ({c.unit or 'no unit'})" for c in record.channels) or "none"
        cause = f"it lacks the waveform of a phase's voltage. Its analogue channels are: {has}."
        hint = " Name the voltages with --channel." * any(map(kilovolts, record.channels))
        raise InvalidInputError(str(path), cause + hint)
    if unused := listed(label for k, label in enumerate(labels) if k not in used):
        notes.append(f"{path.name}: these channels are not used: {unused}.")
    times, stored = parse_samples(data, data_name, record, notes)
    columns = {"time_s": times}
    for bus, phases in buses.items():
        for phase, k in phases.items():
            channel = record.channels[k]
            primary = channel.gain * stored[:, k] + channel.offset
            columns[f"v_kv:{bus}:{phase}"] = kilovolts(channel) * primary
        mapping = [f"{phase} from {labels[k]}" for phase, k in phases.items()]
        if len(absent := set(LINE_TO_LINE) - phases.keys()) == 1:  # An open delta.
            others = (columns[f"v_kv:{bus}:{p}"] for p in LINE_TO_LINE if p in phases)
            columns[f"v_kv:{bus}:{min(absent)}"] = -next(others) - next(others)
            mapping.append(f"{min(absent)} from those two")
        notes.append(f'Bus "{bus}" has phase {", ".join(mapping)}.')
    return Recording(series_of(columns), record.frequency_hz, notes)


def channel_table(
    path: Path | str, channels: Mapping[str, str] | None = None
) -> dict[str, list[object]]:
    """Each analogue channel, and what `read_comtrade` takes it for."""
    record = _open(Path(path), [])[0]
    buses = _buses(Path(path), record, channels)
    uses = {k: f"{bus}:{phase}" for bus, phases in buses.items() for phase, k in phases.items()}
    rows = range(len(record.channels))
    return {
        "number": [k + 1 for k in rows],
        **{
            field: [getattr(channel, field) for channel in record.channels]
            for field in ("label", "phase", "circuit", "unit")
        },
        "used as": [uses.get(k, "") for k in rows],
    }


def _buses(path: Path, record: Configuration, choice: Mapping[str, str] | None) -> Buses:
    if choice:
        return chosen_voltages(record.channels, choice, str(path))
    return find_voltages(record.channels)


def _open(path: Path, notes: list[str]) -> tuple[Configuration, bytes, str]:
    """The configuration, the samples' bytes, and the name of where those are."""
    if path.suffix.lower() != ".cff":
        path, samples = (_beside(path, suffix) for suffix in (".cfg", ".dat"))
        record = parse_configuration(decode(read_bytes(path), str(path), notes), str(path))
        return record, read_bytes(samples), str(samples)
    data, sections = read_bytes(path), dict[bytes, re.Match[bytes]]()
    if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        data = decode(data, str(path)).encode()
    for section in _SECTION.finditer(data):
        sections.setdefault(section[1].upper(), section)
        if b"DAT" in sections:
            break
    for kind in (kind.decode() for kind in (b"CFG", b"DAT") if kind not in sections):
        raise InvalidInputError(str(path), f'it lacks the line "--- file type: {kind} ---".')
    first = sections[b"CFG"].end()
    last = min(section.start() for section in sections.values() if section.start() >= first)
    text = decode(data[first:last], str(path), notes)
    record = parse_configuration(text, str(path), data.count(b"\n", 0, first) + 1)
    return record, data[sections[b"DAT"].end() :], f"{path}, DAT section"


def _beside(path: Path, suffix: str) -> Path:
    """The record's other file, whatever the case of its name."""
    if (path.suffix.lower() == ".dat") == (suffix == ".dat"):
        return path
    wanted = path.with_suffix(suffix)
    alike = (other for other in path.parent.glob("*") if other.name.lower() == wanted.name.lower())
    return wanted if wanted.exists() else next(alike, wanted)
