"""Judge a run from every one of its steps, whatever the user records."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Indices, Reals
from gridward.devices import System
from gridward.dynamics.circuit import Circuit
from gridward.dynamics.faults import require_not_negative
from gridward.dynamics.frequency import FrequencyMeter
from gridward.dynamics.sags import Sag, Sags
from gridward.messages import with_defaults
from gridward.text.numbers import megawatts
from gridward.v1.dynamics_pb2 import StabilityCriteria, StabilityOutcome, StabilityVerdict

STABLE = StabilityVerdict.STABILITY_VERDICT_STABLE
INCONCLUSIVE = StabilityVerdict.STABILITY_VERDICT_INCONCLUSIVE
SLOW_RECOVERY = StabilityVerdict.STABILITY_VERDICT_SLOW_RECOVERY
OFF_FREQUENCY = StabilityVerdict.STABILITY_VERDICT_FREQUENCY_EXCURSION
COLLAPSE = StabilityVerdict.STABILITY_VERDICT_VOLTAGE_COLLAPSE
OUT_OF_STEP = StabilityVerdict.STABILITY_VERDICT_LOSS_OF_SYNCHRONISM
MILDEST_FIRST = (STABLE, INCONCLUSIVE, SLOW_RECOVERY, OFF_FREQUENCY, COLLAPSE, OUT_OF_STEP)

_DEFAULTS = StabilityCriteria(
    angle_deg=180,
    recovery_pct=80,
    recovery_s=1,
    collapse_pct=70,
    collapse_s=3,
    rocof_window_s=0.5,
    under_frequency_pct=2,
    over_frequency_pct=3,
    runaway_s=60,
    aftermath_s=2,
)
_INFINITE_INERTIA_S = 1e15
_BLACKOUT_PCT = 10  # No generator stays connected this far from nominal frequency.
_PARTING_DEG_PER_S = 10


class _Breach(NamedTuple):
    verdict: "StabilityVerdict.ValueType"
    time_s: float
    place: str
    summary: str
    quantity: str = ""
    value: float | None = None
    limit: float | None = None
    row: int = 0
    """Where it became certain."""


class Judge:
    """`watched` holds the slots of the rotors' angles, and then of their speeds."""

    def __init__(self, system: System, criteria: StabilityCriteria, stop_early: bool) -> None:
        require_not_negative(criteria, "scenario.criteria", *criteria.DESCRIPTOR.fields_by_name)
        self._criteria = criteria = with_defaults(criteria, _DEFAULTS)
        self._grid, self._nominal_hz = system.point.grid, system.frequency_hz
        self._stop_early = stop_early
        inertia = system.port("gen", "inertia")
        self._generators = np.flatnonzero(inertia >= 0)
        self._inertia = system.memory[inertia[self._generators]]
        angle, speed = (system.port("gen", name)[self._generators] for name in ("angle", "speed"))
        self.watched: Indices = np.append(angle, speed)
        self._start_angle = system.memory[angle]
        self._island = system.point.topology.bus_island[self._grid.generators.bus[self._generators]]
        self._meter = FrequencyMeter(self._inertia, self._nominal_hz, criteria.rocof_window_s)
        shares = np.array([-criteria.under_frequency_pct, criteria.over_frequency_pct]) / 100
        self._band_hz = self._nominal_hz * (1 + shares)
        self._supplying: list[Indices] = []
        start = system.point.vm[: self._grid.shown_buses]
        self._sags = Sags(criteria.recovery_pct, start)
        self._collapses = Sags(criteria.collapse_pct, start)
        self._latest_vm, self._latest_swing, self._parting = start, 0.0, 0.0
        self.failed = False
        """Whether the grid is lost: out of step, collapsed, or far from its frequency."""
        self.outcome = StabilityOutcome(
            verdict=STABLE, summary="Stable.", lowest_vm_pu=np.inf, unmodelled=system.unmodelled
        )

    @property
    def wants_to_stop(self) -> bool:
        return self._stop_early and self.failed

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

        count, outcome = len(times), self.outcome
        breaches = [
            *self._out_of_step(times, moved, swing, islands),
            *self._sagging(times, vm),
            *self._off_frequency(times, speed),
        ]
        if not islands:
            breaches.append(self._blackout(outcome.end_s, 0, "no machine or source is left"))
        for breach in sorted(breaches, key=lambda breach: breach.row):
            self._declare(breach)
            if self.wants_to_stop:
                count = breach.row + 1
                break
        if (elapsed := times[count - 1] - outcome.end_s) > 0:
            before = swing[count - 2] if count > 1 else self._latest_swing
            step = times[count - 1] - times[count - 2] if count > 1 else elapsed
            self._parting = (swing[count - 1] - before) / step
        outcome.end_s, self._latest_vm = times[count - 1], vm[count - 1]
        self._latest_swing = swing[count - 1]
        outcome.angle_swing_deg = max(outcome.angle_swing_deg, swing[:count].max())
        lowest = vm[:count].min(axis=0)
        if lowest.min() < outcome.lowest_vm_pu:
            outcome.lowest_vm_pu = lowest.min()
            outcome.lowest_vm_bus = self._grid.buses.ids[lowest.argmin()]
        self._meter.follow(times[:count], speed[:count], islands, outcome)
        return count

    def finish(
        self, circuit: Circuit, solved: bool, last_event_s: float | None
    ) -> StabilityOutcome:
        """`solved` is false if the run ended because its equations had no solution."""
        outcome, sags = self.outcome, self._collapses
        still_low = outcome.end_s - sags.since > self._criteria.recovery_s + 1e-9
        if not solved:
            vm = np.where(circuit.live, np.abs(circuit.voltage), np.inf)[: self._grid.shown_buses]
            why = "the network's equations have no solution, and the run ends"
            self._declare(self._blackout(outcome.end_s, int(vm.argmin()), why))
        elif still_low.any():
            bus = int(np.where(still_low, self._latest_vm, np.inf).argmin())
            sag = Sag(0, bus, sags.since[bus])
            self._declare(self._low_voltage(COLLAPSE, sags, sag, self._latest_vm, "to the end"))
        elif last_event_s is not None:
            calm_s = outcome.end_s - last_event_s
            if unseen := self._too_short(circuit, calm_s):
                self._declare(unseen)
            else:
                for breach in (*self._running_away(calm_s), *self._unsettled()):
                    self._declare(breach)
        for element, model in circuit.system.pending(circuit.integrator.memory)[:1]:
            self._declare(self._inconclusive(f"while {model} of {element} is timing", element))
        if outcome.lowest_vm_pu == np.inf:
            outcome.lowest_vm_pu = 0
        outcome.load_lost_mw = circuit.load_lost * self._grid.base_mva
        if outcome.load_lost_mw:
            outcome.summary += f" {megawatts(outcome.load_lost_mw)} of load is lost."
        outcome.failed = self.failed
        return outcome

    def _declare(self, breach: _Breach) -> None:
        """The first failure stands. Until then a verdict gives way to a graver one."""
        outcome, gravity = self.outcome, MILDEST_FIRST.index
        if not self.failed and gravity(breach.verdict) > gravity(outcome.verdict):
            outcome.ClearField("value")
            outcome.ClearField("limit")
            outcome.place = outcome.quantity = ""
            given = {k: v for k, v in breach._asdict().items() if k != "row"}
            outcome.MergeFrom(StabilityOutcome(**given))
            self.failed = breach.verdict in (COLLAPSE, OUT_OF_STEP)
        if breach.quantity == outcome.quantity == "frequency_hz" and breach.value is not None:
            away = abs(breach.value - self._nominal_hz)
            if breach.limit == outcome.limit and away >= abs(outcome.value - self._nominal_hz):
                outcome.value = breach.value
                outcome.summary = _excursion(outcome.time_s, outcome.value, outcome.limit)
            self.failed |= away > self._nominal_hz * _BLACKOUT_PCT / 100

    def _islands(self, circuit: Circuit, angle: Reals) -> list[Indices]:
        """The running machines of each island. Whole turns made while apart are forgotten."""
        island, running = (
            circuit.island[self._grid.generators.bus],
            circuit.running[self._generators],
        )
        earlier, self._island = self._island, island[self._generators]
        labels = np.unique(self._island[running])
        islands = [np.flatnonzero(running & (self._island == k)) for k in labels]
        for members in islands:
            for joined in set(np.unique(earlier[members])) - {earlier[members[0]]}:
                moved, those = angle - self._start_angle, members[earlier[members] == joined]
                turns = np.round((moved[those[0]] - moved[members[0]]) / (2 * np.pi))
                self._start_angle[those] += 2 * np.pi * turns
        # An infinite bus holds the frequency, and that of a machine with no load harms nobody.
        loaded = circuit.island[self._grid.loads.bus[circuit.supplied]]
        self._supplying = [
            members
            for label, members in zip(labels, islands, strict=True)
            if label in loaded and self._inertia[members].all()
        ]
        return islands

    def _out_of_step(
        self, times: Reals, moved: Reals, swing: Reals, islands: list[Indices]
    ) -> Iterator[_Breach]:
        if swing.max() <= (limit := self._criteria.angle_deg):
            return
        row = int((swing > limit).argmax())
        members = max(islands, key=lambda members: np.ptp(moved[row, members]))
        inertia = np.where(self._inertia > 0, self._inertia, _INFINITE_INERTIA_S)[members]
        off_centre = moved[row, members] - np.average(moved[row, members], weights=inertia)
        name = self._grid.generators.names[self._generators[members[np.abs(off_centre).argmax()]]]
        summary = f"Loss of synchronism at {times[row]:.3f} s: {name} pulls out of step."
        yield _Breach(OUT_OF_STEP, times[row], name, summary, "angle_deg", swing[row], limit, row)

    def _sagging(self, times: Reals, vm: Reals) -> Iterator[_Breach]:
        lowest = vm.min(axis=0)
        for verdict, sags, most_s in (
            (SLOW_RECOVERY, self._sags, self._criteria.recovery_s),
            (COLLAPSE, self._collapses, self._criteria.collapse_s),
        ):
            if sag := sags.extend(times, vm, lowest, most_s):
                yield self._low_voltage(verdict, sags, sag, vm[sag.row], f"for over {most_s:g} s")

    def _low_voltage(
        self, verdict: "StabilityVerdict.ValueType", sags: Sags, sag: Sag, vm: Reals, how_long: str
    ) -> _Breach:
        what = "Voltage collapse" if verdict == COLLAPSE else "Slow recovery"
        name = self._grid.buses.ids[sag.bus]
        why = f"it stays below {sags.pct:g}% of its starting voltage {how_long}"
        summary = f"{what} from {sag.began_s:.3f} s at bus {name}: {why}."
        measure = "vm_pu", vm[sag.bus], sags.floor[sag.bus]
        return _Breach(verdict, sag.began_s, f"bus:{name}", summary, *measure, sag.row)

    def _blackout(self, time_s: float, bus: int, why: str) -> _Breach:
        name = self._grid.buses.ids[bus]
        summary = f"Voltage collapse from {time_s:.3f} s at bus {name}: {why}."
        return _Breach(COLLAPSE, time_s, f"bus:{name}", summary)

    def _off_frequency(self, times: Reals, speed: Reals) -> Iterator[_Breach]:
        """Where each island leaves the band, and then where it is furthest out or is lost."""
        for members in self._supplying:
            hz = self._meter.hertz(speed, members)
            lost = np.abs(hz / self._nominal_hz - 1) > _BLACKOUT_PCT / 100
            for limit, sign in zip(self._band_hz, (-1, 1), strict=True):
                excess = sign * (hz - limit)
                if excess.max() <= 0:
                    continue
                rows = [int((excess > 0).argmax()), int(excess.argmax())]
                rows += [int(lost.argmax())] * bool((lost & (excess > 0)).any())
                for row in rows:
                    summary = _excursion(times[row], hz[row], limit)
                    measure = "frequency_hz", hz[row], limit
                    place = self._largest(members)
                    yield _Breach(OFF_FREQUENCY, times[row], place, summary, *measure, row)

    def _running_away(self, calm_s: float) -> Iterator[_Breach]:
        horizon = self._criteria.runaway_s
        for members, trend in self._meter.trends(self._supplying, calm_s):
            rising, ahead = trend.hz_per_s > 0, trend.after(horizon)
            limit = self._band_hz[int(rising)]
            if (ahead > limit) == rising:
                summary = (
                    f"Frequency runaway: at the end it is {trend.hz:.2f} Hz and still "
                    f"{'rising' if rising else 'falling'} by {abs(trend.hz_per_s):.2g} Hz/s, "
                    f"which takes it past {limit:g} Hz within {horizon:g} s."
                )
                place, measure = self._largest(members), ("projected_frequency_hz", ahead, limit)
                yield _Breach(OFF_FREQUENCY, self.outcome.end_s, place, summary, *measure)

    def _too_short(self, circuit: Circuit, calm_s: float) -> _Breach | None:
        needed = self._criteria.aftermath_s
        if circuit.faulted:
            why, calm_s = "while a fault is still on", min(calm_s, 0)
        elif calm_s <= 1e-9:
            why = f"before its last event at {self.outcome.end_s - calm_s:g} s"
        elif calm_s < needed - 1e-9:
            why = f"only {calm_s:.3g} s after its last event, and {needed:g} s are needed"
        else:
            return None
        return self._inconclusive(why, "", "aftermath_s", calm_s, needed)

    def _unsettled(self) -> Iterator[_Breach]:
        widest = self._latest_swing >= self.outcome.angle_swing_deg
        if widest and self._parting > _PARTING_DEG_PER_S:
            measure = "angle_deg_per_s", self._parting, _PARTING_DEG_PER_S
            yield self._inconclusive("while the rotors are still moving apart", "", *measure)
        vm, floor = self._latest_vm, self._sags.floor
        if (vm < floor).any():
            bus = int((vm - floor).argmin())
            name = self._grid.buses.ids[bus]
            why = f"while bus {name} is at {vm[bus]:.3f} pu"
            yield self._inconclusive(why, f"bus:{name}", "vm_pu", vm[bus], floor[bus])

    def _inconclusive(
        self,
        why: str,
        place: str,
        quantity: str = "",
        value: float | None = None,
        limit: float | None = None,
    ) -> _Breach:
        end = self.outcome.end_s
        summary = f"Too short to tell: the run ends at {end:g} s, {why}."
        return _Breach(INCONCLUSIVE, end, place, summary, quantity, value, limit)

    def _largest(self, members: Indices) -> str:
        """An island goes by the name of its heaviest machine."""
        heaviest = members[self._inertia[members].argmax()]
        return self._grid.generators.names[int(self._generators[heaviest])]


def _excursion(time_s: float, hz: float, limit: float) -> str:
    what = "Under-frequency" if hz < limit else "Over-frequency"
    return f"{what} from {time_s:.3f} s: it passes {limit:g} Hz and reaches {hz:.2f} Hz."
