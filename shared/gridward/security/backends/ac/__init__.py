"""The AC back end: a balanced grid's base case, and its contingencies, by Newton's method."""

from gridward.security.backends.ac.engine import AcEngine, Outcome

__all__ = ["AcEngine", "Outcome"]
