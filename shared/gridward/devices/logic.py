"""The blocks that discrete controllers are written with: memory, timers and commands.

A discrete variable keeps its value during a time step. After the step all of them take their new
values together, again and again with no further time passing, until none changes.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gridward.devices.engine.terminals import Terminals
from gridward.devices.engine.variables import Command, Switchgear
from gridward.devices.signals import Real, Signal, maximum, signal_of
from gridward.errors import Problem

PENDING = "pending_"
"""How the names of the variables that `Logic.pending` makes begin."""
_ROUNDING_S = 1e-9


class Logic(Terminals):
    """A condition is a signal that is 1 or 0, as comparisons give. A product is their "and"."""

    @cached_property
    def step_s(self) -> Signal:
        """The time that has passed since the last update."""
        return self._port("run", np.zeros(self.group.count, np.int64), "step")

    def remember(self, name: str, start: Real) -> Signal:
        """A new discrete variable, whose `update` follows. Smooth equations may read it."""
        return self.state(name, start)

    def update(self, variable: Signal, value: Signal) -> None:
        self.group.updates.append((variable.cells, value))

    def latch(self, name: str, on: Signal, off: Real = 0.0) -> Signal:
        """1 from when `on` holds, until `off` holds without it."""
        held = self.remember(name, 0)
        self.update(held, maximum(on, held * (1 - off)))
        return held

    def lasted(self, name: str, holds: Signal, seconds: Real) -> Signal:
        """A definite-time element: whether a condition has held for so long without a break."""
        timer = self.remember(name, 0)
        self.update(timer, (timer + self.step_s) * holds)
        return holds * (timer > signal_of(seconds) - _ROUNDING_S)

    def lingers(self, name: str, holds: Signal, seconds: Signal) -> Signal:
        """Whether a condition holds, or ended less than so long ago."""
        left = self.remember(name, 0)
        self.update(left, maximum(holds * seconds, left - self.step_s))
        return maximum(holds, left > _ROUNDING_S)

    def warn_of_pickup(self, holds: Signal, text: str) -> None:
        """Tell the user of devices that start timing at once, and so are not at rest."""
        self.group.findings.picked_up += (Problem(at, text) for _, at in self._those(holds.value))

    def pending(self, name: str, holds: Signal) -> None:
        """Say when the device is about to act. A run that ends then cannot be called stable."""
        self.update(self.remember(PENDING + name, 0), holds * self.read("online"))

    def command(
        self,
        when: Signal,
        text: str,
        value: Real = 0.0,
        act: Callable[[Switchgear, int, float], None] | None = None,
        disturbs: bool = False,
    ) -> None:
        """Each time that a condition becomes true, log `text` and have the network changed."""
        name, when = f"command_{len(self.group.commands) + 1}", when * self.read("online")
        held, given, kept = (self.remember(f"{name}_{part}", 0) for part in ("held", "given", "of"))
        self.update(held, when)
        self.update(given, maximum(given, when * (1 - held)))
        self.update(kept, given * kept + (1 - given) * when * value)
        cells = given.cells, kept.cells
        self.group.commands.append(Command(self._kind, self._rows, *cells, text, act, disturbs))

    def trip(self, when: Signal, why: str) -> None:
        """Disconnect the element."""
        kind, text = self._kind, f"trips on {why} ({self._model})"
        self.command(when, text, 0, lambda grid, row, _: grid.trip(kind, row), disturbs=True)

    def shed(self, when: Signal, share: Signal, why: str) -> None:
        """Disconnect a share of what the load was at the start."""
        text = f"sheds {{:.1%}} on {why} ({self._model})"
        self.command(when, text, share, lambda grid, row, x: grid.shed(row, x), disturbs=True)
