"""What makes two contingencies the same one, however each was written."""

from typing import NamedTuple, Self

from gridward.equipment.ids import joined
from gridward.v1.contingency_pb2 import Contingency


class ContingencyId(NamedTuple):
    """Its elements have their full names, as a back end writes them in a table of results."""

    given_name: str = ""
    opens: frozenset[str] = frozenset()
    closes: frozenset[str] = frozenset()
    changes: tuple[bytes, ...] = ()

    @classmethod
    def of(cls, contingency: Contingency) -> Self:
        return cls(
            contingency.name,
            frozenset(contingency.elements),
            frozenset(contingency.closes),
            tuple(change.SerializeToString() for change in contingency.changes),
        )


BASE_CASE = ContingencyId()


def name_of(contingency: Contingency) -> str:
    """The name that results give it: its own, or else one made of what it does."""
    if contingency.name:
        return contingency.name
    switching = [*contingency.elements, *(f"close {name}" for name in contingency.closes)]
    return joined(switching or (f"bus {change.bus}" for change in contingency.changes))
