"""A grid's differential and algebraic equations, assembled from its models and put at rest."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.devices.blocks import Device
from gridward.devices.board import Board, Equation, Findings, Named
from gridward.devices.model import Model, Reference, Role, fields_of
from gridward.devices.roster import Member, roster_of
from gridward.devices.signals import DisagreementError, Signal
from gridward.devices.tape import Recorder, Tape
from gridward.errors import InvalidInputError, Problem, listed, refuse
from gridward.loadflow import OperatingPoint, solve_ac
from gridward.network.grid import FREQUENCY_NOTE, Grid
from gridward.v1.dynamics_pb2 import UnmodelledGenerator
from gridward.v1.network_pb2 import DynamicModel

_MISMATCH_PU = 1e-10  # What the power flow leaves over sets the rotors drifting.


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
    tape: Tape
    memory: Reals
    """At the operating point. Copy it before use."""
    differential: Flags
    limits: Indices
    """By row: a state, and the slots of its lower and upper limit."""
    holding: Indices
    """The units that are ideal voltage sources."""
    element_names: Mapping[str, tuple[str, ...]]
    named: Sequence[Named]
    """With each cell's place in memory."""
    tap_changers: Sequence[Member]
    findings: Findings
    notes: tuple[str, ...]
    unmodelled: Sequence[UnmodelledGenerator]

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

    def variables(self) -> dict[Variable, int]:
        """Every variable's place in memory. Those at `size` or beyond are constant inputs."""
        return {
            Variable(self.element_names[named.kind][row], named.model, named.name): cell
            for named in self.named
            for row, cell in zip(named.rows.tolist(), named.cells.tolist(), strict=True)
        }


def starting_point(grid: Grid) -> OperatingPoint:
    """The power flow, solved closely enough for the devices to start at rest."""
    largest = np.abs(grid.branches.two_port()[0]).max(initial=0)
    return solve_ac(grid, tolerance=max(_MISMATCH_PU, 1e-14 * largest))


def assemble(
    point: OperatingPoint,
    outputs: Collection[str] | None = (),
    load_model: DynamicModel | None = None,
) -> System:
    """`outputs` names the models' outputs that the caller will read, such as "pe"; None for all.

    `load_model` is for the loads that have none, which otherwise are constant impedances.
    """
    roster, board = roster_of(point, load_model), Board(point)
    tap_changers: list[Member] = []
    for role in Role:
        problems: list[Problem] = []
        for model, members in roster.members.items():
            if model.role is role is Role.TAP_CHANGER:
                tap_changers += members
            elif model.role is role:
                with np.errstate(all="ignore"):
                    problems += _run(model, members, board)
        refuse(problems)
    findings = Findings()
    for group in board.groups:
        findings.extend(group.findings)
    notes = [*point.notes, *roster.notes, *summarised(findings.remarks)]
    if not point.grid.network.frequency_hz:
        notes.append(FREQUENCY_NOTE)
    return _recorded(board, outputs, tap_changers, findings, tuple(notes), roster.unmodelled)


def summarised(problems: Sequence[Problem]) -> list[str]:
    """One line for each cause."""
    places = defaultdict(list)
    for problem in problems:
        places[problem.cause].append(problem.place)
    return [f"{listed(names)}: {cause}" for cause, names in places.items()]


def _run(model: type[Model], members: Sequence[Member], board: Board) -> Iterator[Problem]:
    """Run a model's equations, parting its devices wherever an `if` treats them differently."""
    rows = np.array([row for row, _ in members])
    columns = {
        name: np.array(
            [
                given.parameters[name] if rule else given.references.get(name, "")
                for _, given in members
            ]
        )
        for name, rule in fields_of(model).items()
    }
    waiting = [np.arange(len(members))]
    while waiting:
        chosen, instance = waiting.pop(), model()
        for name, rule in fields_of(model).items():
            column = columns[name][chosen]
            setattr(
                instance, name, Signal(column, name=name) if rule else Reference(column.tolist())
            )
        device = Device(board, model.__name__, model.role.kind, rows[chosen])
        try:
            instance.equations(device)
        except DisagreementError as split:
            waiting += chosen[split.holds], chosen[~split.holds]
        except InvalidInputError as error:
            yield from error.problems
        else:
            board.accept(device.group)


def _recorded(
    board: Board,
    outputs: Collection[str] | None,
    tap_changers: Sequence[Member],
    findings: Findings,
    notes: tuple[str, ...],
    unmodelled: Sequence[UnmodelledGenerator],
) -> System:
    unread = _add_outputs(board, outputs)
    unknown, differential = np.zeros((2, board.size), np.bool_)
    unknown[: 2 * len(board.point.vm)] = True
    for equation in (equation for group in board.groups for equation in group.equations):
        unknown[equation.cells] = True
        differential[equation.cells] = equation.differential
    position = np.empty(board.size, np.int64)
    position[np.argsort(~unknown, kind="stable")] = np.arange(board.size)

    recorder, limits = Recorder(position), [np.empty((0, 3), np.int64)]
    for group in board.groups:
        limited = [(e.cells, e.limits) for e in group.equations if e.limits]
        bounds = [bound for _, pair in limited for bound in pair]
        slots = recorder.add_group(group.count, (e[:2] for e in group.equations), bounds)
        for k, (cells, _) in enumerate(limited):
            limits.append(np.column_stack([position[cells], *slots[2 * k : 2 * k + 2]]))
    holding = [rows for group in board.groups for rows in group.holding]
    return System(
        board.point,
        board.frequency_hz,
        *recorder.finish(board.start),
        differential[unknown],
        np.concatenate(limits),
        np.concatenate([np.empty(0, np.int64), *holding]),
        board.names,
        [n._replace(cells=position[n.cells]) for n in board.named if id(n) not in unread],
        tap_changers,
        findings,
        notes,
        unmodelled,
    )


def _add_outputs(board: Board, outputs: Collection[str] | None) -> set[int]:
    """Give an equation to each output that is read. Returns the ids of the others."""
    read, unread = np.zeros(board.size, np.bool_), set()
    for cells in (cells for group in board.groups for cells in group.read):
        read[cells] = True
    for group in board.groups:
        for named, zero in group.outputs:
            if outputs is None or named.name in outputs or read[named.cells].any():
                group.equations.append(Equation(named.cells, zero))
            else:
                unread.add(id(named))
    return unread
