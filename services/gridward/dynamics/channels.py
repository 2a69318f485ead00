"""The quantities that a run can record, and the user's choice among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.devices import System
from gridward.dynamics.circuit import Circuit
from gridward.equipment.ids import ElementId
from gridward.errors import InvalidInputError, did_you_mean, listed

DEFAULT_CHANNELS = ("speed_pu", "angle_deg", "vm_pu")


class _Port(NamedTuple):
    kind: str
    name: str


_PORTS = {
    "speed_pu": _Port("gen", "speed"),
    "angle_deg": _Port("gen", "angle"),
    "p_mw": _Port("gen", "pe"),
    "q_mvar": _Port("gen", "qe"),
    "pm_mw": _Port("gen", "pm"),
    "efd_pu": _Port("gen", "efd"),
    "ifd_pu": _Port("gen", "ifd"),
    "vs_pu": _Port("gen", "vs"),
    "pitch_deg": _Port("gen", "pitch"),
    "turbine_speed_pu": _Port("gen", "wt"),
    "load_mw": _Port("load", "pe"),
    "load_mvar": _Port("load", "qe"),
    "motor_speed_pu": _Port("load", "speed"),
}
_OF_BUSES = ("vm_pu", "va_deg")
_OF_BRANCHES = ("flow_mw", "flow_mvar")
_QUANTITIES = (*_PORTS, *_OF_BUSES, *_OF_BRANCHES)

_Reader = Callable[[Circuit, Complexes, Reals], Reals]


def outputs_for(channels: Sequence[str]) -> set[str]:
    """What `assemble` must be asked for."""
    quantities = (channel.partition(":")[0].strip() for channel in channels)
    return {_PORTS[quantity].name for quantity in quantities if quantity in _PORTS}


@dataclass(frozen=True)
class _Choice:
    places: list[str]
    read: _Reader
    """From the bus voltages and the watched slots, one column for each place."""


class Channels:
    """`watched` holds the slots that `read` needs, besides the bus voltages."""

    def __init__(self, system: System, channels: Sequence[str]) -> None:
        self._system, self._grid = system, system.point.grid
        self.watched: Indices = np.empty(0, np.int64)
        wanted: dict[str, list[tuple[str, str]]] = {}
        for k, channel in enumerate(channels):
            quantity, _, place = (part.strip() for part in channel.partition(":"))
            at = f"scenario.channels[{k}]"
            if quantity not in _QUANTITIES:
                hint = did_you_mean(quantity, _QUANTITIES) or f" Use {listed(_QUANTITIES, 20)}."
                raise InvalidInputError(at, f'"{quantity[:40]}" is not a channel.{hint}')
            wanted.setdefault(quantity, []).append((place, at))
        choices = {quantity: self._choose(quantity, asked) for quantity, asked in wanted.items()}
        self._readers = [choice.read for choice in choices.values()]
        self.names = ["time_s", *(f"{q}:{at}" for q, c in choices.items() for at in c.places)]

    def read(self, circuit: Circuit, times: Reals, voltage: Complexes, watched: Reals) -> Reals:
        """One row a time, and one column a name."""
        return np.column_stack(
            [times, *(read(circuit, voltage, watched) for read in self._readers)]
        )

    def _choose(self, quantity: str, asked: list[tuple[str, str]]) -> _Choice:
        if quantity in _OF_BUSES:
            return self._of_buses(quantity, asked)
        if quantity in _OF_BRANCHES:
            return self._of_branches(quantity, asked)
        return self._of_devices(quantity, asked)

    def _of_buses(self, quantity: str, asked: list[tuple[str, str]]) -> _Choice:
        named = [self._grid.bus(place, at) for place, at in asked if place]
        rows = _once(named) if len(named) == len(asked) else np.arange(self._grid.shown_buses)

        def read(_: Circuit, voltage: Complexes, __: Reals) -> Reals:
            v = voltage[:, rows]
            return np.asarray(np.abs(v) if quantity == "vm_pu" else np.angle(v, deg=True))

        return _Choice([self._grid.buses.ids[row] for row in rows], read)

    def _of_branches(self, quantity: str, asked: list[tuple[str, str]]) -> _Choice:
        grid, ends = self._grid, dict[str, tuple[int, bool]]()
        for place, at in asked:
            name = f"branch:{place}"
            rows = [grid.element(name, at, ["branch"]).position] if place else None
            for row in rows or range(grid.shown_branches):
                branch_id = ElementId.parse(grid.branches.names[row])
                forward = not place or ElementId.parse(name).buses[0] == branch_id.buses[0]
                as_named = branch_id if forward else branch_id.from_other_end
                ends[as_named.address] = row, forward
        branch = np.array([row for row, _ in ends.values()], np.int64)
        at_from: Flags = np.array([forward for _, forward in ends.values()], np.bool_)
        bus = np.where(at_from, grid.branches.from_bus[branch], grid.branches.to_bus[branch])

        def read(circuit: Circuit, voltage: Complexes, _: Reals) -> Reals:
            current = np.where(at_from, *circuit.currents(branch, voltage))
            power = voltage[:, bus] * current.conj() * grid.base_mva
            return np.asarray(power.real if quantity == "flow_mw" else power.imag)

        return _Choice(list(ends), read)

    def _of_devices(self, quantity: str, asked: list[tuple[str, str]]) -> _Choice:
        (kind, name), grid = _PORTS[quantity], self._grid
        slots, names = self._system.port(kind, name), self._system.element_names[kind]
        generators, chosen = grid.network.generators, list[int]()
        for place, at in asked:
            if not place:
                every = np.flatnonzero(slots >= 0).tolist()
                chosen += (k for k in every if kind == "load" or k < len(generators))
            elif slots[row := grid.element(f"{kind}:{place}", at, [kind]).position] < 0:
                raise InvalidInputError(at, f"no model of {names[row]} has a {quantity}.")
            else:
                chosen.append(row)
        rows, scale = _once(chosen), np.array(180 / np.pi if quantity == "angle_deg" else 1.0)
        if quantity.endswith(("_mw", "_mvar")):
            own = [generators[row].base_mva if kind == "gen" else 0 for row in rows.tolist()]
            scale = np.array([base or grid.base_mva for base in own])
        columns = slice(len(self.watched), len(self.watched) + len(rows))
        self.watched = np.append(self.watched, slots[rows])
        places = [ElementId.parse(names[row]).address for row in rows]
        return _Choice(places, lambda _, __, watched: watched[:, columns] * scale)


def _once(rows: list[int]) -> Indices:
    return np.array(list(dict.fromkeys(rows)), np.int64)
