"""What acts between the solves of a power flow. `flow.settle` asks each in turn."""

from gridward.loadflow.controls.reactive import HoldReactiveLimits
from gridward.loadflow.controls.sharing import Governors

__all__ = ["Governors", "HoldReactiveLimits"]
