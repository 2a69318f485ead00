"""PSS/E's dynamic data: records of the form `BUS 'MODEL' ID parameters... /`.

The parameters' order is that of the model's fields. A load's ID may be `*`, for all at the bus. A
transformer's record names the bus that it regulates, its circuit, and then its other bus.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gridward.devices.model import Model, Role, faults_in, fields_of
from gridward.devices.models import MODELS
from gridward.errors import InvalidInputError, Problem, did_you_mean, listed, refuse
from gridward.formats.psse import fortran_number, split_fields
from gridward.formats.text import read_text
from gridward.network.elements import (
    Element,
    directory_of,
    dynamics_by_element,
    element_names,
    find_element,
)
from gridward.v1.network_pb2 import DynamicModel, Network

_ALIASES = {"REGCAU1": "REGCA1", "REECBU1": "REECB1", "REPCAU1": "REPCA1"}
_PER_LINE = 8


class _Record(NamedTuple):
    line: int
    bus: str
    model: str
    id: str
    values: list[str]


def add_dynamics(network: Network, path: Path, skip_unknown: bool = False) -> None:
    """Attach a file's models. One replaces the model that the network already has in its role.

    Unknown models are refused. With `skip_unknown` they are left out, and the notes say so.
    """
    records = list(_records(read_text(path, network.notes), path))
    if not records:
        raise InvalidInputError(str(path), "it holds no records of the form BUS 'MODEL' ID ... /.")
    if events := [str(record.line) for record in records if record.model == "TOGGLE"]:
        note = f"{path.name}, line {listed(events)}: Toggle records are another program's events"
        network.notes.append(f"{note}, and are skipped.")
    records = [record for record in records if record.model != "TOGGLE"]
    if unknown := _unknown_models(records):
        if not skip_unknown:
            cure = "Remove them, or go on without them with --skip-unknown-models."
            raise InvalidInputError(str(path), "\n  ".join(["unknown models:", *unknown, cure]))
        network.notes.append(f"Unknown models in {path.name} are left out: {' '.join(unknown)}")
    attacher, problems = _Attacher(network), list[Problem]()
    for record in records:
        if record.model in MODELS:
            try:
                attacher.attach(record, f"{path}, line {record.line}")
            except InvalidInputError as error:
                problems += error.problems
    refuse(problems)
    attacher.make_transformers()
    if unknown:
        _drop_orphans(network)


def dyr_text(network: Network) -> str:
    """All of a network's dynamic models, as records that `add_dynamics` reads."""
    modelled = dynamics_by_element(network).items()
    return "".join(_written(element, given) for element, models in modelled for given in models)


def _written(element: str, given: DynamicModel) -> str:
    kind, bus, label = element.split(":", 2)
    references = dict(given.references)
    if kind == "branch":
        other, label = label.split(":", 1)
        if references.get("regulated_bus") != bus:
            bus, other = other, bus
        references["regulated_bus"] = other
    values = [
        repr(given.parameters[name]).removesuffix(".0") if rule else _quoted(references.get(name))
        for name, rule in fields_of(MODELS[given.model]).items()
    ]
    lines = (" ".join(values[k : k + _PER_LINE]) for k in range(0, len(values), _PER_LINE))
    return f"{_quoted(bus)} '{given.model}' {_quoted(label)} " + "\n    ".join(lines) + " /\n"


def _quoted(name: str | None) -> str:
    name = name or "0"
    return name if name.isascii() and name.isdigit() else "'" + name.replace("'", "''") + "'"


def _records(text: str, path: Path) -> Iterator[_Record]:
    """A record runs over lines until its slash."""
    fields: list[str] = []
    first = 0
    for number, line in enumerate(text.split("\n"), 1):
        more, ended = split_fields(line, f"{path}, line {number}")
        first = first if fields else number
        fields += more
        if ended and fields:
            if len(fields) < 3:
                raise InvalidInputError(f"{path}, line {first}", "a record starts BUS 'MODEL' ID.")
            yield _record(first, fields)
            fields = []
    if fields:
        raise InvalidInputError(f"{path}, line {first}", 'the record has no closing "/".')


def _record(line: int, fields: list[str]) -> _Record:
    bus, model, label, *values = fields
    model = model.upper()
    if model.startswith("USR") and values:
        # A user-written model: its name, six numbers that size it, and then its parameters.
        model, values = values[0].upper(), values[7:]
    return _Record(line, bus, _ALIASES.get(model, model), label, values)


def _unknown_models(records: list[_Record]) -> list[str]:
    lines = defaultdict(list)
    for record in records:
        if record.model not in MODELS:
            lines[record.model].append(str(record.line))
    return [
        f"{model[:40]} (line {listed(numbers, 30)}).{did_you_mean(model, MODELS)}"
        for model, numbers in lines.items()
    ]


