"""PSS/E's monitored element files."""

from pathlib import Path

import numpy as np

from gridward.equipment.ids import ElementId, ElementKind
from gridward.errors import InvalidInputError, Problem
from gridward.formats.psse.statements import Names, Statement, Statements
from gridward.formats.psse.sub import Subsystems
from gridward.network import Grid
from gridward.v1.contingency_pb2 import SecurityLimits


def read_mon(
    path: Path, grid: Grid, subsystems: Subsystems
) -> tuple[SecurityLimits, list[Problem]]:
    """Its regions, interfaces and monitored elements, and what is wrong with the rest."""
    file = Statements(path)
    limits = SecurityLimits()
    interfaces = Names("interface")
    for statement in file:
        with file.noting():
            if statement.takes("END"):
                continue
            statement.needs("MONITOR")
            if statement.takes("INTERFACE"):
                _add_interface(file, statement, grid, limits, interfaces)
            elif what := statement.takes("VOLTAGE RANGE", "VOLTAGE DEVIATION"):
                _add_voltages(statement, what.endswith("RANGE"), grid, subsystems, limits)
            else:
                known = len(file.problems)
                branches = _branches(file, statement, grid, subsystems)
                if len(file.problems) == known and not _any_in_service(grid, branches):
                    raise InvalidInputError(statement.place, "it matches no branch in service.")
                limits.monitored.branches.extend(branches)
            statement.end()
    if not (limits.regions or limits.interfaces or limits.monitored.branches or file.problems):
        cause = "it monitors nothing. Add MONITOR statements, or leave the file out."
        file.problems.append(Problem(f"{path}, line 1", cause))
    for names in (limits.monitored.branches, limits.monitored.buses):
        names[:] = dict.fromkeys(names)
    return limits, file.problems


def _branches(
    file: Statements, statement: Statement, grid: Grid, subsystems: Subsystems
) -> list[str]:
    what = statement.needs(
        "BRANCHES", "LINES", "TIES", "BRANCH", "LINE", "ALL BRANCHES", "ALL LINES"
    )
    if what in ("BRANCH", "LINE"):
        return grid.equipment_names(grid.equipment(statement.branch(), statement.place, ["branch"]))
    if what.startswith("ALL"):
        return list(grid.branches.names[: grid.shown_branches])
    if not statement and what != "TIES":
        return _block(file, statement, grid)
    found = subsystems.branches(subsystems.scope(statement), what == "TIES")
    statement.takes("3WLOWVOLTAGE")
    return [grid.equipment_names(whole)[0] for whole in found]


def _any_in_service(grid: Grid, branches: list[str]) -> bool:
    elements = (one for name in branches for one in grid.equipment(name, name, ["branch"]))
    return any(grid.branches.in_service[element.position] for element in elements)


def _block(file: Statements, opening: Statement, grid: Grid) -> list[str]:
    """The names keep the direction in which they are written."""
    names = []
    for statement in file.block(opening):
        with file.noting():
            statement.takes("MONITOR")
            statement.takes("BRANCH", "LINE")
            grid.equipment(name := statement.branch(), statement.place, ["branch"])
            statement.end()
            names.append(name)
    return names


def _add_interface(
    file: Statements, statement: Statement, grid: Grid, limits: SecurityLimits, names: Names
) -> None:
    """One with a branch that is not known is left out whole, since its sum would be too low."""
    known, branches = len(file.problems), _block(file, statement, grid)
    name, ratings = statement.word("name"), list[float]()
    if statement.takes("RATING", "RATINGS"):
        while statement and not statement.takes("MW"):
            ratings.append(statement.number("rating"))
    if min(ratings, default=0) <= 0 or not branches:
        raise InvalidInputError(
            statement.place, f"the interface {name} needs branches, and a RATING above 0."
        )
    if any(ElementId.parse(branch).kind == ElementKind.THREE_WINDING for branch in branches):
        raise InvalidInputError(
            statement.place, f"the interface {name} cannot hold a three-winding transformer."
        )
    names.define(name, statement.place)
    if len(file.problems) == known:
        after = ratings[1] if len(ratings) > 1 else None
        limits.interfaces.add(
            name=name,
            branches=branches,
            rating_mw=ratings[0],
            outage_rating_mw=after,
            origin=statement.place,
        )


def _add_voltages(
    statement: Statement, is_range: bool, grid: Grid, subsystems: Subsystems, limits: SecurityLimits
) -> None:
    buses = [grid.buses.ids[k] for k in np.flatnonzero(subsystems.scope(statement))]
    names = ("vm_min_pu", "vm_max_pu") if is_range else ("vm_drop_max_pu", "vm_rise_max_pu")
    values = [statement.number("limit")]
    values += [statement.number("second limit")] if statement else []
    if not all(0 < value < 2 for value in values) or (is_range and values != sorted({*values})):
        raise InvalidInputError(
            statement.place, "give its limits in pu, above 0, with a range's lower one first."
        )
    limits.regions.add(
        buses=buses, tightens=True, origin=statement.place, **dict(zip(names, values, strict=False))
    )
    if is_range:
        limits.monitored.buses.extend(buses)
