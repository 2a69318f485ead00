"""OpenDSS scripts, read as data. No command in them is run."""

from gridward.formats.dss.reader import read_dss

__all__ = ["read_dss"]
