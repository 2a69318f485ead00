"""PSS/E's dynamic data: records of the form `BUS 'MODEL' ID parameters... /`.

The parameters' order is that of the model's fields. A load's ID may be `*`, for all at the bus. A
transformer's record names the bus that it regulates, its circuit, and then its other bus. That of a
generator's relay is `NUMBER 'MODEL' MEASURED_BUS BUS ID parameters... /`. A load model whose name
ends in ZN, AR or AL in place of BL is for a zone, an area or all loads.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gridward.devices.model import Model, Role, fields_of, parameter_errors
from gridward.devices.models import MODELS
from gridward.equipment.ids import ElementId, ElementKind
from gridward.errors import InvalidInputError, Problem, did_you_mean, listed, refuse
from gridward.formats.psse import fortran_number, split_fields
from gridward.formats.text import read_text
from gridward.network.elements import (
    Element,
    directory_of,
    dynamics_by_element,
    element_names,
    find_element,
    whole,
)
from gridward.text.numbers import count, megawatts
from gridward.v1.network_pb2 import DynamicModel, Network, OmissionEffect

_ONCE_USER_MODELS = "REGCA REECA REECB REPCA DERA WTDTA WTARA WTPTA WTTQA"
_ALIASES = {f"{stem}U1": f"{stem}1" for stem in _ONCE_USER_MODELS.split()}
_ALIASES |= {"REPCTA1": "REPCA1", "REPCTAU1": "REPCA1"}
_SCOPES = ("BL", "ZN", "AR", "AL")  # For one load, the narrowest counts.
_PER_LINE = 8


class _Record(NamedTuple):
    line: int
    bus: str
    model: str
    id: str
    values: list[str]
    scope: str = "BL"


def add_dynamics(network: Network, path: Path, skip_unknown: bool = False) -> list[str]:
    """Attach a file's models. One replaces the model that the network already has in its role.

    Unknown models are refused. With `skip_unknown` they are left out and returned, and the notes
    say so. A record that cannot affect a result is passed over, with a note.
    """
    records = list(_records(read_text(path, network.notes), path))
    if not records:
        raise InvalidInputError(str(path), "it holds no records of the form BUS 'MODEL' ID ... /.")
    if events := [str(record.line) for record in records if record.model == "TOGGLE"]:
        note = f"{path.name}, line {listed(events)}: Toggle records are another program's events"
        network.notes.append(f"{note}, and are skipped.")
    records = [record for record in records if record.model != "TOGGLE"]
    attacher, problems = _Attacher(network), list[Problem]()
    unknown = [r for r in records if r.model not in MODELS and not attacher.passes_over(r)]
    if unknown and not skip_unknown:
        cure = "Remove them, or go on without them with --skip-unknown-models."
        lines = ["unknown models:", *_unknown_models(unknown), cure]
        raise InvalidInputError(str(path), "\n  ".join(lines))
    for record in sorted(records, key=lambda record: _SCOPES.index(record.scope)):
        if record.model in MODELS:
            try:
                attacher.attach(record, f"{path}, line {record.line}")
            except InvalidInputError as error:
                problems += error.problems
    refuse(problems)
    if attacher.absent and not (attacher.attached or unknown):
        cause = f"none of its records is for an element of this case: {listed(attacher.absent)}."
        raise InvalidInputError(str(path), f"{cause} Is it the file of another case?")
    network.notes.extend(attacher.notes(path.name))
    attacher.make_transformers()
    if unknown:
        named = " ".join(_unknown_models(unknown))
        share = _share_of_generation(network, [attacher.generator(record) for record in unknown])
        network.notes.append(f"Unknown models in {path.name} are left out: {named} {share}")
        network.omissions.add(
            name="unknown-models",
            description=f"Models in {path.name} that Gridward lacks are left out",
            elements=[f"{record.model[:40]} at bus {record.bus}" for record in unknown],
            origin=f"{path.name}, line {unknown[0].line}",
            could_change=OmissionEffect.OMISSION_EFFECT_DYNAMICS,
        )
        _drop_orphans(network)
    return _unknown_models(unknown)


def dyr_text(network: Network) -> str:
    """All of a network's dynamic models, as records that `add_dynamics` reads."""
    modelled = dynamics_by_element(network).items()
    pairs = ((element, given) for element, models in modelled for given in models)
    return "".join(_written(*pair, number) for number, pair in enumerate(pairs, 1))


