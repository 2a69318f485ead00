"""Files in and out, with a package for each format. `text` has what their readers share."""

from gridward.formats.cases import read_network, write_network
from gridward.formats.text import read_text

__all__ = ["read_network", "read_text", "write_network"]
