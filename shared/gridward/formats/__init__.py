"""Files in and out: networks, tables (`sheets`) and YAML or JSON documents (`documents`)."""

from gridward.formats.cases import read_network, write_network
from gridward.formats.text import read_text

__all__ = ["read_network", "read_text", "write_network"]
