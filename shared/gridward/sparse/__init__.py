"""Sparse linear algebra for matrices whose pattern stays while their values change."""

from gridward.sparse.assembly import Assembly
from gridward.sparse.lu import POOR_PIVOT, Factors, SingularError, SparseLU, refactor, solve

__all__ = ["POOR_PIVOT", "Assembly", "Factors", "SingularError", "SparseLU", "refactor", "solve"]
