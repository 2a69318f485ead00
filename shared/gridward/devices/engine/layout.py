"""Lay the traced models out in one memory, with a tape for the smooth equations and one for the
discrete ones."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.devices.engine.autodiff import Recorder, Slots, Tape
from gridward.devices.engine.variables import Command, Equation, Named, Variables


class DiscreteTape(NamedTuple):
    """The kth result of `tape` is the new value of the slot `targets[k]`."""

    tape: Tape
    targets: Slots
    given: Slots
    """The slots that say that a command was given."""
    step: int
    """The slot of the time that has passed."""


class Layout(NamedTuple):
    tape: Tape
    discrete: DiscreteTape
    commands: Sequence[Command]
    memory: Reals
    differential: Flags
    limits: Indices
    holding: Indices
    named: Sequence[Named]


def lay_out(variables: Variables, outputs: Collection[str] | None) -> Layout:
    """The unknowns come first, then the other variables, and then the slots of the two tapes."""
    groups, unread = variables.groups, _add_outputs(variables, outputs)
    unknown, differential = np.zeros((2, variables.size), np.bool_)
    unknown[: 2 * len(variables.point.vm)] = True
    for equation in (equation for group in groups for equation in group.equations):
        unknown[equation.cells] = True
        differential[equation.cells] = equation.differential
    position = np.empty(variables.size, np.int64)
    position[np.argsort(~unknown, kind="stable")] = np.arange(variables.size)

    smooth, limits = Recorder(position, position, variables.size), [np.empty((0, 3), np.int64)]
    for group in groups:
        limited = [(e.cells, e.limits) for e in group.equations if e.limits]
        bounds = [bound for _, pair in limited for bound in pair]
        slots = smooth.add_group(group.count, (e[:2] for e in group.equations), bounds)
        for k, (cells, _) in enumerate(limited):
            limits.append(np.column_stack([position[cells], *slots[2 * k : 2 * k + 2]]))

    updated, row = _joined([cells for g in groups for cells, _ in g.updates]), position.copy()
    row[updated] = np.arange(len(updated))
    discrete = Recorder(position, row, smooth.size)
    for group in (group for group in groups if group.updates):
        discrete.add_group(group.count, group.updates, ())
    commands = [
        command._replace(given=position[command.given], values=position[command.values])
        for group in groups
        for command in group.commands
    ]

    memory = np.zeros(discrete.size)
    memory[position] = variables.start
    return Layout(
        smooth.finish(memory),
        DiscreteTape(
            discrete.finish(memory),
            position[updated].astype(np.uint32),
            _joined([command.given for command in commands]).astype(np.uint32),
            int(position[variables.port("run", "step")[0]]),
        ),
        commands,
        memory,
        differential[unknown],
        np.concatenate(limits),
        _joined([rows for group in groups for rows in group.holding]),
        [n._replace(cells=position[n.cells]) for n in variables.named if id(n) not in unread],
    )


def _joined(parts: list[Indices]) -> Indices:
    return np.concatenate([np.empty(0, np.int64), *parts])


def _add_outputs(variables: Variables, outputs: Collection[str] | None) -> set[int]:
    """Give an equation to each output that is read. Returns the ids of the others."""
    read, unread = np.zeros(variables.size, np.bool_), set()
    for cells in (cells for group in variables.groups for cells in group.read):
        read[cells] = True
    for group in variables.groups:
        for named, zero in group.outputs:
            if outputs is None or named.name in outputs or read[named.cells].any():
                group.equations.append(Equation(named.cells, zero))
            else:
                unread.add(id(named))
    return unread
