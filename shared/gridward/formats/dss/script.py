"""Follow a script's commands as far as they define a circuit."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from gridward import request_limits
from gridward.errors import InvalidInputError, did_you_mean
from gridward.formats.dss.classes import LACKING, PASSIVE, PROPERTIES, PROTECTION, position_of
from gridward.formats.dss.files import read_beside
from gridward.formats.dss.values import Definition, Value
from gridward.formats.text import decode, read_bytes

_TOKEN = re.compile(
    r"""(!|//)|(?:([^\s=,"'(\[{!]+)\s*=\s*)?"""
    r"""(?:"([^"]*)"?|'([^']*)'?|\(([^)]*)\)?|\[([^\]]*)\]?|\{([^}]*)\}?"""
    r"""|((?:[^\s,=!/]|/(?!/))+))"""
)
_STRAY = re.compile(rb"\0(?<=[ -~]{3}\0)(?=\r?\n)")  # EPRI's circuit 5 ends a line with a zero.
_OBEYED = (
    "new edit more m select enable disable compile set open close redirect clear clearall "
    "buscoords latlongcoords setbusxy setkvbase batchedit var"
)
_PASSED_OVER = (
    "save show solve plot reset dump help quit ? next panel sample about calcvoltagebases buildy "
    "get init export fileedit voltages currents powers seqvoltages seqcurrents seqpowers losses "
    "phaselosses cktlosses formedit totals capacity classes userclasses zsc zsc10 zscrefresh ysc "
    "puvoltages varvalues varnames makebuslist interpolate alignfile top rotate vdiff summary "
    "di_plot comparecases yearlycurves cd visualize closedi doscmd cvrtloadshapes nodediff "
    "addbusmarker clearbusmarkers uuids guids relcalc cleanup finishtimestep nodelist connect "
    "disconnect calcincmatrix calclaplacian exportoverloads exportvviolations wait solveall "
    "reprocessbuses totalpowers"
)
_REFUSED = (
    "allocateloads estimate makeposseq reduce remove reconductor rephase distribute obfuscate "
    "setloadandgenkv"
)
_COMMANDS = f"{_OBEYED} {_PASSED_OVER} {_REFUSED}".split()
_OPTIONS = (
    "voltagebases defaultbasefrequency basefrequency earthmodel controlmode loadmult genmult "
    "loadmodel cktmodel longlinecorrection allocationfactors cfactors year"
)
_OTHER_OPTIONS = ("mode", "loadshapeclass", "log", "casename")
_MOST_FILES = 20_000
_MOST_VALUES = 50_000_000

Words = list[Value]


