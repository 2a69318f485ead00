"""A network as a folder of tables, or as the sheets of one workbook."""

from gridward.formats.tables.reader import read_tables
from gridward.formats.tables.writer import write_tables

__all__ = ["read_tables", "write_tables"]
