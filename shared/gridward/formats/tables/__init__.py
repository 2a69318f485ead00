"""A network as a folder of tables or a workbook, and the other tables that studies take."""

from gridward.formats.tables.reader import read_tables
from gridward.formats.tables.writer import write_tables

__all__ = ["read_tables", "write_tables"]
