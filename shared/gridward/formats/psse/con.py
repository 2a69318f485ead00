"""PSS/E's contingency files."""

from itertools import combinations
from pathlib import Path

import numpy as np

from gridward import request_limits
from gridward.equipment.ids import ElementId
from gridward.errors import InvalidInputError, Problem
from gridward.formats.psse.statements import Names, Statement, Statements
from gridward.formats.psse.sub import Subsystems
from gridward.network import Grid
from gridward.v1.contingency_pb2 import Contingency

_OPENS = ("OPEN", "TRIP", "DISCONNECT")
_SIGNS = {"INCREASE": 1, "RAISE": 1, "DECREASE": -1, "REDUCE": -1}
_KINDS = {"UNIT": "gen", "MACHINE": "gen", "LOAD": "load", "SHUNT": "shunt", "SWSHUNT": "shunt"}
_LINES = ("BRANCH", "LINE", "TIE")
_MOST_CONTINGENCIES = 1_000_000


def read_con(
    path: Path, grid: Grid, subsystems: Subsystems, names: Names
) -> tuple[list[Contingency], list[Problem]]:
    """The contingencies that are whole, and what is wrong with the others."""
    file, found = Statements(path), list[Contingency]()
    for statement in file:
        with file.noting():
            if order := statement.takes("SINGLE", "DOUBLE"):
                found += _generated(
                    statement, 1 + (order == "DOUBLE"), grid, subsystems, len(found)
                )
            elif not statement.takes("END"):
                statement.needs("CONTINGENCY")
                found += _listed(file, statement, grid, names)
    if not found and not file.problems:
        raise InvalidInputError(str(path), "it holds no contingency.")
    return found, file.problems


def _listed(file: Statements, opening: Statement, grid: Grid, names: Names) -> list[Contingency]:
    words = [opening.word("name")] if opening else [opening.place.rpartition(", ")[2]]
    while opening:
        words.append(opening.word("name"))
    contingency, known = Contingency(name=" ".join(words), origin=opening.place), len(file.problems)
    for statement in file.block(opening):
        with file.noting():
            _add_event(statement, contingency, grid)
            statement.end()
    if not (contingency.elements or contingency.changes or file.problems[known:]):
        file.problems.append(Problem(opening.place, "it changes nothing."))
    file.problems[known:] = [
        Problem(f"{place}, contingency {contingency.name}", cause)
        for place, cause in ((one.place, one.cause) for one in file.problems[known:])
    ]
    names.define(contingency.name, opening.place)
    return [] if file.problems[known:] else [contingency]


def _add_event(statement: Statement, contingency: Contingency, grid: Grid) -> None:
    verb, place = statement.needs(*_OPENS, "REMOVE", "SET", *_SIGNS), statement.place
    if verb == "SET" or verb in _SIGNS:
        _add_change(statement, verb, contingency, grid)
    elif what := statement.takes(*_KINDS):
        label = "" if statement.takes("FROM BUS", "AT BUS") else statement.word("id")
        if label:
            statement.needs("FROM BUS", "AT BUS")
        contingency.elements.extend(_at_bus(grid, what, statement.bus(), label, place))
    elif statement.takes("BUS"):
        bus, table = grid.bus(statement.bus(), place), grid.branches
        rows = np.flatnonzero(
            ((table.from_bus == bus) | (table.to_bus == bus))[: grid.shown_branches]
        )
        contingency.elements.extend(table.names[k] for k in rows)
        contingency.elements.extend(
            grid.generators.names[k] for k in np.flatnonzero(grid.generators.bus == bus)
        )
    else:
        statement.needs("BRANCH", "LINE", "THREEWINDING")
        named = grid.equipment(statement.branch(), place, ["branch"])
        contingency.elements.extend(grid.equipment_names(named))


def _at_bus(grid: Grid, what: str, bus: str, label: str, place: str) -> list[str]:
    """With no id, all of that kind. The RAW reader starts a switched shunt's id with "sw"."""
    kind, prefix = _KINDS[what], "sw" * (what == "SWSHUNT")
    if label:
        return [grid.element(f"{kind}:{bus}:{prefix}{label}", place, [kind]).name]
    table = {"gen": grid.generators, "load": grid.loads, "shunt": grid.shunts}[kind]
    there = [table.names[k] for k in np.flatnonzero(table.bus == grid.bus(bus, place))]  # type: ignore[attr-defined]
    names = [
        name
        for name in there
        if kind != "shunt" or ElementId.parse(name).label.startswith("sw") == bool(prefix)
    ]
    if not names:
        raise InvalidInputError(place, f'bus "{bus}" has no {what.lower()}.')
    return names


def _add_change(statement: Statement, verb: str, contingency: Contingency, grid: Grid) -> None:
    bus = statement.needs("BUS") and statement.bus()
    generation = statement.needs("LOAD", "GENERATION") == "GENERATION"
    amount = statement.needs("TO" if verb == "SET" else "BY") and statement.number("amount")
    in_mw = statement.needs("MW", "PERCENT", "%") == "MW"
    table = grid.generators if generation else grid.loads
    if not table.in_service[table.bus == grid.bus(bus, statement.place)].any():
        what = "generator" if generation else "load"
        raise InvalidInputError(statement.place, f'bus "{bus}" has no {what} in service.')
    change = contingency.changes.add(bus=bus, generation=generation)
    if verb == "SET":
        setattr(change, *(("to_mw", amount) if in_mw else ("by_pct", float(amount) - 100)))
    else:
        setattr(change, "by_mw" if in_mw else "by_pct", _SIGNS[verb] * amount)


def _nothing_matches(what: str, order: int) -> str:
    too_few = f"no {'second ' if order == 2 else ''}{what.lower()}"
    hint = " A branch needs both its ends there, and a tie just one." if what in _LINES else ""
    return f"it matches nothing: its scope has {too_few} in service.{hint}"


def _generated(
    statement: Statement, order: int, grid: Grid, subsystems: Subsystems, so_far: int
) -> list[Contingency]:
    what = statement.needs(*_LINES, "MACHINE", "UNIT")
    inside = subsystems.scope(statement) if statement else np.ones(len(grid.buses), np.bool_)
    statement.takes("3WLOWVOLTAGE")
    statement.end()
    if what in ("MACHINE", "UNIT"):
        generators, own = grid.generators, len(grid.network.generators)
        names = [
            generators.names[k]
            for k in np.flatnonzero((generators.in_service & inside[generators.bus])[:own])
        ]
    else:
        names = [grid.equipment_names(one)[0] for one in subsystems.branches(inside, what == "TIE")]
    count = len(names) * (len(names) - 1) // 2 if order == 2 else len(names)
    if not count:
        raise InvalidInputError(statement.place, _nothing_matches(what, order))
    request_limits.require_at_most(
        statement.place, "contingencies", so_far + count, _MOST_CONTINGENCIES
    )
    return [Contingency(elements=together) for together in combinations(names, order)]
