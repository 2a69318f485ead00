"""What a case calls its equipment, for the findings that name it and for the report."""

from gridward.summaries import buses_in
from gridward.v1.network_pb2 import Bus, Network
from gridward.v1.study_pb2 import StudyResult

_DESCRIBES_A_BUS = {
    *("id", "name", "nominal_kv", "area", "zone"),
    *("star_point", "x_coordinate", "y_coordinate"),
}


def add_equipment(result: StudyResult, network: Network) -> None:
    for bus in network.buses:
        kept = {field.name: v for field, v in bus.ListFields() if field.name in _DESCRIBES_A_BUS}
        result.buses.append(Bus(**kept))
    tables = network.lines, network.transformers, network.switches
    if any(names := [row.name for table in tables for row in table]):
        result.branch_names.extend(names)


class Equipment:
    def __init__(self, result: StudyResult) -> None:
        self._buses = {bus.id: bus for bus in result.buses}
        elements = (branch.element for branch in result.state.branches)
        self._names = dict(zip(elements, result.branch_names, strict=False))

    def buses(self, element: str) -> list[Bus]:
        """Those that it joins, or that it stands at."""
        found = (self._buses[bus] for bus in buses_in(element) if bus in self._buses)
        return [bus for bus in found if not bus.star_point]

    def about(self, element: str) -> str:
        """Such as " (NORTH to SOUTH, 230 kV)", to follow an element; empty if nothing is named."""
        buses = self.buses(element)
        ends = " to ".join(dict.fromkeys(filter(None, (bus.name for bus in buses))))
        if not (name := self._names.get(element) or ends):
            return ""
        levels = "/".join(dict.fromkeys(f"{bus.nominal_kv:g}" for bus in buses if bus.nominal_kv))
        return f" ({name}, {levels} kV)" if levels else f" ({name})"
