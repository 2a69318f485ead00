"""The recorded equations of all devices, as one program that compiled code runs and differentiates.

An instruction does one operation for all the devices of a group, on slices of one array, `memory`.
That array starts with the variables. Each group copies in those that it reads.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridward.arrays import Indices, Reals
from gridward.compiled import kernel
from gridward.devices import signals as s
from gridward.devices.signals import Signal

Slots = NDArray[np.uint32]  # Unsigned, so that kernels skip the check for negative indices.
_MOST_INPUTS = 64


class Tape(NamedTuple):
    instructions: NDArray[np.uint64]
    """By row: operation, result, two operands, length, and a bit for each input that it uses."""
    loads: Slots
    """By row: slot, the variable that is copied there, and which of its group's inputs that is."""
    stores: Slots
    """By row: slot, and the equation to which it is added."""
    entries: Slots
    """For each entry of the Jacobian, by input: slot, input, equation and variable."""


class Recorder:
    """Lays groups of signals out on a tape, in the slots of memory from `first` on.

    `position` gives each cell's place in memory, and `row` that of its equation among the results.
    """

    def __init__(self, position: Indices, row: Indices, first: int) -> None:
        self._position, self._row, self.size = position, row, first
        self._instructions: list[tuple[int, ...]] = []
        self._constants: list[tuple[int, int, Signal]] = []
        self._loads, self._stores = [np.empty((0, 3), int)], [np.empty((0, 2), int)]
        self._entries = [np.empty((0, 4), int)]

    def add_group(
        self, count: int, equations: Iterable[tuple[Indices, Signal]], more: Iterable[Signal]
    ) -> list[Indices]:
        """Record what `count` devices add to equations. Returns the slots of `more` signals."""
        placed: dict[int, tuple[int, int]] = {}
        inputs: list[tuple[int, Indices]] = []

        def place(signal: Signal) -> tuple[int, int]:
            if found := placed.get(id(signal)):
                return found
            operands = [place(operand) for operand in signal.inputs]
            slot, uses = self.size, 0
            self.size += count
            if operands:
                (a, a_uses), (b, b_uses) = operands
                uses = 0 if signal.operation == s.ABOVE else a_uses | b_uses
                self._instructions.append((signal.operation, slot, a, b, count, uses))
            elif signal.operation == s.VARIABLE:
                uses = 1 << len(inputs)
                inputs.append((slot, signal.cells))
            else:
                self._constants.append((slot, count, signal))
            placed[id(signal)] = slot, uses
            return slot, uses

        results = [(*place(signal), rows) for rows, signal in equations]
        each = np.arange(count)
        slots = [place(signal)[0] + each for signal in more]
        if len(inputs) > _MOST_INPUTS:
            raise ValueError(f"a model may use at most {_MOST_INPUTS} variables")
        if inputs:
            source = self._position[np.array([cells for _, cells in inputs])]
            first = np.array([slot for slot, _ in inputs])[:, None]
            self._loads.append(_rows(first + each, source, np.arange(len(inputs))[:, None]))
        if results:
            result = np.array([slot for slot, _, _ in results])[:, None] + each
            row = self._row[np.array([rows for _, _, rows in results])]
            self._stores.append(_rows(result, row))
        if inputs and results:
            used = np.array([uses for _, uses, _ in results], np.uint64)[:, None]
            of, by = np.nonzero(used >> np.arange(len(inputs), dtype=np.uint64) & np.uint64(1))
            self._entries.append(_rows(result[of], by[:, None], row[of], source[by]))
        return slots

    def finish(self, memory: Reals) -> Tape:
        """The tape, whose constants are put into `memory`."""
        for slot, count, signal in self._constants:
            memory[slot : slot + count] = signal.value
        entries = np.concatenate(self._entries).astype(np.uint32)
        return Tape(
            np.array(self._instructions, np.uint64).reshape(-1, 6),
            np.concatenate(self._loads).astype(np.uint32),
            np.concatenate(self._stores).astype(np.uint32),
            entries[np.argsort(entries[:, 1], kind="stable")],
        )


