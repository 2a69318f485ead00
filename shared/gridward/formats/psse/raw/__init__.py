"""PSS/E RAW files, versions 23 and 29 to 36."""

from gridward.formats.psse.raw.reader import read_raw

__all__ = ["read_raw"]
