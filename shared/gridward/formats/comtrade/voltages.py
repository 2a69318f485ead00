"""Which of a record's channels are the voltage waveforms, and of which bus and phase."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from gridward.errors import InvalidInputError, did_you_mean, listed
from gridward.formats.comtrade.configuration import Channel
from gridward.formats.text.channel_names import (
    LINE_TO_LINE,
    RESIDUAL,
    TO_EARTH,
    mark_of,
    parse_name,
    phase_of,
)

Buses = dict[str, dict[str, int]]
"""By bus and then by phase, the channel's position."""

_UNNAMED_BUS, _PHASES = "recording", (*TO_EARTH, *LINE_TO_LINE)
_KILOVOLTS = {"v": 1e-3, "volt": 1e-3, "volts": 1e-3, "kv": 1.0}
_CYRILLIC_UNITS = str.maketrans("\u043a\u0432êâ", "kvkv")  # Also as misread in a Western code page.
_DERIVED = re.compile(r"(?i)(?<![a-z])(mag|magnitude|rms|ang|angle|fund|phasor)(?![a-z])")
_OUR_OWN = re.compile(r"v_kv:(.*):([abc]{1,2})")


def kilovolts(channel: Channel) -> float:
    """The size of its unit; 0 if that is no voltage."""
    return _KILOVOLTS.get(channel.unit.lower().translate(_CYRILLIC_UNITS), 0)


def find_voltages(channels: Sequence[Channel]) -> Buses:
    """Each bus gets its voltages to earth, or failing those its line-to-line ones."""
    sets: list[tuple[str, dict[str, int]]] = []
    for k, place, phase in _waveforms(channels):
        alike = (phases for at, phases in sets if at == place and phase not in phases)
        if (phases := next(alike, None)) is None:
            sets.append((place, phases := {}))
        phases[phase] = k
    buses: Buses = {}
    for place, phases in _joined(sets):
        kind = max(TO_EARTH, LINE_TO_LINE, key=lambda kind: len(phases.keys() & kind))
        chosen, bus = {p: phases[p] for p in kind if p in phases}, place or _UNNAMED_BUS
        if bus not in buses:
            buses[bus] = chosen
        elif len(chosen) == len(kind):  # A lone second voltage is a synchronising one.
            buses[f"{bus} {len(buses) + 1}"] = chosen
    return buses


def _waveforms(channels: Sequence[Channel]) -> list[tuple[int, str, str]]:
    """The name goes before the phase field, which devices fill with anything."""
    named, in_names, in_fields = [], defaultdict[str, set[str]](set), set[str]()
    for k, channel in enumerate(channels):
        own = _OUR_OWN.fullmatch(channel.label)
        if kilovolts(channel) and (own or not _DERIVED.search(channel.label)):
            _, mark, place = ("", own[2], own[1]) if own else parse_name(channel.label)
            place = channel.circuit or (place if mark else "")
            named.append((k, place, mark, mark_of(channel.phase)))
            in_names[_without_digits(place)].add(mark)
            in_fields.add(mark_of(channel.phase))
    found = []
    for k, place, mark, field in named:
        by_name = phase_of(mark, in_names[_without_digits(place)])
        by_field = {"r": "a", "s": "b", "t": "c"}.get(field) or phase_of(field, in_fields)
        if by_field in LINE_TO_LINE or by_name not in (*_PHASES, RESIDUAL):
            by_name = by_field
        elif mark.isdigit() and by_field in TO_EARTH and by_name in TO_EARTH:
            by_name = by_field  # V1, V2 and V3 may be phase a of three buses.
        if by_name in _PHASES:
            found.append((k, place, by_name))
    return found


def _joined(sets: list[tuple[str, dict[str, int]]]) -> list[tuple[str, dict[str, int]]]:
    """F5-VA, F6-VB and F7-VC are one bus: the numbers are those of the relay's inputs."""
    joined, k = [], 0
    while k < len(sets):
        places = [place for place, _ in sets[k : k + 3]]
        phases = [item for _, phases in sets[k : k + 3] for item in phases.items()]
        if (
            len(places) == 3
            and tuple(phase for phase, _ in phases) in (TO_EARTH, LINE_TO_LINE)
            and len(set(map(_without_digits, places))) == 1
        ):
            joined.append((f"{places[0]}-{places[-1]}", dict(phases)))
            k += 3
        else:
            joined.append(sets[k])
            k += 1
    return joined


def _without_digits(place: str) -> str:
    return re.sub(r"\d+", "", place)


def chosen_voltages(channels: Sequence[Channel], choice: Mapping[str, str], name: str) -> Buses:
    """`choice` gives "BUS:PHASE" or "PHASE" for a channel's name, or for its number."""
    labels, buses = [channel.label for channel in channels], defaultdict[str, dict[str, int]](dict)
    for label, use in choice.items():
        rows = [k for k, other in enumerate(labels) if other.lower() == label.strip().lower()]
        rows = rows or [k for k in range(len(labels)) if str(k + 1) == label.strip()]
        bus, _, mark = (part.strip() for part in use.rpartition(":"))
        phases = buses[bus or _UNNAMED_BUS]
        if not rows:
            hint = did_you_mean(label, labels) or f" It has {listed(labels)}."
            cause = f'it has no channel "{label}".{hint}'
        elif len(rows) > 1:
            numbers = listed(str(k + 1) for k in rows)
            cause = f'"{label}" names the channels {numbers}. Give the number of one.'
        elif not kilovolts(channels[rows[0]]):
            cause = f'channel "{label}" is in "{channels[rows[0]].unit}", not in V or kV.'
        elif (phase := mark.lower()) not in _PHASES:
            cause = f'"{mark}" is not a phase. Use {listed(_PHASES)}.'
        elif phase in phases:
            cause = f'"{labels[phases[phase]]}" and "{label}" are both given as {use}.'
        else:
            phases[phase] = rows[0]
            continue
        raise InvalidInputError(name, cause)
    return dict(buses)
