"""The nodes of a feeder's buses, and how users name them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.errors import InvalidInputError, did_you_mean
from gridward.v1.feeder_pb2 import Feeder
from gridward.v1.network_pb2 import Network

EARTH = -1
"""As an index it reads the last entry, so an array of voltages with a 0 appended serves for it."""
PHASES = (1, 2, 3)

_SPELLINGS = str.maketrans("abc", "123", " .,-lng")


def phases_in(text: str, place: str) -> tuple[int, ...]:
    """ "b", "L2" and "2" are (2,); "ca" and "3-1" are (3, 1); "total" and "abc" are ()."""
    word = text.strip().lower().removesuffix(".0")
    if word in ("", "total", "all", "3ph") or (digits := word.translate(_SPELLINGS)) == "123":
        return ()
    if not (0 < len(set(digits) & set("123")) == len(digits) < 3):
        cause = f'"{text[:40]}" is not a phase. Give 1, 2 or 3 (or a, b, c), or two of them.'
        raise InvalidInputError(place, cause)
    return tuple(map(int, digits))


def phase_text(phases: Iterable[int]) -> str:
    return "".join(map(str, phases))


class Nodes:
    """Every node that any element names, in service or not, ordered by bus and number."""

    def __init__(self, network: Network) -> None:
        self.ids = [bus.id for bus in network.buses]
        self.row = {name: row for row, name in enumerate(self.ids)}
        named = sorted({(self.row[bus], n) for bus, at in _named(network.feeder) for n in at if n})
        self.index = {key: k for k, key in enumerate(named)}
        self.bus: Indices = np.array([bus for bus, _ in named], np.int64)
        self.number: Indices = np.array([number for _, number in named], np.int64)
        self.nominal_kv: Reals = np.array([bus.nominal_kv for bus in network.buses])
        self.base_kv: Reals = self.nominal_kv / np.sqrt(3)
        """By bus. With a base of 1 MVA a phase, 1 pu of current is `1 / base_kv` kA."""
        self.of_phase: Indices = np.full((len(self.ids), 3), EARTH)
        """By bus and phase; EARTH where a bus lacks one."""
        phase = np.flatnonzero(self.number <= 3)
        self.of_phase[self.bus[phase], self.number[phase] - 1] = phase

    def __len__(self) -> int:
        return len(self.bus)

    def at(self, bus: str, numbers: Sequence[int]) -> list[int]:
        row, index = self.row[bus], self.index
        return [index[row, number] if number else EARTH for number in numbers]

    def find_bus(self, name: str, place: str) -> int:
        """OpenDSS's names have no letter case, so its reader writes them in lower case."""
        if (row := self.row.get(name, self.row.get(name.lower()))) is None:
            hint = did_you_mean(name.lower(), self.ids)
            raise InvalidInputError(place, f'bus "{name}" is not in the network.{hint}')
        return row

    def phases_of(self, bus: int) -> list[int]:
        return [phase for phase in PHASES if (bus, phase) in self.index]

    def find(self, bus: int, phase: int, place: str) -> int:
        if (bus, phase) not in self.index:
            has = ", ".join(map(str, self.phases_of(bus))) or "none"
            cause = f'bus "{self.ids[bus]}" has no phase {phase}. Its phases are: {has}.'
            raise InvalidInputError(place, cause)
        return self.index[bus, phase]


def _named(feeder: Feeder) -> Iterator[tuple[str, Sequence[int]]]:
    for source in feeder.sources:
        yield source.bus, source.nodes
    for line in feeder.lines:
        yield line.from_bus, line.from_nodes
        yield line.to_bus, line.to_nodes
    windings = (winding for row in feeder.transformers for winding in row.windings)
    rows: list[Any] = [*windings, *feeder.capacitors, *feeder.loads, *feeder.generators]
    for legs in (row.legs for row in rows):
        yield legs.bus, legs.from_nodes
        yield legs.bus, legs.to_nodes
