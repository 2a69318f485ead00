"""The back end for an unbalanced feeder: each phase's voltage and current, and the unbalance."""

from gridward.security.backends.phases.engine import PhaseEngine

__all__ = ["PhaseEngine"]
