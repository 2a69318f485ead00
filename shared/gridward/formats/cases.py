"""Choose the reader for a case by its name."""

from pathlib import Path

from gridward.formats.matpower import read_matpower
from gridward.formats.raw import read_raw
from gridward.v1.network_pb2 import Network


def read_network(path: Path | str, dyr: Path | str | None = None) -> Network:
    """Read and validate a case. `dyr` names a PSS/E file of dynamic data to add to it."""
    path = Path(path)
    network = read_raw(path) if path.suffix.lower() == ".raw" else read_matpower(path)
    if dyr is not None:
        from gridward.formats.dyr import add_dynamics

        add_dynamics(network, Path(dyr))
    return network
