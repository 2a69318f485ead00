"""What the readers share: encodings, archives, tables (`sheets`) and YAML or JSON (`documents`)."""

from gridward.formats.text.files import (
    ENCODING_VARIABLE,
    decode,
    read_bytes,
    read_text,
    write_text,
)

__all__ = ["ENCODING_VARIABLE", "decode", "read_bytes", "read_text", "write_text"]
