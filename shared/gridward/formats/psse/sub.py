"""PSS/E's subsystem files, and the parts of a network that other statements name."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gridward.arrays import Flags
from gridward.errors import InvalidInputError, Problem, did_you_mean
from gridward.formats.psse.statements import Names, Statement, Statements
from gridward.network import Element, Grid
from gridward.network.subsystem import buses_in
from gridward.v1.contingency_pb2 import RegionalLimits

_LABELS = {"AREA": "areas", "ZONE": "zones", "BUS": "buses"}
_RANGES = {"AREAS": "area", "ZONES": "zone", "BUSES": "id"}


class _Conditions:
    """Those of one kind add up, and those of different kinds must all hold."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._by_kind: dict[str, Flags] = {}

    def __bool__(self) -> bool:
        return bool(self._by_kind)

    def take(self, statement: Statement) -> None:
        """As many as come next. Each must match some bus."""
        while word := statement.takes(*_LABELS, *_RANGES, "KVRANGE", "KV"):
            kind, region = self._region(word, statement)
            matched = buses_in(self._grid, region, statement.place)
            self._by_kind[kind] = matched | self._by_kind.get(kind, False)

    def buses(self, place: str) -> Flags:
        inside: Flags = np.logical_and.reduce(list(self._by_kind.values()))
        if not inside.any():
            raise InvalidInputError(place, "no bus meets all of these conditions.")
        return inside

    def _region(self, word: str, statement: Statement) -> tuple[str, RegionalLimits]:
        region = RegionalLimits()
        if word in _LABELS:
            getattr(region, _LABELS[word]).append(statement.word(word.lower()))
            return _LABELS[word], region
        if word in _RANGES:
            first = statement.number("first number")
            last = statement.number("last number")
            labels = {getattr(bus, _RANGES[word]) for bus in self._grid.network.buses}
            within = sorted(one for one in labels if one.isdecimal() and first <= int(one) <= last)
            getattr(region, word.lower()).extend(within or [f"{first:g} to {last:g}"])
            return word.lower(), region
        region.kv_min = statement.number("voltage")
        region.kv_max = statement.number("highest voltage") if word == "KVRANGE" else region.kv_min
        return "kv", region


class Subsystems:
    """A subsystem is its own conditions' buses, and those of each of its JOIN groups."""

    def __init__(self, grid: Grid, path: Path | None) -> None:
        self._grid = grid
        self._path = path
        self._named: dict[str, Flags] = {}
        self.problems: list[Problem] = []
        if path is None:
            return
        file = Statements(path)
        names = Names("subsystem")
        for statement in file:
            with file.noting():
                if not statement.takes("END"):
                    statement.needs("SUBSYSTEM", "SYSTEM")
                    self._add(file, statement, names)
        self.problems = file.problems

    def scope(self, statement: Statement) -> Flags:
        """The buses that come next in a statement: a subsystem's, or those of some conditions."""
        statement.takes("IN", "FROM")
        if statement.takes("ALL BUSES"):
            return buses_in(self._grid, RegionalLimits(), statement.place)
        if not statement.takes("SUBSYSTEM", "SYSTEM"):
            conditions = _Conditions(self._grid)
            conditions.take(statement)
            if not conditions:
                raise statement.unknown()
            return conditions.buses(statement.place)
        if (name := statement.word("subsystem")).upper() not in self._named:
            where = f"is not in {self._path}" if self._path else "needs a subsystem file"
            hint = did_you_mean(name.upper(), self._named)
            raise InvalidInputError(statement.place, f'the subsystem "{name}" {where}.{hint}')
        return self._named[name.upper()]

    def branches(self, inside: Flags, ties: bool) -> list[tuple[Element, ...]]:
        """Those in service with two buses inside; or the ties, with some in and some out."""
        table = self._grid.branches
        star = self._grid.buses.star_point
        found = []
        for outage in self._grid.single_outages(branches_only=True):
            ends = (end[part.position] for part in outage for end in (table.from_bus, table.to_bus))
            within = [bool(inside[bus]) for bus in ends if not star[bus]]
            if 0 < sum(within) < len(within) if ties else sum(within) >= 2:
                found.append(outage)
        return found

    def _add(self, file: Statements, opening: Statement, names: Names) -> None:
        name = opening.word("name")
        known = len(file.problems)
        inside = self._group(file, opening)
        names.define(name, opening.place)
        if len(file.problems) == known:
            self._named[name.upper()] = inside

    def _group(self, file: Statements, opening: Statement, is_joined: bool = False) -> Flags:
        known = len(file.problems)
        conditions = _Conditions(self._grid)
        inside = np.zeros(len(self._grid.buses), np.bool_)
        with file.noting():
            conditions.take(opening)
            if is_joined and opening and not opening.is_at("END"):
                opening.word("name")  # The group's own, which nothing refers to.
                conditions.take(opening)
        lines: Iterable[Statement] = () if opening.ends_with("END") else file.block(opening)
        for statement in lines:
            with file.noting():
                if not is_joined and statement.takes("JOIN"):
                    inside |= self._group(file, statement, is_joined=True)
                else:
                    conditions.take(statement)
                    statement.end()
        if len(file.problems) > known:
            return inside
        opening.takes("END")
        opening.end()
        if conditions:
            inside |= conditions.buses(opening.place)
        if not inside.any():
            raise InvalidInputError(opening.place, "it names no area, zone, bus or voltage level.")
        return inside
