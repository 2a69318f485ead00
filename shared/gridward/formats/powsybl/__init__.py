"""CGMES, UCTE-DEF and XIIDM, by way of PowSyBl's network model (IIDM)."""

from gridward.formats.powsybl.reader import SUFFIXES, is_cgmes_folder, read_powsybl

__all__ = ["SUFFIXES", "is_cgmes_folder", "read_powsybl"]
