"""AC and DC power flow, from which every other analysis starts."""

from gridward.loadflow.ac import AcSolver, solve_ac
from gridward.loadflow.admittance import admittance_matrix
from gridward.loadflow.dc import DcModel, dc_model, solve_dc
from gridward.loadflow.point import OperatingPoint
from gridward.loadflow.saving import network_at

__all__ = [
    "AcSolver",
    "DcModel",
    "OperatingPoint",
    "admittance_matrix",
    "dc_model",
    "network_at",
    "solve_ac",
    "solve_dc",
]