class _Attacher:
    def __init__(self, network: Network) -> None:
        self._network, self._directory = network, directory_of(network)
        self._lines: dict[tuple[str, Role], int] = {}
        self._tapped_lines: dict[Element, DynamicModel] = {}

    def attach(self, record: _Record, place: str) -> None:
        model = MODELS[record.model]
        given = _parsed(model, record, place)
        for element in self._elements(model.role.kind, record, given, place):
            earlier = self._lines.setdefault((element.name, model.role), record.line)
            if earlier != record.line:
                cause = f"{element.name} has its {model.role.value} from line {earlier} already."
                raise InvalidInputError(place, f"{cause} Remove one of the two.")
            self._put(element, given, place)

    def make_transformers(self) -> None:
        """A MATPOWER transformer at its nominal ratio reads as a line, until it gets taps."""
        network, names = self._network, element_names(self._network, "branch")
        if not self._tapped_lines:
            return
        branches: list[Any] = [*network.lines, *network.transformers, *network.switches]
        for name, branch in zip(names, branches, strict=True):
            branch.circuit = name.split(":", 3)[3]
        for element, given in sorted(self._tapped_lines.items(), reverse=True):
            line, transformer = network.lines[element.position], network.transformers.add()
            for field, value in line.ListFields():
                if hasattr(transformer, field.name):
                    setattr(transformer, field.name, value)
            transformer.dynamics.append(given)
            del network.lines[element.position]
            network.notes.append(f"{element.name} has a tap changer, so it is a transformer.")

    def _elements(self, kind: str, record: _Record, given: DynamicModel, at: str) -> list[Element]:
        name = f"{kind}:{record.bus}:{record.id}"
        if kind == "branch":
            name = f"branch:{record.bus}:{given.references['regulated_bus']}:{record.id}"
            given.references["regulated_bus"] = record.bus
        elif kind == "load" and record.id == "*" and (kind, (record.bus,)) in self._directory:
            return [element for _, element in self._directory[kind, (record.bus,)]]
        return [find_element(self._directory, name, at, [kind])]

    def _put(self, element: Element, given: DynamicModel, place: str) -> None:
        network, row = self._network, element.position
        table: Any = {"gen": network.generators, "load": network.loads}.get(element.kind)
        if table is None:
            table, row = network.transformers, row - len(network.lines)
            if row < 0:
                line = network.lines[element.position]
                shunts = line.g_from_pu, line.b_from_pu, line.g_to_pu, line.b_to_pu
                if line.x_pu and not any(shunts):
                    self._tapped_lines[element] = given
                    return
            if not 0 <= row < len(table):
                raise InvalidInputError(place, f"{element.name} is not a transformer.")
        models = table[row].dynamics
        for old in models:
            if old.model in MODELS and MODELS[old.model].role is MODELS[given.model].role:
                network.notes.append(f"{given.model} replaces {old.model} on {element.name}.")
                old.CopyFrom(given)
                return
        models.append(given)


def _parsed(model: type[Model], record: _Record, place: str) -> DynamicModel:
    fields, given = fields_of(model), DynamicModel(model=record.model)
    if len(record.values) != len(fields):
        cause = f"{record.model} takes {len(fields)} values, not {len(record.values)}"
        raise InvalidInputError(place, f'{cause}: {", ".join(fields)}. Is a "/" missing?')
    for (name, rule), text in zip(fields.items(), record.values, strict=True):
        if rule is None:
            if text and fortran_number(text) != 0:
                given.references[name] = text
        elif (value := fortran_number(text or "0")) is None:
            cause = f'{name} of {record.model} is "{text[:40]}", which is not a number.'
            raise InvalidInputError(place, cause)
        else:
            given.parameters[name] = value
    refuse(Problem(place, cause) for cause in faults_in(model, given))
    return given


def _drop_orphans(network: Network) -> None:
    """Leave out the controllers whose machine, exciter or inverter control was left out."""
    needs = {Role.STABILISER: Role.EXCITER, Role.PLANT_CONTROL: Role.INVERTER_CONTROL}
    dropped = []
    for name, unit in zip(element_names(network, "gen"), network.generators, strict=True):
        roles = {MODELS[given.model].role for given in unit.dynamics if given.model in MODELS}
        for given in [given for given in unit.dynamics if given.model in MODELS]:
            if not {Role.MACHINE, needs.get(MODELS[given.model].role, Role.MACHINE)} <= roles:
                dropped.append(f"{name} {given.model}")
                unit.dynamics.remove(given)
    if dropped:
        network.notes.append(f"With nothing left to control, these go too: {listed(dropped, 30)}.")