class Script:
    """The objects and options that stand when a script ends."""

    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        self.passed_over: list[str] = []
        self.options: dict[str, Value] = {}
        self._reading: list[Path] = []
        self._files = self._bytes = self._values = 0
        self._variables: dict[str, str] = {}
        self._folder = path.parent
        self._clear()
        self._follow(path, read_bytes(path))

    def _clear(self) -> None:
        self.name = ""
        self.objects: dict[str, dict[str, Definition]] = defaultdict(dict)
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.bases: dict[str, float] = {}
        """The nominal kV of the buses that are given one by name."""
        self.options = {k: v for k, v in self.options.items() if k == "defaultbasefrequency"}
        self._active: Definition | None = None

    def find(self, kind: str, value: Value) -> Definition:
        if (found := self.objects[kind].get(value.word)) is None:
            hint = did_you_mean(value.word, self.objects[kind])
            raise InvalidInputError(value.place, f'there is no {kind} "{value.text[:80]}".{hint}')
        return found

    def named(self, value: Value) -> Definition:
        """By its class and name, as in "Line.L1"."""
        kind, name = self._split(value)
        return self.find(kind, value._replace(text=name))

    def _follow(self, path: Path, data: bytes) -> None:
        self._files, self._bytes = self._files + 1, self._bytes + len(data)
        request_limits.require_at_most(str(path), "files", self._files, _MOST_FILES)
        request_limits.require_at_most(
            str(path), "bytes", self._bytes, request_limits.MESSAGE_BYTES
        )
        request_limits.require_at_most(
            str(path), "nested files", len(self._reading), request_limits.NESTING
        )
        self._reading.append(path)
        self._folder = path.parent
        for words in self._lines(path, decode(_STRAY.sub(b"", data), str(path), self.notes)):
            self._obey(words)
        self._reading.pop()

    def _lines(self, path: Path, text: str) -> Iterator[Words]:
        in_comment = False
        for number, line in enumerate(text.split("\n"), 1):
            line = line.strip()
            if in_comment or line.startswith("/*"):
                in_comment = "*/" not in line
                continue
            words = []
            for found in _TOKEN.finditer(f"~ {line[1:]}" if line.startswith("~") else line):
                if found[1]:
                    break
                given = found[found.lastindex or 0]
                if given.startswith("@"):
                    given = self._variables.get(given.lower(), given)
                words.append(Value((found[2] or "").lower(), given, path, number))
            if words:
                yield words

    def _obey(self, words: Words) -> None:
        first, *rest = words
        if first.name:  # Such as "Load.a.kW=3", or a property of the active object.
            owner, _, name = first.name.rpartition(".")
            if owner:
                self._active = self.named(first._replace(text=owner))
            self._assign(self._current(first), [first._replace(name=name), *rest])
            return
        command = "more" if first.text == "~" else _command(first)
        if command in _REFUSED.split():
            raise InvalidInputError(
                first.place,
                f"{first.text} changes the circuit in a way that Gridward does not follow. "
                'Run it in OpenDSS, and read what "Save Circuit" writes.',
            )
        if command in ("clear", "clearall"):
            self._clear()
        elif command in ("set", "solve"):
            self._set(rest)
        elif command in ("more", "m"):
            self._assign(self._current(first), rest)
        elif command not in _OBEYED.split():
            self.passed_over += [command] * (command != "calcvoltagebases")
        elif not rest:
            raise InvalidInputError(first.place, f"{first.text} needs something to act on.")
        else:
            self._act(command, rest[0], rest[1:])

    def _act(self, command: str, target: Value, rest: Words) -> None:
        match command:
            case "new":
                self._assign(self._new(target), rest)
            case "edit" | "select":
                self._active = self.named(target)
                self._assign(self._active, rest if command == "edit" else [])
            case "enable" | "disable":
                kind, name = self._split(target)
                state = target._replace(name="enabled", text=str(command == "enable"))
                for one in self.objects[kind].values() if name == "*" else [self.named(target)]:
                    one.add(state)
            case "open" | "close":
                terminal, conductor = [*(word.whole(0) for word in rest), 0, 0][:2]
                opened, key = self.named(target).opened, (terminal or 1, conductor)
                opened.pop(key, None)
                opened[key] = command == "open"
            case "batchedit":
                self._edit_all(target, rest)
            case "redirect" | "compile":
                self._include(target, stay=command == "compile")
            case "buscoords" | "latlongcoords":
                self._read_coordinates(target, swapped=command == "latlongcoords")
            case "setbusxy" if len(rest) == 2:
                self.coordinates[target.word] = rest[0].number(), rest[1].number()
            case "setkvbase" if rest:
                self.bases[target.word] = rest[0].positive() * 3 ** (0.5 * (rest[0].name == "kvln"))
            case "var":
                self._variables |= {word.name: word.text for word in (target, *rest)}

    def _current(self, at: Value) -> Definition:
        if self._active is None:
            raise InvalidInputError(at.place, "it continues an object, but none comes before it.")
        return self._active

    def _split(self, value: Value) -> tuple[str, str]:
        kind, dot, name = value.word.partition(".")
        if not dot and self._active:
            return self._active.kind, kind
        if kind in LACKING:
            cause = f"{value.text[:80]} is of a class that Gridward does not model. Remove it."
            raise InvalidInputError(value.place, cause)
        if kind not in PROPERTIES and kind not in ("circuit", *PASSIVE, *PROTECTION):
            hint = did_you_mean(kind, PROPERTIES)
            raise InvalidInputError(value.place, f'"{kind[:40]}" is not a class of OpenDSS.{hint}')
        if not name:
            raise InvalidInputError(value.place, f"the {kind} has no name.")
        return ("vsource", "source") if kind == "circuit" else (kind, name)

    def _new(self, target: Value) -> Definition:
        kind, name = self._split(target)
        if target.word.startswith("circuit."):
            if self.name:
                raise InvalidInputError(target.place, 'a second circuit needs "Clear" before it.')
            self.name = target.text.partition(".")[2]
        if earlier := self.objects[kind].get(name):
            if "enabled" in PROPERTIES.get(kind, ()):
                cause = f'{earlier.id} is defined already, at {earlier.place}. Use "Edit".'
                raise InvalidInputError(target.place, cause)
        else:
            self.objects[kind][name] = Definition(kind, name, target.place)
        self._active = self.objects[kind][name]
        return self._active

    def _assign(self, owner: Definition, words: Words) -> None:
        if (names := PROPERTIES.get(owner.kind)) is None:
            for word in words:  # Only to see whether protection is left open.
                owner.add(word)
            return
        position: int | None = -1
        for word in words:
            position = position_of(owner.kind, word.name) if word.name else (position or 0) + 1
            if position is None:
                cause = f'{owner.id} has no property "{word.name[:40]}".'
                raise InvalidInputError(word.place, cause + did_you_mean(word.name, names))
            if position == len(names):
                raise InvalidInputError(word.place, f'"{word.text[:40]}" is one value too many.')
            value = Value(names[position], word.text, word.file, word.line)
            given = self.find(owner.kind, value).values[:] if value.name == "like" else [value]
            self._values += len(given)
            request_limits.require_at_most("the script", "values", self._values, _MOST_VALUES)
            for one in given:
                if one is value or one.name != "enabled":
                    owner.add(one)

    def _edit_all(self, target: Value, words: Words) -> None:
        kind, _ = self._split(target)
        try:
            pattern = re.compile(target.text.partition(".")[2], re.IGNORECASE)
        except re.error as error:
            cause = f'"{target.text[:40]}" is not a regular expression: {error}.'
            raise InvalidInputError(target.place, cause) from None
        for name, one in self.objects[kind].items():
            if pattern.search(name):
                self._assign(one, words)

    def _set(self, words: Words) -> None:
        for word in words:
            meant = (name for name in _OPTIONS.split() if name.startswith(word.name))
            if len(word.name) > 3 and word.name not in _OTHER_OPTIONS and (name := next(meant, "")):
                self.options[name] = word._replace(name=name)
                if name in ("allocationfactors", "cfactors"):
                    for load in self.objects["load"].values():
                        if ("xfkva" if name[0] == "a" else "kwh") in load.last:
                            load.add(word._replace(name=name[:-1]))

    def _include(self, target: Value, stay: bool) -> None:
        """After `Compile`, names are relative to the compiled file's folder."""
        folder = self._folder
        path, data = read_beside(folder, target.text, target.place)
        if path in self._reading:
            raise InvalidInputError(target.place, f'"{target.text}" leads back to this file.')
        self._follow(path, data)
        self._folder = path.parent if stay else folder

    def _read_coordinates(self, target: Value, swapped: bool) -> None:
        try:
            path, data = read_beside(self._folder, target.text, target.place)
            for bus, *at in self._lines(path, decode(data, str(path), self.notes)):
                if len(at) >= 2:
                    x, y = (word._replace(name="a coordinate").number() for word in at[:2])
                    self.coordinates[bus.word] = (y, x) if swapped else (x, y)
        except InvalidInputError as error:
            self.notes.append(f"Coordinates are left out. {error}")


def _command(word: Value) -> str:
    text = word.word
    if text in _COMMANDS:
        return text
    if not (found := [command for command in _COMMANDS if text and command.startswith(text)]):
        cause = f'"{word.text[:40]}" is not a command of OpenDSS.{did_you_mean(text, _COMMANDS)}'
        raise InvalidInputError(word.place, cause)
    return found[0]
