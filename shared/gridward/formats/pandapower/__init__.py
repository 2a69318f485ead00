"""The JSON that pandapower's `to_json` writes, read without pandapower."""

from gridward.formats.pandapower.reader import read_pandapower

__all__ = ["read_pandapower"]
