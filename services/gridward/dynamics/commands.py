"""The commands that discrete controllers have given, as actions of the run."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gridward.devices.engine.variables import Command
from gridward.dynamics.circuit import Action, Circuit


def commands_given(circuit: Circuit, time_s: float) -> Iterator[Action]:
    """Each is given once."""
    system, memory = circuit.system, circuit.integrator.memory
    if not circuit.integrator.commanded:
        return
    for command in system.commands:
        for k in np.flatnonzero(memory[command.given]).tolist():
            row, value = int(command.rows[k]), float(memory[command.values[k]])
            what = f"{system.element_names[command.kind][row]} {command.text.format(value)}"
            yield Action(time_s, what, partial(_obey, command, row, value), command.disturbs)
        memory[command.given] = 0


def _obey(command: Command, row: int, value: float, circuit: Circuit) -> None:
    if command.act:
        command.act(circuit, row, value)
