"""COMTRADE (IEEE C37.111): a .cfg and a .dat file, or both in one .cff file."""

from gridward.formats.comtrade.reader import Recording, read_comtrade
from gridward.formats.comtrade.writer import write_comtrade

__all__ = ["Recording", "read_comtrade", "write_comtrade"]
