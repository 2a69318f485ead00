"""The statements of PSS/E's contingency, monitored element and subsystem files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridward.errors import InvalidInputError, Problem
from gridward.formats.psse.records import fortran_number
from gridward.formats.text import read_text

_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(/.*)|([^\s,]+)""")


class Statement:
    """One line, which is taken word by word. Keywords match in any letter case."""

    def __init__(self, place: str, words: list[str]) -> None:
        self.place, self._words, self._at = place, words, 0

    def __bool__(self) -> bool:
        return self._at < len(self._words)

    def takes(self, *phrases: str) -> str:
        """The first of these phrases that comes next, which is then passed; empty if none does."""
        for phrase in phrases:
            wanted = phrase.split()
            if [word.upper() for word in self._words[self._at : self._at + len(wanted)]] == wanted:
                self._at += len(wanted)
                return phrase
        return ""

    def is_at(self, keyword: str) -> bool:
        return bool(self) and self._words[self._at].upper() == keyword

    def ends_with(self, keyword: str) -> bool:
        """Whether the last word is this one, and has not been taken yet."""
        return bool(self) and self._words[-1].upper() == keyword

    def needs(self, *phrases: str) -> str:
        if not (found := self.takes(*phrases)):
            raise self.unknown()
        return found

    def word(self, what: str) -> str:
        if not self:
            raise InvalidInputError(self.place, f"the statement ends before its {what}.")
        self._at += 1
        return self._words[self._at - 1]

    def number(self, what: str) -> float:
        if (value := fortran_number(text := self.word(what))) is None:
            raise InvalidInputError(
                self.place, f'its {what} is "{text[:40]}", which is not a number.'
            )
        return value

    def bus(self) -> str:
        """A minus sign only marks the metered end."""
        return re.sub(r"^-(?=\d+$)", "", self.word("bus"))

    def branch(self) -> str:
        """The name that "FROM BUS i TO BUS j [TO BUS k] [CKT c]" or "i j [c]" means."""
        if self.takes("FROM BUS"):
            buses = [self.bus(), self.needs("TO BUS") and self.bus()]
            buses += [self.bus()] if self.takes("TO BUS") else []
            circuit = self.word("circuit") if self.takes("CKT", "CIRCUIT") else "1"
        else:
            buses = [self.bus(), self.bus()]
            circuit = self.word("circuit") if self else "1"
        return ":".join(["branch" if len(buses) == 2 else "transformer", *buses, circuit])

    def end(self) -> None:
        if self:
            raise self.unknown()

    def unknown(self) -> InvalidInputError:
        return InvalidInputError(
            self.place, f'"{" ".join(self._words)[:100]}" is not a statement that is known here.'
        )


class Names:
    """The names that have been given to one kind of thing. Letter case does not tell two apart."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._places: dict[str, str] = {}

    def define(self, name: str, place: str) -> None:
        """Refuses one that is taken: results go by names, so the two could not be told apart."""
        if first := self._places.get(name.upper()):
            cause = f'the {self._kind} "{name}" is defined twice, first at {first}. Rename one.'
            raise InvalidInputError(place, cause)
        self._places[name.upper()] = place


class Statements:
    """A file's statements, and what was wrong with them. An END too many ends nothing: what follows
    it is still read, since a contingency that is dropped in silence could pass for a secure one."""

    def __init__(self, path: Path) -> None:
        self.problems: list[Problem] = []
        self._lines = self._read(path)

    def __iter__(self) -> Iterator[Statement]:
        return self._lines

    def block(self, opening: Statement) -> Iterator[Statement]:
        """Those up to the next END."""
        for statement in self._lines:
            if statement.takes("END"):
                return
            yield statement
        raise InvalidInputError(opening.place, "the block that opens here has no END.")

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Keep a fault for later and go on, so that all are named at once."""
        try:
            yield
        except InvalidInputError as error:
            self.problems += error.problems

    def _read(self, path: Path) -> Iterator[Statement]:
        for number, line in enumerate(read_text(path, []).split("\n"), 1):
            found = (match for match in _WORD.finditer(line) if match.lastindex != 3)
            words = [match[match.lastindex or 0].strip() for match in found]
            if words and words[0].upper() != "COM":
                yield Statement(f"{path}, line {number}", words)
