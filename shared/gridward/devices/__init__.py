"""Dynamic models, and the equations of a whole grid that simulation and linearisation share."""

from gridward.devices.linear import LinearModel, Machines, Port, linearise
from gridward.devices.system import System, Variable, assemble, starting_point

__all__ = [
    "LinearModel",
    "Machines",
    "Port",
    "System",
    "Variable",
    "assemble",
    "linearise",
    "starting_point",
]
