"""The network model: the `Network` message, checked and laid out as per-unit arrays."""

from gridward.network.elements import Element, element_names, find_element
from gridward.network.equipment import (
    Branches,
    BranchKind,
    Buses,
    Generators,
    Loads,
    Regulators,
    Shunts,
)
from gridward.network.grid import Grid
from gridward.network.layout import grid_of, stated_grid_of
from gridward.network.topology import Topology, topology_of
from gridward.network.validation import validate

__all__ = [
    "BranchKind",
    "Branches",
    "Buses",
    "Element",
    "Generators",
    "Grid",
    "Loads",
    "Regulators",
    "Shunts",
    "Topology",
    "element_names",
    "find_element",
    "grid_of",
    "stated_grid_of",
    "topology_of",
    "validate",
]