def _written(element: str, given: DynamicModel, number: int) -> str:
    kind, buses, label = ElementId.parse(element)
    bus = buses[0]
    references = dict(given.references)
    if kind == ElementKind.BRANCH:
        other = buses[1]
        if references.get("regulated_bus") != bus:
            bus, other = other, bus
        references["regulated_bus"] = other
    values = [
        repr(given.parameters[name]).removesuffix(".0") if rule else _quoted(references.get(name))
        for name, rule in fields_of(MODELS[given.model]).items()
    ]
    if MODELS[given.model].role is Role.GENERATOR_RELAY:
        values[:1] = _quoted(bus), _quoted(label)
        bus, label = str(number), references.get("bus", "")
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
    if model.startswith("USR"):
        # A user-written model: an id if its kind has one, its name, six numbers that size it, and
        # then its parameters. An id has at most two characters.
        named = (k for k, text in enumerate(fields[2:6], 2) if _is_model_name(text))
        if (at := next(named, 0)) > 0:
            model, label, values = fields[at].upper(), label * (at > 2), fields[at + 7 :]
    model = _ALIASES.get(model, model)
    if model[-2:] in _SCOPES and (at_a_bus := model[:-2] + "BL") in MODELS:
        return _Record(line, bus, at_a_bus, label, values, model[-2:])
    if model in MODELS and MODELS[model].role is Role.GENERATOR_RELAY and len(values) > 1:
        return _Record(line, values[0], model, values[1], [label, *values[2:]])
    return _Record(line, bus, model, label, values)


def _is_model_name(text: str) -> bool:
    return len(text) > 2 and fortran_number(text) is None


def _share_of_generation(network: Network, rows: list[int | None]) -> str:
    running = {k: g.p_mw for k, g in enumerate(network.generators) if not g.out_of_service}
    affected = [max(running[row], 0) for row in set(rows) if row in running]
    total = sum(max(p_mw, 0) for p_mw in running.values())
    return (
        f"That affects {count(len(affected), 'generator')} with {megawatts(sum(affected))}, "
        f"{100 * sum(affected) / (total or 1):.3g}% of the generation."
    )


def _unknown_models(records: list[_Record]) -> list[str]:
    lines = defaultdict(list)
    for record in records:
        lines[record.model].append(str(record.line))
    return [
        f"{model[:40]} (line {listed(numbers, 30)}).{did_you_mean(model, MODELS)}"
        for model, numbers in lines.items()
    ]


