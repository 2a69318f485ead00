"""A grid's differential, algebraic and discrete equations, assembled from its models at rest."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.devices.blocks import Device
from gridward.devices.engine.autodiff import Tape
from gridward.devices.engine.layout import DiscreteTape, lay_out
from gridward.devices.engine.terminals import NothingToControlError
from gridward.devices.engine.variables import Command, Findings, Named, Variables
from gridward.devices.logic import PENDING
from gridward.devices.model import Model, Role, fields_of
from gridward.devices.model_assignment import NOTHING_TO_CONTROL, Member, assign_models
from gridward.devices.models.machine import StandIn
from gridward.devices.signals import DisagreementError, Reference, Signal
from gridward.devices.start import start_warnings
from gridward.errors import InvalidInputError, Problem, listed, refuse
from gridward.loadflow import OperatingPoint
from gridward.network.grid import FREQUENCY_NOTE
from gridward.v1.common_pb2 import SwingEquation
from gridward.v1.dynamics_pb2 import UnmodelledGenerator
from gridward.v1.network_pb2 import DynamicModel

Swing: TypeAlias = SwingEquation.ValueType


class Variable(NamedTuple):
    """Such as ("gen:1:1", "", "speed") or ("gen:1:1", "SEXS", "efd"). A port has no model."""

    element: str
    model: str
    name: str


@dataclass(frozen=True, eq=False)
class System:
    """dx/dt = f(x) in the differential rows, and 0 = f(x) in the others.

    The unknowns lead `memory`, starting with each bus's real and imaginary voltage. A bus's two
    rows are its imaginary and its real current balance; the tape gives only the devices' part.
    """

    point: OperatingPoint
    frequency_hz: float
    element_names: Mapping[str, tuple[str, ...]]
    findings: Findings
    warnings: tuple[str, ...]
    """How the operating point differs from the case's own."""
    notes: tuple[str, ...]
    unmodelled: Sequence[UnmodelledGenerator]
    tape: Tape
    discrete: DiscreteTape
    commands: Sequence[Command]
    memory: Reals
    """At the operating point. Copy it before use."""
    differential: Flags
    limits: Indices
    """By row: a state, and the slots of its lower and upper limit."""
    holding: Indices
    """The generators that are ideal voltage sources."""
    named: Sequence[Named]
    """With each cell's place in memory."""

    @property
    def size(self) -> int:
        """How many unknowns there are."""
        return len(self.differential)

    def port(self, kind: str, name: str, model: str = "") -> Indices:
        """Where each element's variable of this name lies in memory, or -1."""
        places = np.full(len(self.element_names[kind]), -1)
        for named in self.named:
            if named.name == name and named.kind == kind and named.model == model:
                places[named.rows] = named.cells
        return places

    def pending(self, memory: Reals) -> list[tuple[str, str]]:
        """The element and the model of each relay or limiter that is timing in this memory."""
        return [
            (self.element_names[named.kind][row], named.model)
            for named in self.named
            if named.name.startswith(PENDING)
            for row in named.rows[memory[named.cells] > 0].tolist()
        ]

    def variables(self) -> dict[Variable, int]:
        """Every variable's place in memory. Those at `size` or beyond are constant inputs."""
        return {
            Variable(self.element_names[named.kind][row], named.model, named.name): cell
            for named in self.named
            for row, cell in zip(named.rows.tolist(), named.cells.tolist(), strict=True)
        }


def assemble(
    point: OperatingPoint,
    outputs: Collection[str] | None = (),
    load_model: DynamicModel | None = None,
    swing: Swing = SwingEquation.SWING_EQUATION_TORQUE,
    switchgear: bool = True,
) -> System:
    """`outputs` names the models' outputs that the caller will read, such as "pe"; None for all.

    `load_model` is for the loads that have none, which otherwise are constant impedances. Without
    `switchgear`, relays and tap changers are left out.
    """
    if swing not in SwingEquation.values():
        raise InvalidInputError("swing_equation", "must be that of torque or of power.")
    assignment = assign_models(point, load_model)
    variables = Variables(point, swing == SwingEquation.SWING_EQUATION_POWER)
    findings = Findings(remarks=assignment.passed_over)
    for role in Role:
        problems: list[Problem] = []
        wanted = switchgear or not (role.is_relay or role is Role.TAP_CHANGER)
        for model, members in assignment.members.items():
            if model.role is role and members and wanted:
                with np.errstate(all="ignore"):
                    problems += _trace(model, members, variables, findings)
        refuse(problems)
    notes = [*point.notes, *assignment.notes, *summarised(findings.remarks)]
    if not point.grid.network.frequency_hz:
        notes.append(FREQUENCY_NOTE)
    return System(
        point,
        variables.frequency_hz,
        variables.names,
        findings,
        tuple(start_warnings(point)),
        tuple(notes),
        assignment.unmodelled,
        *lay_out(variables, outputs),
    )


def summarised(problems: Sequence[Problem]) -> list[str]:
    """One line for each cause."""
    places = defaultdict(list)
    for problem in problems:
        places[problem.cause].append(problem.place)
    return [f"{listed(names)}: {cause}" for cause, names in places.items()]


def _trace(
    model: type[Model], members: Sequence[Member], variables: Variables, findings: Findings
) -> Iterator[Problem]:
    """Run a model's equations, parting its devices wherever an `if` treats them differently."""
    rows, fields = np.array([row for row, _ in members]), fields_of(model)
    numbers = [given.parameters for _, given in members] if fields else []
    columns = {
        name: np.array(
            [own[name] for own in numbers]
            if rule
            else [given.references.get(name, "") for _, given in members]
        )
        for name, rule in fields.items()
    }
    waiting = [np.arange(len(members))]
    while waiting:
        chosen, instance = waiting.pop(), model()
        for name, rule in fields.items():
            column = columns[name][chosen]
            setattr(
                instance, name, Signal(column, name=name) if rule else Reference(column.tolist())
            )
        device = Device(variables, model.__name__, model.role.kind, rows[chosen])
        try:
            if model.role is Role.MACHINE and not issubclass(model, StandIn):
                device.add_step_up()
            instance.equations(device)
        except DisagreementError as split:
            waiting += chosen[split.holds], chosen[~split.holds]
        except NothingToControlError:
            findings.remarks += (Problem(at, NOTHING_TO_CONTROL) for at in device.places())
        except InvalidInputError as error:
            yield from error.problems
        else:
            variables.accept(device.group)
            findings.extend(device.group.findings)
