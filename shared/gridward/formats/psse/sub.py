"""PSS/E's subsystem files, and the parts of a network that other statements name."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gridward.arrays import Flags
from gridward.errors import InvalidInputError, Problem, did_you_mean
from gridward.formats.psse.statements import Statement, Statements
from gridward.network import Element, Grid
from gridward.network.subsystem import buses_in
from gridward.v1.contingency_pb2 import RegionalLimits

_LABELS = {"AREA": "areas", "ZONE": "zones", "BUS": "buses"}
_RANGES = {"AREAS": "area", "ZONES": "zone", "BUSES": "id"}


class Subsystems:
    """Within a group, conditions of one kind add up and those of different kinds must all hold.

    A subsystem is its own conditions' buses, and those of each of its JOIN groups.
    """

    def __init__(self, grid: Grid, path: Path | None) -> None:
        self._grid, self._path, self._named = grid, path, dict[str, Flags]()
        self.problems: list[Problem] = []
        if path is not None:
            file = Statements(path)
            for statement in file:
                with file.noting():
                    if not statement.takes("END"):
                        statement.needs("SUBSYSTEM", "SYSTEM")
                        self._add(file, statement)
            self.problems = file.problems

    def scope(self, statement: Statement) -> Flags:
        """The buses that come next in a statement: a subsystem's, or those of some conditions."""
        statement.takes("IN", "FROM")
        if statement.takes("ALL BUSES"):
            return buses_in(self._grid, RegionalLimits(), statement.place)
        if not statement.takes("SUBSYSTEM", "SYSTEM"):
            region = RegionalLimits()
            if not self._conditions(statement, region):
                raise statement.unknown()
            return buses_in(self._grid, region, statement.place)
        if (name := statement.word("subsystem")).upper() not in self._named:
            where = f"is not in {self._path}" if self._path else "needs a subsystem file"
            hint = did_you_mean(name.upper(), self._named)
            raise InvalidInputError(statement.place, f'the subsystem "{name}" {where}.{hint}')
        return self._named[name.upper()]

    def branches(self, inside: Flags, ties: bool) -> list[tuple[Element, ...]]:
        """Those in service with two buses inside; or the ties, with some in and some out."""
        table, star, found = self._grid.branches, self._grid.buses.star_point, []
        for outage in self._grid.single_outages(branches_only=True):
            ends = (end[part.position] for part in outage for end in (table.from_bus, table.to_bus))
            within = [bool(inside[bus]) for bus in ends if not star[bus]]
            if 0 < sum(within) < len(within) if ties else sum(within) >= 2:
                found.append(outage)
        return found

    def _add(self, file: Statements, opening: Statement) -> None:
        name, known = opening.word("name").upper(), len(file.problems)
        inside = self._group(file, opening)
        if len(file.problems) == known:
            self._named[name] = inside

    def _group(self, file: Statements, opening: Statement, depth: int = 0) -> Flags:
        region, joined = RegionalLimits(), np.zeros(len(self._grid.buses), np.bool_)
        self._conditions(opening, region)
        lines: Iterable[Statement] = () if opening.takes("END") else file.block(opening)
        for statement in lines:
            with file.noting():
                if not depth and statement.takes("JOIN"):
                    joined |= self._group(file, statement, 1)
                else:
                    self._conditions(statement, region)
                    statement.end()
        if depth and opening:  # What is left is the group's name, perhaps with its conditions.
            opening.word("name")
            self._conditions(opening, region)
        opening.end()
        if region.ListFields() or not joined.any():
            if not region.ListFields():
                raise InvalidInputError(
                    opening.place, "it names no area, zone, bus or voltage level."
                )
            joined |= buses_in(self._grid, region, opening.place)
        return joined

    def _conditions(self, statement: Statement, region: RegionalLimits) -> bool:
        """Take as many as come next. Returns whether there was any."""
        found = False
        while word := statement.takes(*_LABELS, *_RANGES, "KVRANGE", "KV"):
            found = True
            if word in _LABELS:
                getattr(region, _LABELS[word]).append(statement.word(word.lower()))
            elif word in _RANGES:
                first, last = statement.number("first number"), statement.number("last number")
                labels = {getattr(bus, _RANGES[word]) for bus in self._grid.network.buses}
                within = sorted(
                    one for one in labels if one.isdecimal() and first <= int(one) <= last
                )
                getattr(region, word.lower()).extend(within or [f"{first:g} to {last:g}"])
            else:
                region.kv_min = statement.number("voltage")
                region.kv_max = (
                    statement.number("highest voltage") if word == "KVRANGE" else region.kv_min
                )
        return found