class _Attacher:
    def __init__(self, network: Network) -> None:
        self._network, self._directory = network, directory_of(network)
        self._first: dict[tuple[str, Role | str], _Record] = {}
        self._tapped_lines: dict[Element, DynamicModel] = {}
        self._stopped: list[str] = []
        self.absent: list[str] = []
        self.attached = 0

    def generator(self, record: _Record) -> int | None:
        """The row of the one that a record's bus and id name."""
        return next((e.position for e in self._at("gen", (record.bus,), record.id)), None)

    def passes_over(self, record: _Record) -> bool:
        """Whether a record that cannot be used is for a stopped generator. If so it is noted."""
        row, network = self.generator(record), self._network
        if row is None or not network.generators[row].out_of_service:
            return False
        if record.model not in MODELS and self._at("load", (record.bus,), record.id):
            return False  # It may be the load's.
        self._stopped.append(f"{record.model[:40]} (line {record.line})")
        return True

    def notes(self, file: str) -> Iterator[str]:
        if self.absent:
            what = "records for elements that the case does not have are passed over"
            yield f"{file}: {what}: {listed(self.absent)}."
        if self._stopped:
            what = "unusable records for generators that are not running are passed over"
            yield f"{file}: {what}: {listed(self._stopped)}."

    def attach(self, record: _Record, place: str) -> None:
        role = (model := MODELS[record.model]).role
        if not (elements := self._elements(role.kind, record, place)):
            self.absent.append(
                f"{role.kind}:{record.bus[:40]}:{record.id[:40]} (line {record.line})"
            )
            return
        try:
            given = _parsed(model, record, place)
        except InvalidInputError:
            if role.kind == "gen" and self.passes_over(record):
                return
            raise
        if role.kind == "branch":
            given.references["regulated_bus"] = record.bus
        for element in elements:
            key = element.name, record.model if role.is_relay else role
            first = self._first.setdefault(key, record)
            if first.scope != record.scope:
                continue
            if first is not record and not role.is_relay:
                cause = f"{element.name} has its {role.value} from line {first.line} already."
                raise InvalidInputError(place, f"{cause} Remove one of the two.")
            self._put(element, given, place)
            self.attached += 1

    def make_transformers(self) -> None:
        """A MATPOWER transformer at its nominal ratio reads as a line, until it gets taps."""
        network, names = self._network, element_names(self._network, "branch")
        if not self._tapped_lines:
            return
        branches: list[Any] = [*network.lines, *network.transformers, *network.switches]
        for name, branch in zip(names, branches, strict=True):
            branch.circuit = ElementId.parse(name).label
        for element, given in sorted(self._tapped_lines.items(), reverse=True):
            line, transformer = network.lines[element.position], network.transformers.add()
            for field, value in line.ListFields():
                if hasattr(transformer, field.name):
                    setattr(transformer, field.name, value)
            transformer.dynamics.append(given)
            del network.lines[element.position]
            network.notes.append(f"{element.name} has a tap changer, so it is a transformer.")

    def _at(self, kind: str, buses: tuple[str, ...], label: str) -> list[Element]:
        there = self._directory.get((kind, tuple(sorted(buses))))
        there = there or self._directory.get((kind, tuple(sorted(map(whole, buses)))), ())
        return [element for known, element in there if known in (label, whole(label)) or not label]

    def _elements(self, kind: str, record: _Record, place: str) -> list[Element]:
        label = "" if kind == "load" and record.id in ("*", "#") else record.id
        if record.scope != "BL":
            field = {"ZN": "zone", "AR": "area"}.get(record.scope)
            within = (
                b for b in self._network.buses if not field or getattr(b, field) == record.bus
            )
            return [element for bus in within for element in self._at(kind, (bus.id,), label)]
        buses = (record.bus, *record.values[:1]) if kind == "branch" else (record.bus,)
        found = self._at(kind, buses, label)
        if len(found) > 1 and label == record.id:
            return [find_element(self._directory, ":".join([kind, *buses, label]), place, [kind])]
        return found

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
        if MODELS[given.model].role.is_relay:
            models.extend([given] * (given not in models))
            return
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
    refuse(Problem(place, cause) for cause in parameter_errors(model, given))
    return given


def _drop_orphans(network: Network) -> None:
    """Leave out the controllers whose machine or converter was left out."""
    dropped = []
    for name, generator in zip(element_names(network, "gen"), network.generators, strict=True):
        roles = [
            (MODELS[given.model].role, given)
            for given in generator.dynamics
            if given.model in MODELS
        ]
        if all(role is not Role.MACHINE for role, _ in roles):
            for given in (given for role, given in roles if not role.is_relay):
                dropped.append(f"{name} {given.model}")
                generator.dynamics.remove(given)
    if dropped:
        network.notes.append(f"With nothing left to control, these go too: {listed(dropped, 30)}.")
