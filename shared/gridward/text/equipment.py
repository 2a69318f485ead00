"""Equipment as people name it. The name leads, and the id that a command takes follows:

    KATY 230/115 kV transformer #2 (branch:7410:7409:2)

Where a case names nothing, the id stands alone.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, repeat, takewhile

from gridward.equipment.ids import ElementId, ElementKind, joined
from gridward.text.numbers import capitalised
from gridward.v1 import security_pb2
from gridward.v1.network_pb2 import Bus
from gridward.v1.study_pb2 import StudyResult

_NOUNS = {
    ElementKind.THREE_WINDING: "transformer",
    ElementKind.LINK: "HVDC link",
    ElementKind.GENERATOR: "generator",
    ElementKind.SOURCE: "source",
    ElementKind.LOAD: "load",
    ElementKind.SHUNT: "shunt",
}
_BRANCH_NOUNS = {
    security_pb2.EQUIPMENT_KIND_LINES: "line",
    security_pb2.EQUIPMENT_KIND_TRANSFORMERS: "transformer",
    security_pb2.EQUIPMENT_KIND_SWITCHES: "switch",
}
_SPELT_OUT = (ElementKind.BUS, ElementKind.INTERFACE)
"""Their ids read as words: "bus 7"."""
_SHORTEST_OWN_NAME = 3
"""A shorter one, such as "T1", means little without its place."""


class Equipment:
    """The names of a study's network. `counts` are its coverage's rows, until it has them itself.

    They tell lines, transformers and switches apart, which its branches come in the order of.
    """

    def __init__(
        self, result: StudyResult, counts: Sequence[security_pb2.CoverageRow] = ()
    ) -> None:
        branches = [branch.element for branch in result.state.branches]
        generators = [generator.element for generator in result.state.units]
        self._buses = {bus.id: bus for bus in result.buses}
        self._own_names = dict(zip(branches, result.branch_names, strict=False))
        self._own_names |= zip(generators, result.generator_names, strict=False)
        nouns = chain.from_iterable(
            repeat(_BRANCH_NOUNS[row.equipment], row.total)
            for row in counts or result.coverage.rows
            if row.equipment in _BRANCH_NOUNS
        )
        self._nouns = dict(zip(branches, nouns, strict=False))
        self._at_place = Counter(
            (element.kind, element.place) for element in map(ElementId.parse, branches + generators)
        )
        self._words: dict[str, str] = {}

    def in_words(self, name: str) -> str:
        if name not in self._words:
            element = ElementId.parse(name)
            plain = name
            if element.kind in _SPELT_OUT:
                plain = " ".join(filter(None, [element.kind, *element.buses, element.label]))
            title = self._title(element, name)
            self._words[name] = f"{title} ({plain})" if title else plain
        return self._words[name]

    def opening(self, name: str) -> str:
        """The same, to begin a sentence. An id and a user's name keep their own letters."""
        words = self.in_words(name)
        element = ElementId.parse(name)
        if element.kind in _SPELT_OUT and not self._title(element, name):
            return capitalised(words)
        return words

    def bus(self, bus: str) -> str:
        return self.in_words(ElementId.of_bus(bus).name)

    def beside(self, name: str, other: str) -> str:
        """Where `other` has just been named, a circuit beside it needs only its number."""
        element = ElementId.parse(name)
        named = ElementId.parse(other)
        is_parallel = (element.kind, element.place) == (named.kind, named.place) and element.buses
        if is_parallel and self._title(element, name) and not self._has_own_name(name):
            return f"#{element.label} ({name})"
        return self.in_words(name)

    def all_of(self, names: Iterable[str]) -> str:
        return joined(map(self.in_words, names))

    def _has_own_name(self, name: str) -> bool:
        return len(self._own_names.get(name, "")) >= _SHORTEST_OWN_NAME

    def _title(self, element: ElementId, name: str) -> str:
        """Empty if the case gives it no name, and none to its buses."""
        found = (self._buses[bus] for bus in element.buses if bus in self._buses)
        buses = [bus for bus in found if not bus.star_point]
        levels = sorted({bus.nominal_kv for bus in buses if bus.nominal_kv}, reverse=True)
        kv = f"{'/'.join(f'{level:g}' for level in levels)} kV" if levels else ""
        noun = _NOUNS.get(element.kind, "")
        if element.kind == ElementKind.BRANCH:
            noun = self._nouns.get(name) or ("transformer" if len(levels) > 1 else "line")
        if self._has_own_name(name):
            return " ".join(filter(None, [self._own_names[name], kv, noun]))
        if not (place := _place(buses, is_one_station=len(levels) > 1)):
            return ""
        is_one_of_several = self._at_place[element.kind, element.place] > 1
        number = f"#{element.label}" if is_one_of_several else ""
        return " ".join(filter(None, [place, kv, noun, number]))


def _place(buses: Sequence[Bus], is_one_station: bool) -> str:
    """A transformer's buses often differ only in the last word of their names."""
    if not any(bus.name and bus.name != bus.id for bus in buses):
        return ""
    names = list(dict.fromkeys(" ".join((bus.name or bus.id).split()) for bus in buses))
    if is_one_station:
        columns = zip(*(name.split() for name in names), strict=False)
        shared = [words[0] for words in takewhile(lambda words: len(set(words)) == 1, columns)]
        differ_in_last_word = all(len(name.split()) <= len(shared) + 1 for name in names)
        if shared and differ_in_last_word and shared[-1].lower() != "bus":
            return " ".join(shared)
    return " - ".join(names)


IDS_ALONE = Equipment(StudyResult())
