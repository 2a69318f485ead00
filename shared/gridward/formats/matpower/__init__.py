"""MATPOWER's case files."""

from gridward.formats.matpower.reader import read_mat, read_matpower

__all__ = ["read_mat", "read_matpower"]
