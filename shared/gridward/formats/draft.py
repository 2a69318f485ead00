"""A network that is being read, which remembers where each of its rows came from."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridward.columns import fill_rows
from gridward.errors import InvalidInputError, listed
from gridward.formats.omissions import omissions_in
from gridward.network.validation import Locate, validate
from gridward.v1.network_pb2 import Network, Omission, OmissionEffect


class Draft:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.network = Network(name=path.stem.encode(errors="replace").decode())
        self.places: dict[str, list[str | int]] = defaultdict(list)
        """A number stands for that line of the file."""
        self._remarks: dict[str, list[str]] = defaultdict(list)
        self._omissions: dict[str, Omission] = {}
        self._parallel: Counter[tuple[str, ...]] = Counter()

    def add(self, table: str, place: str, /, **fields: Any) -> Any:
        self.places[table].append(place)
        return getattr(self.network, table).add(**fields)

    def add_columns(self, table: str, places: Iterable[str | int], /, **columns: Any) -> None:
        """Many rows at once, as `fill_rows` takes them."""
        self.places[table] += places
        fill_rows(self.network, table, **columns)

    def next_circuit(self, *buses: str) -> str:
        """Count parallel branches in file order, whichever table each of them goes to."""
        pair = tuple(sorted(buses))
        self._parallel[pair] += 1
        return str(self._parallel[pair])

    def remark(self, sentence: str, name: str) -> None:
        """Add a name to the one note that reads "sentence: name, name and 3 more."."""
        self._remarks[sentence].append(name)

    def omit(
        self,
        name: str,
        description: str,
        element: str,
        place: str,
        could_change: OmissionEffect.ValueType = OmissionEffect.OMISSION_EFFECT_STEADY_STATE,
    ) -> None:
        """Record that the network lacks something that the file gives for an element.

        It makes a note, and a study is not secure unless its user accepts it by this `name`.
        """
        if name not in self._omissions:
            self._omissions[name] = self.network.omissions.add(
                name=name, description=description, origin=place, could_change=could_change
            )
            self.places["omissions"].append(place)
        self._omissions[name].elements.append(element)
        self.remark(description, element)

    def take_omissions(self, text: str) -> None:
        """Those that a writer of ours left in the comments of this file."""
        for omission in omissions_in(text, str(self.path)):
            self.network.omissions.append(omission)
            self.places["omissions"].append(str(self.path))

    def finish(self) -> Network:
        """The validated network."""
        for sentence, names in self._remarks.items():
            self.network.notes.append(f"{sentence}: {listed(dict.fromkeys(names))}.")
        validate_file(
            self.network, self.path, lambda table, row: self.place(self.places[table][row])
        )
        return self.network

    def place(self, given: str | int) -> str:
        return f"{self.path}, line {given}" if isinstance(given, int) else given


def validate_file(network: Network, path: Path, locate: Locate) -> None:
    """Validate, and name the file also in faults that belong to no row."""
    try:
        validate(network, locate)
    except InvalidInputError as error:
        first = error.problems[0]
        if first.place.startswith(str(path)):
            raise
        raise InvalidInputError(f"{path}, {first.place}", first.cause) from None
