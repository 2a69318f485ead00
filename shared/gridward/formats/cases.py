"""Choose the reader or the writer of a case by its name."""

from pathlib import Path

from gridward.errors import InvalidInputError
from gridward.formats.documents import read_document
from gridward.formats.matpower import read_matpower
from gridward.formats.network_json import read_json
from gridward.formats.raw import read_raw
from gridward.formats.tables import read_tables
from gridward.formats.text import read_bytes
from gridward.v1.network_pb2 import Network


def _read_json(path: Path) -> Network:
    return read_json(read_document(path))


_READERS = {".raw": read_raw, ".m": read_matpower, ".json": _read_json, ".xlsx": read_tables}


def read_network(path: Path | str, dyr: Path | str | None = None) -> Network:
    """Read and validate a case. `dyr` names a PSS/E file of dynamic data to add to it."""
    path = Path(path)
    reader = read_tables if path.is_dir() else _READERS.get(path.suffix.lower())
    if reader is None:
        read_bytes(path)  # That it is missing is the better message.
        raise InvalidInputError(
            str(path),
            "is not a case. Give a MATPOWER .m, a PSS/E .raw, a .json, an .xlsx workbook, "
            "or the folder that holds the tables.",
        )
    network = reader(path)
    if dyr is not None:
        from gridward.formats.dyr import add_dynamics

        add_dynamics(network, Path(dyr))
    return network
