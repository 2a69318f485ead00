"""What a case calls its equipment, for the findings that name it."""

from gridward.v1.network_pb2 import Network


class Equipment:
    def __init__(self, network: Network) -> None:
        self._buses = {bus.id: bus for bus in network.buses}

    def about(self, element: str) -> str:
        """Such as " (NORTH to SOUTH, 230 kV)", to follow a name; empty if buses have none."""
        kind, *parts = element.split(":")
        ids = parts[: {"branch": 2, "bus": 1, "gen": 1}.get(kind, 0)]
        buses = [self._buses[bus] for bus in ids if bus in self._buses]
        buses = [bus for bus in buses if not bus.star_point]
        if not (names := " to ".join(dict.fromkeys(filter(None, (bus.name for bus in buses))))):
            return ""
        levels = "/".join(dict.fromkeys(f"{bus.nominal_kv:g}" for bus in buses if bus.nominal_kv))
        return f" ({names}, {levels} kV)" if levels else f" ({names})"
