"""MATPOWER's case files."""

from gridward.formats.matpower.reader import read_matpower

__all__ = ["read_matpower"]
