"""PSS/E's files, and the free-format records that they share."""

from gridward.formats.psse.records import Record, fortran_number, split_fields

__all__ = ["Record", "fortran_number", "split_fields"]
