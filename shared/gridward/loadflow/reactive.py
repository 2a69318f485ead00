"""Reactive limits of generators, and how the units of one node share its output."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.loadflow.roles import Roles
from gridward.network import Grid, Topology

_SLACK = 1e-7
_UNLIMITED = 1e4  # pu; stands in for a missing limit when output is shared
_MOST_RELEASES = 2
_AS_STORED = 1e-4  # pu; files round their numbers


class ReactiveLimits:
    """Which nodes have given up their voltage to stay at a limit. Reference nodes never do."""

    def __init__(self, grid: Grid, topology: Topology, roles: Roles) -> None:
        units, size = grid.generators, topology.node_count
        self._units, self._roles = units, roles
        self._holding = np.flatnonzero(units.in_service & units.holds_voltage)
        self._node = topology.node[units.bus[self._holding]]
        self.lowest = np.bincount(self._node, units.q_min[self._holding], size)
        self.highest = np.bincount(self._node, units.q_max[self._holding], size)
        self.side: Indices = np.zeros(size, np.int64)
        """By node: 1 at the upper limit, -1 at the lower one, else 0."""
        self._releases = np.zeros(size, np.int64)

    @property
    def fixed_output(self) -> Reals:
        """The reactive output of the nodes that are at a limit; 0 at the others."""
        return np.select([self.side > 0, self.side < 0], [self.highest, self.lowest], 0.0)

    @property
    def roles(self) -> Roles:
        return replace(self._roles, target=np.where(self.side == 0, self._roles.target, -1))

    def resume(self, vm: Reals) -> None:
        """Hold the nodes that have no range, and those that a solved case left at a limit.

        Freed, such units may fight over one voltage, and the first solve would then diverge.
        """
        roles = self._roles
        stored = np.bincount(self._node, self._units.power.imag[self._holding], len(vm))
        above = vm[roles.target] - roles.setpoint
        high = (np.abs(stored - self.highest) < _AS_STORED) & (above < -_AS_STORED)
        low = (np.abs(stored - self.lowest) < _AS_STORED) & (above > _AS_STORED)
        side = np.select([high, low, self.lowest == self.highest], [1, -1, 1], 0)
        self.side = side * ((roles.target >= 0) & ~roles.reference)

    def review(self, output: Reals, vm: Reals) -> bool:
        """Hold the nodes that are past a limit, or else release those that need it no more.

        Returns whether anything changed. A node that keeps going back and forth stays held.
        """
        wrong = self.overshoot(output, vm) > _SLACK
        past_limit = wrong & (self.side == 0)
        self.switch(past_limit if past_limit.any() else wrong, output)
        return bool(wrong.any())

    def overshoot(self, output: Reals, vm: Reals) -> Reals:
        """By node: how far a free one is past a limit, or a held one past its setpoint, in pu.

        It is negative while a node's role is right, and -1 for one whose role cannot change.
        """
        roles = self._roles
        free = (roles.target >= 0) & ~roles.reference & (self.side == 0)
        held = (self.side != 0) & (self._releases < _MOST_RELEASES) & (self.lowest < self.highest)
        past_limit = np.maximum(output - self.highest, self.lowest - output)
        past_setpoint = self.side * (vm[roles.target] - roles.setpoint)
        return np.select([free, held], [np.maximum(past_limit, -_UNLIMITED), past_setpoint], -1.0)

    def switch(self, nodes: Flags, output: Reals) -> None:
        """Hold those of these nodes that are free, at the nearer limit, and release the others."""
        nearer = np.where(output - self.highest >= self.lowest - output, 1, -1)
        # New arrays, so that a shallow copy can be switched on its own.
        self._releases = self._releases + (nodes & (self.side != 0))
        self.side = np.where(nodes, nearer * (self.side == 0), self.side)

    def unit_sides(self) -> Indices:
        """`side`, by generator."""
        sides = np.zeros(len(self._units), np.int64)
        sides[self._holding] = self.side[self._node]
        return sides

    def unit_outputs(self, output: Reals) -> Reals:
        """Each generator's Q, given what the units that hold each node give together.

        They start from their stored outputs, so a solved case keeps its own. They share the change
        by their room in its direction, so they reach their limits together.
        """
        units, node, size = self._units, self._node, len(output)
        low, high = (
            np.clip(q[self._holding], -_UNLIMITED, _UNLIMITED) for q in (units.q_min, units.q_max)
        )
        start = np.clip(units.power.imag[self._holding], low, high)
        change = (output - np.bincount(node, start, size))[node]
        room = np.maximum(np.where(change > 0, high - start, start - low), 1e-12)
        shared = units.power.imag.copy()
        shared[self._holding] = start + change * room / np.bincount(node, room, size)[node]
        return shared
