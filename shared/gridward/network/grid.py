"""A network as frozen per-unit arrays, one row an element."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.errors import InvalidInputError, did_you_mean
from gridward.network.elements import Directory, Element, directory_of, find_element, whole
from gridward.v1.network_pb2 import Network

ASSUMED_FREQUENCY_HZ = 60.0
FREQUENCY_NOTE = f"The case gives no frequency, so {ASSUMED_FREQUENCY_HZ:g} Hz is assumed."


class _Table:
    """Columns of equal length that cannot be written to. Make variants with `replace`."""

    in_service: Flags

    def __post_init__(self) -> None:
        for column in vars(self).values():
            if isinstance(column, np.ndarray):
                column.flags.writeable = False

    def __len__(self) -> int:
        return len(self.in_service)


@dataclass(frozen=True, eq=False)
class Buses(_Table):
    """The network's buses in order, then a hidden bus behind each source that has an impedance."""

    ids: tuple[str, ...]
    nominal_kv: Reals
    voltage: Complexes
    """As stored with the case."""
    in_service: Flags


class BranchKind(IntEnum):
    LINE = 0
    TRANSFORMER = 1
    SWITCH = 2
    SOURCE = 3


@dataclass(frozen=True, eq=False)
class Branches(_Table):
    """Lines, transformers and switches in order, then the sources' hidden impedances.

    Each is `shunt_from`, an ideal transformer `tap`:1, `impedance` in series, and `shunt_to`.
    """

    names: tuple[str, ...]
    kind: Indices
    from_bus: Indices
    to_bus: Indices
    impedance: Complexes
    shunt_from: Complexes
    shunt_to: Complexes
    tap: Complexes
    rating: Reals
    """Infinite where there is no limit."""
    emergency_rating: Reals
    """The highest rating given; infinite where there is no normal one."""
    in_service: Flags

    @property
    def ideal(self) -> Flags:
        """Switches, and lines with no impedance: when in service they make two buses one node."""
        return np.equal(self.impedance, 0)

    def two_port(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Yff, Yft, Ytf and Ytt; zero when out of service. An ideal branch has only shunts."""
        series = np.zeros(len(self), np.complex128)
        np.divide(1, self.impedance, out=series, where=self.in_service & ~self.ideal)
        return (
            series / np.abs(self.tap) ** 2 + self.shunt_from * self.in_service,
            -series / self.tap.conj(),
            -series / self.tap,
            series + self.shunt_to * self.in_service,
        )


@dataclass(frozen=True, eq=False)
class Generators(_Table):
    """The network's generators in order, then its sources as slack units without limits."""

    names: tuple[str, ...]
    bus: Indices
    power: Complexes
    holds_voltage: Flags
    slack: Flags
    vm_setpoint: Reals
    regulated_bus: Indices
    q_share: Reals
    p_min: Reals
    p_max: Reals
    q_min: Reals
    q_max: Reals
    in_service: Flags


@dataclass(frozen=True, eq=False)
class Loads(_Table):
    """Each draws `power + current |V| + impedance |V|^2`."""

    names: tuple[str, ...]
    bus: Indices
    power: Complexes
    current: Complexes
    impedance: Complexes
    in_service: Flags

    def drawn(self, bus_vm: Reals) -> Complexes:
        """What each load draws at these bus voltages: nothing if it is out or its bus is dead."""
        vm = bus_vm[self.bus]
        drawn = self.power + self.current * vm + self.impedance * vm**2
        return np.where(self.in_service & (vm > 0), drawn, 0)


@dataclass(frozen=True, eq=False)
class Shunts(_Table):
    names: tuple[str, ...]
    bus: Indices
    admittance: Complexes
    in_service: Flags


@dataclass(frozen=True, eq=False)
class Grid:
    """What every analysis works on. An element on a bus that is out of service is out as well."""

    network: Network
    """The message that it came from, for data that only one analysis reads. Do not change it."""
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    loads: Loads
    shunts: Shunts

    @property
    def shown_buses(self) -> int:
        """How many buses are the user's own; results leave out the hidden ones after them."""
        return len(self.network.buses)

    @property
    def shown_branches(self) -> int:
        """How many branches are the user's own."""
        return int(np.count_nonzero(self.branches.kind != BranchKind.SOURCE))

    @cached_property
    def _bus_positions(self) -> dict[str, int]:
        return {bus: position for position, bus in enumerate(self.buses.ids[: self.shown_buses])}

    @cached_property
    def _directory(self) -> Directory:
        return directory_of(self.network)

    def bus(self, bus_id: str, place: str) -> int:
        """The row of the bus that a user names at `place`."""
        if bus_id not in self._bus_positions:
            if whole(bus_id) in self._bus_positions:
                return self._bus_positions[whole(bus_id)]
            hint = did_you_mean(bus_id, self._bus_positions)
            raise InvalidInputError(place, f'bus "{bus_id}" is not in the network.{hint}')
        return self._bus_positions[bus_id]

    def element(
        self, name: str, place: str, kinds: Sequence[str] = ("branch", "gen", "source")
    ) -> Element:
        """The element that a user names at `place`. Its position is its row in this grid."""
        element = find_element(self._directory, name, place, kinds)
        if element.kind == "source":
            return element._replace(position=element.position + len(self.network.generators))
        return element

    def outage(self, text: str, place: str) -> tuple[Element, ...]:
        """The distinct elements of an outage that is written as "branch:7:8:1 + gen:3"."""
        names = re.split(r"\+(?=\s*[A-Za-z]+:)", text)
        return tuple(dict.fromkeys(self.element(name.strip(), place) for name in names))

    def outages(self, texts: Iterable[str], place: str = "outages") -> list[tuple[Element, ...]]:
        return [self.outage(text, f"{place}[{k}]") for k, text in enumerate(texts)]

    def all_out(self, texts: Iterable[str], place: str = "outages") -> list[Element]:
        """The distinct elements of outages that happen at once."""
        return list(dict.fromkeys(chain.from_iterable(self.outages(texts, place))))

    def single_outages(self, branches_only: bool = False) -> list[tuple[Element, ...]]:
        """The outage of each branch, and then each generator, that is in service."""
        tables: list[tuple[str, Branches | Generators, int]] = [
            ("branch", self.branches, self.shown_branches),
            ("gen", self.generators, 0 if branches_only else len(self.network.generators)),
        ]
        return [
            (Element(kind, k, table.names[k]),)
            for kind, table, count in tables
            for k in np.flatnonzero(table.in_service[:count]).tolist()
        ]

    def switched(self, elements: Iterable[Element], in_service: bool) -> Self:
        """This grid with some elements taken out or put in. `network` stays as it was."""
        changed: dict[str, Any] = {}
        for element in elements:
            field = _TABLE_OF_KIND[element.kind]
            table = changed.get(field, getattr(self, field))
            flags = table.in_service.copy()
            flags[element.position] = in_service
            for end in ("from_bus", "to_bus") if element.kind == "branch" else ("bus",):
                flags &= self.buses.in_service[getattr(table, end)]
            changed[field] = replace(table, in_service=flags)
        return replace(self, **changed)


_TABLE_OF_KIND = {
    "branch": "branches",
    "gen": "generators",
    "source": "generators",
    "load": "loads",
    "shunt": "shunts",
}
