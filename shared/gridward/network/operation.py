"""Equipment as it runs, where that differs from a plain reading of its data.

- A generator that is scheduled at 0 MW, below a minimum above 0, is stopped. So is one that is
  scheduled to run, and that an estimate finds with neither MW nor Mvar. That holds no voltage.
- Reactive limits that leave next to no range are placeholders, and are not used.
- An HVDC link that has no live grid at one end is blocked at both.
"""

import numpy as np

from gridward.arrays import Flags
from gridward.network.equipment import Generators
from gridward.network.grid import Grid

_STOPPED_BELOW = 0.02
"""Of its minimum or its schedule. At 0, a meter's error would start a generator."""
_PLACEHOLDER_SHARE = 0.9
"""Of the regulating generators. Fewer with no range are plants that do run at unity power factor,
and to free those would hide low voltages."""
_MIN_SLACK_RANGE = 0.01
"""Of the slack's greatest output. A real machine's reactive range is about half of that or more."""


def as_operated(grid: Grid) -> Grid:
    generators = _without_placeholder_limits(_with_stopped(grid))
    return grid.having(generators=generators).with_stranded_links_blocked()


def found_stopped(grid: Grid) -> Flags:
    """By generator: whether it is scheduled to run, and the grid's state has it giving nothing."""
    generators = grid.generators
    found = np.zeros(len(generators), np.bool_)
    if grid.state is not None:
        scheduled = np.array([one.p_mw for one in grid.network.generators]) / grid.base_mva
        own = slice(len(scheduled))
        found[own] = np.abs(generators.power[own]) < _STOPPED_BELOW * scheduled
    return np.asarray(found & _can_stop(generators))


def _can_stop(generators: Generators) -> Flags:
    return np.asarray(generators.in_service & ~generators.slack & (generators.other_end < 0))


def _with_stopped(grid: Grid) -> Generators:
    """A stopped generator keeps no island alive, unless the case has nothing else that could."""
    generators = grid.generators
    below_minimum = np.abs(generators.power.real) < _STOPPED_BELOW * generators.p_min
    found = found_stopped(grid)
    stopped = found | (below_minimum & _can_stop(generators))
    if not stopped.any():
        return generators
    energises = generators.energises & ~stopped
    if not (energises & generators.in_service).any():
        return generators
    holds_voltage = generators.holds_voltage & ~found
    return generators.having(stopped=stopped, energises=energises, holds_voltage=holds_voltage)


def _without_placeholder_limits(generators: Generators) -> Generators:
    placeholder = _placeholder_limits(generators)
    if not placeholder.any():
        return generators
    return generators.having(
        placeholder_q_limits=placeholder,
        q_min=np.where(placeholder, -np.inf, generators.q_min),
        q_max=np.where(placeholder, np.inf, generators.q_max),
    )


def _placeholder_limits(generators: Generators) -> Flags:
    """Those of a case that gives 0 to 0 Mvar throughout, and of a slack with next to no range."""
    regulating = generators.in_service & generators.holds_voltage
    q_range = generators.q_max - generators.q_min
    limited = regulating & np.isfinite(q_range)
    unfilled = limited & (generators.q_min == 0) & (generators.q_max == 0)
    if unfilled.sum() < max(2, _PLACEHOLDER_SHARE * limited.sum()):
        unfilled[:] = False
    size = np.where(np.isfinite(generators.p_max), generators.p_max, 0)
    narrow_slack = limited & generators.slack & (q_range <= _MIN_SLACK_RANGE * size)
    return np.asarray(unfilled | narrow_slack)
