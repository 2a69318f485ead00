"""Contingencies worked out without Gridward: one PYPOWER Newton solve after another, on tables."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tests.support import peer

PD, QD, VM, VA, VMAX, VMIN = 2, 3, 7, 8, 11, 12
PG, QG, QMAX, QMIN, VG, GEN_ON, PMAX, PMIN = 1, 2, 3, 4, 5, 7, 8, 9
RATE_A, BRANCH_ON = 5, 10


@dataclass(frozen=True)
class Case:
    """MATPOWER's tables, with buses counted from 0. After `solved`, they hold the solution."""

    base_mva: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
    side: np.ndarray
    """By bus: 1 at its upper reactive limit, -1 at its lower one."""

    @classmethod
    def read(cls, path):
        text = path.read_text(encoding="utf-8")
        tables = {
            name: np.loadtxt(rows.replace(";", "").splitlines(), comments="%", ndmin=2)
            for name, rows in re.findall(r"mpc\.(bus|gen|branch) = \[(.*?)\];", text, re.DOTALL)
        }
        bus, gen, branch = tables["bus"], tables["gen"], tables["branch"]
        row = {number: k for k, number in enumerate(bus[:, 0])}
        for column in (gen[:, 0], branch[:, 0], branch[:, 1], bus[:, 0]):
            column[:] = [row[number] for number in column]
        base_mva = float(re.search(r"baseMVA = ([\d.]+)", text)[1])
        return cls(base_mva, bus, gen, branch, np.zeros(len(bus)))

    @property
    def at(self):
        return self.gen[:, 0].astype(int)

    @cached_property
    def islands(self):
        ends = self.branch[self.branch[:, BRANCH_ON] > 0, :2].astype(int).T
        links = sparse.coo_array((np.ones(ends.shape[1]), ends), shape=(len(self.bus),) * 2)
        return connected_components(links, directed=False)[1]

    @property
    def regulating(self):
        return (self.gen[:, GEN_ON] > 0) & np.isin(self.bus[self.at, 1], (2, 3))

    @property
    def live(self):
        able = self.regulating & ((self.gen[:, PMAX] > 0) | (self.bus[self.at, 1] == 3))
        islands = self.islands
        return np.isin(islands, islands[self.at[able]])

    @property
    def vm(self):
        return self.bus[:, VM] * self.live

    def flows(self):
        """In MVA, into each branch at its two ends."""
        _, y_from, y_to = self._admittances
        voltage = self.vm * np.exp(1j * np.radians(self.bus[:, VA]))
        ends = self.branch[:, :2].astype(int).T
        return voltage[ends] * np.conj([y_from @ voltage, y_to @ voltage]) * self.base_mva

    def loading_pct(self, by_current=False):
        carried = abs(self.flows())
        ends_vm = np.maximum(self.vm[self.branch[:, :2].astype(int).T], 1e-9)
        carried = np.where(by_current, carried / ends_vm, carried).max(axis=0)
        return 100 * carried / np.where(self.branch[:, RATE_A] > 0, self.branch[:, RATE_A], np.inf)

    def slacks(self):
        """The generator that balances each live island: the slack, or else the largest."""
        islands, live, found = self.islands, self.live, {}
        for k in np.flatnonzero(self.regulating & live[self.at]):
            claim = self.bus[self.at[k], 1] == 3, self.gen[k, PMAX], self.gen[k, PG], -k
            found[islands[self.at[k]]] = max(found.get(islands[self.at[k]], claim), claim)
        return np.array([-claim[-1] for claim in found.values()], int)

    def solved(self, q_limits, slacks=None):
        """None if Newton's method does not converge."""
        newton = peer("pypower.newtonpf").newtonpf
        settings = peer("pypower.ppoption").ppoption(PF_TOL=1e-8, PF_MAX_IT=20, VERBOSE=0)
        bus, gen, at, size = self.bus.copy(), self.gen.copy(), self.at, len(self.bus)
        live, regulating, admittance = self.live, self.regulating, self._admittances[0]
        slacks = self.slacks() if slacks is None else slacks
        on = (gen[:, GEN_ON] > 0) & live[at]
        reference = np.isin(np.arange(size), at[slacks])
        holds = np.isin(np.arange(size), at[regulating]) & live
        setpoint, side = np.ones(size), self.side * (holds & ~reference)
        setpoint[at[regulating]] = gen[regulating, VG]
        low, high = (np.bincount(at[regulating], gen[regulating, q], size) for q in (QMIN, QMAX))
        fixed = np.bincount(at, gen[:, PG] * on, size) - bus[:, PD]
        fixed = fixed + 1j * (np.bincount(at, gen[:, QG] * (on & ~regulating), size) - bus[:, QD])
        voltage = bus[:, VM] * np.exp(1j * np.radians(bus[:, VA]))
        for _ in range(30):
            free = holds & (side == 0)
            voltage = np.where(free, voltage / abs(voltage) * setpoint, voltage)
            given = fixed + 1j * np.select([side > 0, side < 0], [high, low], 0)
            types = map(np.flatnonzero, (reference, free & ~reference, live & ~free))
            if live.sum() > reference.sum():
                voltage, converged, _ = newton(
                    admittance, given / self.base_mva, voltage, *types, settings
                )
                if not converged:
                    return None
            output = voltage * np.conj(admittance @ voltage) * self.base_mva - fixed
            past = np.select([output.imag > high + 1e-5, output.imag < low - 1e-5], [1, -1], 0)
            past *= free & ~reference & q_limits
            released = (side * (abs(voltage) - setpoint) > 1e-7) & (low < high)
            if not past.any() and not released.any():
                break
            side = side + past if past.any() else side * ~released
        bus[:, VM], bus[:, VA] = abs(voltage), np.angle(voltage, deg=True)
        gen[slacks, PG] += output.real[at[slacks]]
        gen[regulating, QG] = (
            output.imag / np.maximum(np.bincount(at[regulating], minlength=size), 1)
        )[at[regulating]]
        solution = replace(self, bus=bus, gen=gen, side=side)
        vars(solution).update(islands=self.islands, _admittances=self._admittances)
        return solution

    def without(self, branches=(), generators=()):
        gen, branch = self.gen.copy(), self.branch.copy()
        gen[list(generators), GEN_ON], branch[list(branches), BRANCH_ON] = 0, 0
        return replace(self, gen=gen, branch=branch)

    def after(self, q_limits, branches=(), generators=()):
        """From a solved case: the solution, and whether the slack's losses had to be shared."""
        case, was = self.without(branches, generators), self.islands
        islands, gen, at = case.islands, case.gen, self.at
        for island in np.unique(islands):
            inside, load = islands == island, self.bus[islands == island, PD].sum()
            split = inside.sum() < np.sum(was == was[inside][0])
            if (
                split
                and not (np.maximum(gen[case.regulating & inside[at], PMIN], 1e-9) <= load).any()
            ):
                gen[inside[at], GEN_ON] = 0
        live, ran = case.live, (self.gen[:, GEN_ON] > 0) & self.live[at]
        runs = (gen[:, GEN_ON] > 0) & live[at]
        lost = np.bincount(at, gen[:, PG] * (ran & ~runs), len(live)) - self.bus[:, PD] * (
            self.live & ~live
        )
        flows, ends = self.flows().real, self.branch[:, :2].astype(int).T
        cut = np.isin(np.arange(len(self.branch)), branches) & (
            islands[ends[0]] != islands[ends[1]]
        )
        for parent in np.unique(was[live]):
            parts = sorted(
                np.unique(islands[live & (was == parent)]),
                key=lambda k: self.bus[islands == k, PD].sum(),
            )
            wanted = [
                lost[islands == k].sum() - flows[cut & (islands[ends] == k)].sum()
                for k in parts[:-1]
            ]
            for island, amount in zip(
                parts, [*wanted, lost[was == parent].sum() - sum(wanted)], strict=True
            ):
                self._share(gen, runs & (islands[at] == island), amount)
        slacks, shared = case.slacks(), False
        while (case := case.solved(q_limits, slacks)) is not None:
            output, most = case.gen[slacks, PG], self.gen[slacks, PMAX]
            excess = output - np.clip(output, *(bound[slacks] for bound in self._room()))
            excess *= (abs(excess) > 0.02 * most) & (self.gen[slacks, PG] < 1.02 * most)
            moved = 0
            for k, amount in zip(slacks[excess != 0], excess[excess != 0], strict=True):
                moved += abs(
                    amount
                    - self._share(
                        case.gen, runs & (islands[at] == islands[at[k]]) & (at != at[k]), amount
                    )
                )
            if moved < 1e-4:
                break
            shared = True
        return case, shared

    def _room(self):
        return np.minimum(self.gen[:, PMIN], self.gen[:, PG]), np.maximum(
            self.gen[:, PMAX], self.gen[:, PG]
        )

    def _share(self, gen, sharing, amount):
        """By size and within each one's room, found by bisection. Returns what is left."""
        start, size, (lowest, highest) = (
            gen[:, PG].copy(),
            np.maximum(gen[:, PMAX], 0) * sharing,
            self._room(),
        )
        low, high = -2.0, 2.0
        for _ in range(45 * (amount != 0)):
            level = (low + high) / 2
            gen[:, PG] = np.where(sharing, np.clip(start + level * size, lowest, highest), start)
            low, high = (level, high) if (gen[:, PG] - start).sum() < amount else (low, level)
        return amount - (gen[:, PG] - start).sum()

    @cached_property
    def _admittances(self):
        return peer("pypower.makeYbus").makeYbus(self.base_mva, self.bus, self.branch)
