"""The elements that can fail: outage data lined up with a grid."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridward.arrays import Reals
from gridward.equipment.ids import ElementId
from gridward.errors import InvalidInputError, Problem, listed, refuse
from gridward.network import BranchKind, Element, Grid
from gridward.v1.remedial_pb2 import OutageData

HOURS_A_YEAR = 8760


@dataclass(frozen=True, eq=False)
class Components:
    """Those in service that do fail, with their rates in 1/h."""

    elements: tuple[Element, ...]
    failure_rate: Reals
    repair_rate: Reals

    @property
    def unavailability(self) -> Reals:
        return self.failure_rate / (self.failure_rate + self.repair_rate)


class _Row(NamedTuple):
    place: str
    id: ElementId
    """As the row gives it, which may leave out the id or circuit."""
    failure_rate: float
    repair_h: float
    capacity_mw: float | None = None


def components_of(grid: Grid, data: OutageData) -> Components:
    if not data.generators and not data.branches:
        raise InvalidInputError("outage_data", "it lists no generator and no branch.")
    found: dict[Element, _Row] = {}
    problems: list[Problem] = []
    generator_names = grid.generators.names[: len(grid.network.generators)]
    can_fail = int(np.count_nonzero(grid.branches.kind < BranchKind.SWITCH))
    kinds = [
        (
            "gen",
            grid.generators,
            generator_names,
            len(generator_names),
            list(_generator_rows(data)),
        ),
        (
            "branch",
            grid.branches,
            grid.branches.names[: grid.shown_branches],
            can_fail,
            list(_branch_rows(data)),
        ),
    ]
    for kind, table, names, needed, rows in kinds:
        matched = _match(kind, names, rows, problems)
        found |= {
            element: row for element, row in matched.items() if table.in_service[element.position]
        }
        given = {element.position for element in matched}
        missing = [names[k] for k in range(needed) if table.in_service[k] and k not in given]
        if rows and missing:
            cause = f"there is no row for {listed(missing)}. Give zeros for what never fails."
            problems.append(Problem(rows[0].place.partition(", row")[0], cause))
    problems += _capacity_problems(grid, found)
    refuse(problems)
    failing = sorted(e for e, row in found.items() if row.failure_rate and row.repair_h)
    rates = np.array([(found[e].failure_rate, 1 / found[e].repair_h) for e in failing]).reshape(
        -1, 2
    )
    return Components(tuple(failing), rates[:, 0], rates[:, 1])


def _generator_rows(data: OutageData) -> Iterator[_Row]:
    for k, row in enumerate(data.generators):
        place = row.origin or f"outage_data.generators[{k}]"
        if min(row.mttf_h, row.mttr_h) < 0 or (row.mttr_h and not row.mttf_h):
            raise InvalidInputError(place, "mttf_h must be above 0, and mttr_h cannot be negative.")
        capacity = row.pmax_mw if row.HasField("pmax_mw") else None
        generator = ElementId.parse(f"gen:{row.bus}:{row.id}")
        yield _Row(place, generator, row.mttf_h and 1 / row.mttf_h, row.mttr_h, capacity)


def _branch_rows(data: OutageData) -> Iterator[_Row]:
    for k, row in enumerate(data.branches):
        place = row.origin or f"outage_data.branches[{k}]"
        if min(row.outages_per_year, row.repair_h) < 0:
            raise InvalidInputError(place, "outages_per_year and repair_h cannot be negative.")
        branch = ElementId.parse(f"branch:{row.from_bus}:{row.to_bus}:{row.circuit}")
        yield _Row(place, branch, row.outages_per_year / HOURS_A_YEAR, row.repair_h)


def _match(
    kind: str, names: tuple[str, ...], rows: list[_Row], problems: list[Problem]
) -> dict[Element, _Row]:
    """Rows with an id or circuit take their element; the others take what is left, in order."""
    free: dict[tuple[str, ...], dict[str, Element]] = defaultdict(dict)
    for position, name in enumerate(names):
        element_id = ElementId.parse(name)
        free[element_id.place][element_id.label] = Element(kind, position, name)
    matched = {}
    for row in sorted(rows, key=lambda row: not row.id.label):
        buses = row.id.place
        known = buses in free
        there = free.get(buses, {})
        label = row.id.label or min(there, key=lambda label: (len(label), label), default="")
        if label in there:
            matched[there.pop(label)] = row
        else:
            cause = "has no match left in the network" if known else "is not in the network"
            problems.append(Problem(row.place, f"{row.id.name} {cause}."))
    return matched


def _capacity_problems(grid: Grid, found: dict[Element, _Row]) -> Iterator[Problem]:
    for element, row in found.items():
        if row.capacity_mw is not None:
            actual = grid.generators.p_max[element.position] * grid.base_mva
            if not np.isclose(row.capacity_mw, actual, rtol=1e-3):
                cause = f"pmax_mw is {row.capacity_mw:g}, but {element.name} has {actual:g}."
                yield Problem(row.place, f"{cause} Are the rows in the network's order?")
