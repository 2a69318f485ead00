"""Everything that can be wrong with a `Network` message before any solving starts."""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from typing import Any

from gridward import limits
from gridward.errors import InvalidInputError, Problem, did_you_mean, refuse
from gridward.messages import non_finite
from gridward.network.elements import TABLES
from gridward.v1.network_pb2 import Network

Locate = Callable[[str, int], str]
"""Names the place of a table's row. A reader passes one that gives the file and the line."""

_Fault = tuple[str, int, str]

_MOST_PROBLEMS = 100
_ELEMENT_TABLES = [table for tables in TABLES.values() for table in tables]
_RATINGS = ("rating_mva", "short_term_rating_mva", "emergency_rating_mva")
_NOT_NEGATIVE = {
    "buses": ("nominal_kv", "vm_pu", "vm_min_pu", "vm_max_pu"),
    "lines": (*_RATINGS, "length_km"),
    "transformers": (*_RATINGS, "ratio"),
    "generators": ("vm_setpoint_pu", "base_mva", "q_share_pct"),
    "shunts": ("series_l_mh",),
    "sources": ("vm_pu",),
}


def _in_message(table: str, row: int) -> str:
    return f"network.{table}[{row}]"


def validate(network: Network, locate: Locate = _in_message) -> None:
    """Raise one `InvalidInputError` that lists the network's faults, if it has any."""
    elements = sum(len(getattr(network, table)) for table in _ELEMENT_TABLES)
    limits.require_at_most("network.buses", "buses", len(network.buses), limits.BUSES)
    limits.require_at_most("network", "elements", elements, limits.ELEMENTS)
    if not network.buses:
        raise InvalidInputError("network.buses", "the network has no buses.")
    if not 0 < network.base_mva < float("inf"):
        raise InvalidInputError("network.base_mva", f"must be above 0, not {network.base_mva:g}.")
    if not 0 <= network.frequency_hz < float("inf"):
        cause = f"must be above 0, not {network.frequency_hz:g}."
        raise InvalidInputError("network.frequency_hz", cause)
    checks = (_bus_ids, _references, _numbers, _costs, _branches, _repeated_labels)
    faults = islice((fault for check in checks for fault in check(network)), _MOST_PROBLEMS)
    refuse(Problem(locate(table, row), cause) for table, row, cause in faults)


def _rows(network: Network, *tables: str) -> Iterator[tuple[str, int, Any]]:
    for table in tables:
        for position, row in enumerate(getattr(network, table)):
            yield table, position, row


def _bus_ids(network: Network) -> Iterator[_Fault]:
    seen = set()
    for position, bus in enumerate(row.id for row in network.buses):
        if not bus.strip():
            yield "buses", position, "the bus has no id."
        elif ":" in bus or bus != bus.strip():
            yield "buses", position, f'bus id "{bus}" has a colon in it or a space around it.'
        elif bus in seen:
            yield "buses", position, f'bus id "{bus}" is used twice.'
        seen.add(bus)


def _references(network: Network) -> Iterator[_Fault]:
    known = {bus.id: None for bus in network.buses}
    hints = 5
    for table, position, row in _rows(network, *_ELEMENT_TABLES):
        named = [row.from_bus, row.to_bus] if table in TABLES["branch"] else [row.bus]
        if table == "generators" and row.regulated_bus:
            named.append(row.regulated_bus)
        for bus in named:
            if bus not in known:
                hints -= 1
                hint = did_you_mean(bus, known) if hints >= 0 else ""
                yield table, position, f'bus "{bus}" is not among the buses.{hint}'


def _numbers(network: Network) -> Iterator[_Fault]:
    for path, value in non_finite(network, skip=("SolvedState",)):
        table, position, *field = path
        name = ".".join(map(str, field))
        yield str(table), int(position), f"{name} is {value}, which is not a finite number."
    for table, fields in _NOT_NEGATIVE.items():
        for _, position, row in _rows(network, table):
            for name in fields:
                if getattr(row, name) < 0:
                    yield (
                        table,
                        position,
                        f"{name} is {getattr(row, name):g}; it cannot be negative.",
                    )


def _costs(network: Network) -> Iterator[_Fault]:
    for table, position, row in _rows(network, "generators"):
        if row.HasField("cost"):
            mw, cost = row.cost.points_mw, row.cost.points_cost
            if len(mw) != len(cost) or len(mw) == 1 or any(a >= b for a, b in pairwise(mw)):
                yield table, position, "its cost needs two or more points, with rising outputs."


def _branches(network: Network) -> Iterator[_Fault]:
    for table, position, row in _rows(network, *TABLES["branch"]):
        if row.from_bus == row.to_bus:
            yield table, position, f'both ends are on bus "{row.from_bus}".'
        if table == "transformers" and not (row.r_pu or row.x_pu):
            yield table, position, "the transformer has no impedance. Give it an x_pu."


def _repeated_labels(network: Network) -> Iterator[_Fault]:
    for kind, tables in TABLES.items():
        seen = set()
        for table, position, row in _rows(network, *tables):
            if not (label := row.circuit if kind == "branch" else row.id):
                continue
            buses = sorted([row.from_bus, row.to_bus]) if kind == "branch" else [row.bus]
            name = ":".join([kind, *buses, label])
            if name in seen:
                yield table, position, f"{name} is listed twice. Give each its own circuit or id."
            seen.add(name)
