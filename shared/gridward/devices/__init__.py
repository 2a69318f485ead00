"""Dynamic models, and the equations of a whole grid that simulation and linearisation share.

A model is written with `model`, `blocks`, `logic` and `signals`. `models` is the library of them,
by role. `engine` traces their equations, and `system` puts those of one grid together.
"""

from gridward.devices.linear import LinearModel, Machines, Port, linearise
from gridward.devices.start import start_warnings, starting_point
from gridward.devices.system import Swing, System, Variable, assemble

__all__ = [
    "LinearModel",
    "Machines",
    "Port",
    "Swing",
    "System",
    "Variable",
    "assemble",
    "linearise",
    "start_warnings",
    "starting_point",
]