def _rows(*columns: Indices) -> Indices:
    rows = np.empty((*columns[0].shape, len(columns)), np.int64)
    for k, column in enumerate(columns):
        rows[..., k] = column
    return rows.reshape(-1, len(columns))


@kernel
def evaluate(tape: Tape, memory: Reals, equations: Reals, switching: bool) -> None:
    """Run the tape. Without `switching`, comparisons keep their last outcome."""
    program, loads, stores, m = tape.instructions, tape.loads, tape.stores, memory
    for k in range(len(loads)):
        m[loads[k, 0]] = m[loads[k, 1]]
    for k in range(len(program)):
        operation, to, a, b = program[k, 0], program[k, 1], program[k, 2], program[k, 3]
        count = program[k, 4]
        if operation == s.MULTIPLY:
            for i in range(count):
                m[to + i] = m[a + i] * m[b + i]
        elif operation == s.ADD:
            for i in range(count):
                m[to + i] = m[a + i] + m[b + i]
        elif operation == s.SUBTRACT:
            for i in range(count):
                m[to + i] = m[a + i] - m[b + i]
        elif switching or operation != s.ABOVE:
            for i in range(count):
                m[to + i] = _value(operation, m[a + i], m[b + i])
    for k in range(len(equations)):
        equations[k] = 0.0
    for k in range(len(stores)):
        equations[stores[k, 1]] += m[stores[k, 0]]


@kernel
def _value(operation: int, a: float, b: float) -> float:
    if operation == s.MIN:
        return min(a, b)
    if operation == s.MAX:
        return max(a, b)
    if operation == s.DIVIDE:
        return a / b
    if operation == s.ABOVE:
        return 1.0 if a > b else 0.0
    if operation == s.SQRT:
        return float(np.sqrt(max(a, 0.0)))
    if operation == s.ATAN2:
        return float(np.arctan2(a, b))
    if operation == s.POWER:
        return float(a**b)
    return float(np.sin(a) if operation == s.SIN else np.cos(a))


@kernel
def _slopes(operation: int, a: float, b: float, result: float) -> tuple[float, float]:
    """The derivatives by each operand. A signal that just touches its limit counts as free."""
    if operation == s.MULTIPLY:
        return b, a
    if operation == s.ADD:
        return 1.0, 1.0
    if operation == s.SUBTRACT:
        return 1.0, -1.0
    if operation == s.DIVIDE:
        return 1 / b, -result / b
    if operation == s.MIN or operation == s.MAX:
        return (1.0, 0.0) if abs(result - a) < 1e-12 else (0.0, 1.0)
    if operation == s.SQRT:
        return (0.5 / result if result > 0 else 0.0), 0.0
    if operation == s.POWER:
        return b * result / a, 0.0
    if operation == s.ATAN2:
        size = max(a * a + b * b, 1e-30)
        return b / size, -a / size
    return float(np.cos(a) if operation == s.SIN else -np.sin(a)), 0.0


@kernel
def differentiate(tape: Tape, memory: Reals, change: Reals, jacobian: Reals) -> None:
    """The exact Jacobian at the last `evaluate`. `change` is scratch of the size of `memory`.

    Pass n carries a unit change of every group's nth input through the instructions that use it.
    """
    program, loads, entries, m = tape.instructions, tape.loads, tape.entries, memory
    entry = 0
    while entry < len(entries):
        moved = entries[entry, 1]
        for k in range(len(change)):
            change[k] = 0.0
        for k in range(len(loads)):
            change[loads[k, 0]] = loads[k, 2] == moved
        for k in range(len(program)):
            if program[k, 5] >> moved & np.uint64(1):
                operation, to, a, b = program[k, 0], program[k, 1], program[k, 2], program[k, 3]
                for i in range(program[k, 4]):
                    by_a, by_b = _slopes(operation, m[a + i], m[b + i], m[to + i])
                    change[to + i] = by_a * change[a + i] + by_b * change[b + i]
        while entry < len(entries) and entries[entry, 1] == moved:
            jacobian[entry] = change[entries[entry, 0]]
            entry += 1
