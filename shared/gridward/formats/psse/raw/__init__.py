"""PSS/E RAW files, versions 30 to 35."""

from gridward.formats.psse.raw.reader import read_raw

__all__ = ["read_raw"]
