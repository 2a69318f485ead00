"""Judge a run from every one of its steps, whatever the user records."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Complexes, Indices, Reals
from gridward.devices import System
from gridward.dynamics.circuit import Circuit
from gridward.dynamics.events import require_not_negative
from gridward.messages import with_defaults
from gridward.v1.dynamics_pb2 import StabilityCriteria, StabilityOutcome, StabilityVerdict

STABLE = StabilityVerdict.STABILITY_VERDICT_STABLE
SLOW_RECOVERY = StabilityVerdict.STABILITY_VERDICT_SLOW_RECOVERY
COLLAPSE = StabilityVerdict.STABILITY_VERDICT_VOLTAGE_COLLAPSE
OUT_OF_STEP = StabilityVerdict.STABILITY_VERDICT_LOSS_OF_SYNCHRONISM

_DEFAULTS = StabilityCriteria(
    angle_deg=180, recovery_pct=80, recovery_s=1, collapse_pct=70, collapse_s=3, rocof_window_s=0.5
)
_INFINITE_INERTIA_S = 1e15


def survives(outcome: StabilityOutcome) -> bool:
    return outcome.verdict in (STABLE, SLOW_RECOVERY)


@dataclass(frozen=True)
class _Breach:
    row: int
    """Where it became certain."""
    verdict: "StabilityVerdict.ValueType"
    time_s: float
    place: str
    summary: str


class _Spells:
    """Since when each bus has been below a share of its starting voltage."""

    def __init__(self, pct: float, start: Reals) -> None:
        self.pct, self._floor = pct, start * pct / 100
        self.since = np.zeros(len(start))

    def extend(
        self, times: Reals, vm: Reals, lowest: Reals, most_s: float
    ) -> tuple[int, int, float] | None:
        """The first row at which a spell is longer than `most_s`, with its bus and its start."""
        sagging = np.flatnonzero(lowest < self._floor)
        since = np.where(vm[:, sagging] < self._floor[sagging], self.since[sagging], times[:, None])
        self.since[:] = times[-1]
        if not len(sagging):
            return None
        since = np.maximum.accumulate(since)
        self.since[sagging] = since[-1]
        overdue = times[:, None] - since > most_s + 1e-9
        if not overdue.any():
            return None
        row = int(overdue.any(axis=1).argmax())
        worst = np.where(overdue[row], vm[row, sagging], np.inf).argmin()
        return row, int(sagging[worst]), float(since[row, worst])


class Judge:
    """`watched` holds the slots of the rotors' angles, and then of their speeds."""

    def __init__(self, system: System, criteria: StabilityCriteria, stop_early: bool) -> None:
        require_not_negative(criteria, "scenario.criteria", *criteria.DESCRIPTOR.fields_by_name)
        self._criteria = with_defaults(criteria, _DEFAULTS)
        self._grid, self._nominal_hz = system.point.grid, system.frequency_hz
        self._stop_early = stop_early
        inertia = system.port("gen", "inertia")
        self._units = np.flatnonzero(inertia >= 0)
        self._inertia = system.memory[inertia[self._units]]
        angle, speed = (system.port("gen", name)[self._units] for name in ("angle", "speed"))
        self.watched: Indices = np.append(angle, speed)
        self._start_angle = system.memory[angle]
        self._recent_times, self._recent_speeds = np.zeros(1), system.memory[speed][None]
        self._island = system.point.topology.bus_island[self._grid.generators.bus[self._units]]
        start = system.point.vm[: self._grid.shown_buses]
        self._sags = _Spells(self._criteria.recovery_pct, start)
        self._collapses = _Spells(self._criteria.collapse_pct, start)
        self._latest_vm = start
        self.outcome = StabilityOutcome(verdict=STABLE, summary="Stable.", lowest_vm_pu=np.inf)

    @property
    def wants_to_stop(self) -> bool:
        return self._stop_early and not survives(self.outcome)

    def see(self, circuit: Circuit, times: Reals, voltage: Complexes, rotors: Reals) -> int:
        """Take rows during which the circuit did not change. Returns how many count."""
        angle, speed = np.hsplit(rotors, 2)
        islands = self._islands(circuit, angle[0])
        moved = angle - self._start_angle
        swing = np.zeros(len(times))
        for members in islands:
            swing = np.maximum(swing, np.degrees(np.ptp(moved[:, members], axis=1)))
        shown = self._grid.shown_buses
        vm = np.abs(voltage[:, :shown])
        vm[:, ~circuit.live[:shown] | circuit.faulted] = np.inf

        count = len(times)
        breaches = [*self._out_of_step(times, moved, swing, islands), *self._sagging(times, vm)]
        if not islands:
            why = "no machine or source is left"
            breaches.append(self._voltage_breach(0, COLLAPSE, self.outcome.end_s, 0, why))
        for breach in sorted(breaches, key=lambda breach: breach.row):
            self._declare(breach)
            if self.wants_to_stop:
                count = breach.row + 1
                break
        outcome = self.outcome
        outcome.end_s, self._latest_vm = times[count - 1], vm[count - 1]
        outcome.angle_swing_deg = max(outcome.angle_swing_deg, swing[:count].max())
        lowest = vm[:count].min(axis=0)
        if lowest.min() < outcome.lowest_vm_pu:
            outcome.lowest_vm_pu = lowest.min()
            outcome.lowest_vm_bus = self._grid.buses.ids[lowest.argmin()]
        self._follow_frequency(times[:count], speed[:count], islands)
        return count

    def finish(self, circuit: Circuit, solved: bool) -> StabilityOutcome:
        """`solved` is false if the run ended because its equations had no solution."""
        end, spells, shown = self.outcome.end_s, self._collapses, self._grid.shown_buses
        still_low = end - spells.since > self._criteria.recovery_s + 1e-9
        if not solved:
            bus = int(np.where(circuit.live, np.abs(circuit.voltage), np.inf)[:shown].argmin())
            why = "the network's equations have no solution, and the run ends"
            self._declare(self._voltage_breach(0, COLLAPSE, end, bus, why))
        elif still_low.any():
            bus = int(np.where(still_low, self._latest_vm, np.inf).argmin())
            why = f"it stays below {spells.pct:g}% of its starting voltage to the end"
            self._declare(self._voltage_breach(0, COLLAPSE, spells.since[bus], bus, why))
        if self.outcome.lowest_vm_pu == np.inf:
            self.outcome.lowest_vm_pu = 0
        return self.outcome

    def _declare(self, breach: _Breach) -> None:
        """The first failure stands. A slow recovery gives way to one."""
        if survives(self.outcome) and breach.verdict != self.outcome.verdict:
            outcome = self.outcome
            outcome.verdict, outcome.time_s = breach.verdict, breach.time_s
            outcome.place, outcome.summary = breach.place, breach.summary

    def _islands(self, circuit: Circuit, angle: Reals) -> list[Indices]:
        """The running machines of each island. Whole turns made while apart are forgotten."""
        island, running = circuit.island[self._grid.generators.bus], circuit.running[self._units]
        earlier, self._island = self._island, island[self._units]
        islands = [
            np.flatnonzero(running & (self._island == k)) for k in set(self._island[running])
        ]
        for members in islands:
            for joined in set(earlier[members]) - {earlier[members[0]]}:
                moved, those = angle - self._start_angle, members[earlier[members] == joined]
                turns = np.round((moved[those[0]] - moved[members[0]]) / (2 * np.pi))
                self._start_angle[those] += 2 * np.pi * turns
        return islands

    def _out_of_step(
        self, times: Reals, moved: Reals, swing: Reals, islands: list[Indices]
    ) -> list[_Breach]:
        if swing.max() <= self._criteria.angle_deg:
            return []
        row = int((swing > self._criteria.angle_deg).argmax())
        members = max(islands, key=lambda members: np.ptp(moved[row, members]))
        inertia = np.where(self._inertia > 0, self._inertia, _INFINITE_INERTIA_S)[members]
        off_centre = moved[row, members] - np.average(moved[row, members], weights=inertia)
        name = self._grid.generators.names[self._units[members[np.abs(off_centre).argmax()]]]
        summary = f"Loss of synchronism at {times[row]:.3f} s: {name} pulls out of step."
        return [_Breach(row, OUT_OF_STEP, times[row], name, summary)]

    def _sagging(self, times: Reals, vm: Reals) -> list[_Breach]:
        breaches, lowest = [], vm.min(axis=0)
        for verdict, spells, most_s in (
            (SLOW_RECOVERY, self._sags, self._criteria.recovery_s),
            (COLLAPSE, self._collapses, self._criteria.collapse_s),
        ):
            if found := spells.extend(times, vm, lowest, most_s):
                row, bus, began = found
                why = (
                    f"it stays below {spells.pct:g}% of its starting voltage for over {most_s:g} s"
                )
                breaches.append(self._voltage_breach(row, verdict, began, bus, why))
        return breaches

    def _voltage_breach(
        self, row: int, verdict: "StabilityVerdict.ValueType", time_s: float, bus: int, why: str
    ) -> _Breach:
        what, name = (
            "Voltage collapse" if verdict == COLLAPSE else "Slow recovery",
            self._grid.buses.ids[bus],
        )
        summary = f"{what} from {time_s:.3f} s at bus {name}: {why}."
        return _Breach(row, verdict, time_s, f"bus:{name}", summary)

    def _follow_frequency(self, times: Reals, speed: Reals, islands: list[Indices]) -> None:
        outcome, window = self.outcome, self._criteria.rocof_window_s
        known_times = np.append(self._recent_times, times)
        known_speeds = np.vstack([self._recent_speeds, speed])
        for members in islands:
            if total := self._inertia[members].sum():
                weights = self._inertia[members] * (self._nominal_hz / total)
                known = (known_speeds[:, members] * weights).sum(axis=1)
                hz = known[-len(times) :]
                rocof = (hz - np.interp(times - window, known_times, known)) / window
                if not outcome.HasField("nadir_time_s") or hz.min() < outcome.frequency_nadir_hz:
                    outcome.frequency_nadir_hz, outcome.nadir_time_s = hz.min(), times[hz.argmin()]
                outcome.frequency_peak_hz = max(outcome.frequency_peak_hz, hz.max())
                steepest = rocof[np.abs(rocof).argmax()]
                outcome.rocof_hz_per_s = max(outcome.rocof_hz_per_s, steepest, key=abs)
        kept = max(int(np.searchsorted(known_times, times[-1] - window)) - 1, 0)
        self._recent_times, self._recent_speeds = known_times[kept:], known_speeds[kept:]
