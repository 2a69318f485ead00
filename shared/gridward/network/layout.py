"""Lay a `Network` message out as a `Grid`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.network.converters import with_converters
from gridward.network.elements import element_names
from gridward.network.grid import Branches, BranchKind, Buses, Generators, Grid, Loads, Shunts
from gridward.network.regulators import phase_shifters, switched_shunts, tap_changers
from gridward.network.state import at_state, with_added_loads
from gridward.network.validation import validate
from gridward.v1.network_pb2 import Bus, Control, Network, Source


def grid_of(network: Network) -> Grid:
    """Check a network and convert it to per-unit arrays, at its state if it has one."""
    network = with_added_loads(network)
    validate(network)
    network, converters = with_converters(network)
    layout = _Layout(network)
    rows = {
        name: [k for k, row in enumerate(getattr(network, table)) if row.HasField(name)]
        for table, name in (
            ("transformers", "tap_changer"),
            ("transformers", "phase_shifter"),
            ("shunts", "switching"),
        )
    }
    grid = Grid(
        network,
        network.base_mva,
        layout.buses,
        layout.branches(),
        layout.generators(),
        layout.loads(),
        layout.shunts(),
        tap_changers(network, rows["tap_changer"], layout.position),
        phase_shifters(network, rows["phase_shifter"], layout.position),
        switched_shunts(network, rows["switching"], layout.position),
        converters,
    )
    return at_state(grid, network.state) if network.HasField("state") else grid


def _real(rows: Sequence[Any], field: str, if_zero: float = 0.0) -> Reals:
    values = np.fromiter(map(attrgetter(field), rows), np.float64, len(rows))
    return np.where(values == 0, if_zero, values)


def _complex(rows: Sequence[Any], real: str, imaginary: str) -> Complexes:
    return np.asarray(_real(rows, real) + 1j * _real(rows, imaginary), np.complex128)


def _polar(rows: Sequence[Any], magnitude: str, degrees: str) -> Complexes:
    turn: Complexes = np.exp(1j * np.radians(_real(rows, degrees)))
    return turn * _real(rows, magnitude, if_zero=1)


def _limit(rows: Sequence[Any], field: str, if_unset: float) -> Reals:
    return np.array([getattr(r, field) if r.HasField(field) else if_unset for r in rows], float)


def _flags(rows: Sequence[Any], field: str) -> Flags:
    return np.fromiter(map(attrgetter(field), rows), np.bool_, len(rows))


def _running(rows: Sequence[Any], off: str = "out_of_service") -> Flags:
    return ~_flags(rows, off)


def _has_impedance(source: Source) -> bool:
    return bool(source.r_pu or source.x_pu)


class _Layout:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.base = network.base_mva
        self.position = {bus.id: position for position, bus in enumerate(network.buses)}
        self.source_names = element_names(network, "source")
        self.sources = list(network.sources)
        self.behind = np.flatnonzero([_has_impedance(source) for source in self.sources])
        self.terminal = self.rows_of(source.bus for source in self.sources)
        self.source_bus = self.terminal.copy()
        self.source_bus[self.behind] = len(network.buses) + np.arange(len(self.behind))
        self.buses = self._buses()

    def rows_of(self, bus_ids: Iterable[str]) -> Indices:
        return np.array([self.position[bus] for bus in bus_ids], np.int64)

    def _buses(self) -> Buses:
        rows = list(self.network.buses)
        like = np.concatenate([np.arange(len(rows)), self.terminal[self.behind]])
        voltage = _polar(rows, "vm_pu", "va_deg")[like]
        in_service = _running(rows)[like]
        on = _running(self.sources)
        voltage[self.source_bus[on]] = _polar(self.sources, "vm_pu", "va_deg")[on]
        in_service[len(rows) :] &= on[self.behind]
        ids = (*self.position, *(self.source_names[k] for k in self.behind))
        star_point = np.append(self._star_points(rows), np.zeros(len(self.behind), np.bool_))
        return Buses(ids, _real(rows, "nominal_kv")[like], voltage, star_point, in_service)

    def _star_points(self, rows: Sequence[Bus]) -> Flags:
        """A case saved without the mark still has the readers' "star-" in the id of a bus
        where three transformers meet, and nothing else."""
        marked = _flags(rows, "star_point")
        named = {bus for bus in self.position if bus.startswith("star-")}
        if unmarked := {bus for bus in named if not marked[self.position[bus]]}:
            network = self.network
            windings = Counter(end for t in network.transformers for end in (t.from_bus, t.to_bus))
            links: list[Any] = [*network.lines, *network.switches]
            others: list[Any] = [*network.loads, *network.generators, *network.sources]
            used = {end for link in links for end in (link.from_bus, link.to_bus)}
            for bus in unmarked - used - {other.bus for other in others}:
                marked[self.position[bus]] = windings[bus] == 3
        return marked

    def branches(self) -> Branches:
        lines, transformers = list(self.network.lines), list(self.network.transformers)
        switches, hidden = list(self.network.switches), [self.sources[k] for k in self.behind]
        rated: list[Any] = [*lines, *transformers]
        own = [*rated, *switches]
        unrated = np.zeros(len(switches) + len(hidden))
        from_bus = np.append(self.rows_of(r.from_bus for r in own), self.source_bus[self.behind])
        to_bus = np.append(self.rows_of(r.to_bus for r in own), self.terminal[self.behind])
        tap = np.concatenate(
            [np.ones(len(lines)), _polar(transformers, "ratio", "shift_deg"), unrated + 1]
        )
        charging = np.append(_real(rated, "b_pu"), unrated).astype(complex) * 0.5j
        at_from = [
            _complex(lines, "g_from_pu", "b_from_pu"),
            _complex(transformers, "g_magnetising_pu", "b_magnetising_pu"),
            unrated,
        ]
        at_to = [_complex(lines, "g_to_pu", "b_to_pu"), np.zeros(len(transformers)), unrated]
        series = [
            _complex(rated, "r_pu", "x_pu"),
            np.zeros(len(switches)),
            _complex(hidden, "r_pu", "x_pu"),
        ]
        ratings = [np.full(len(from_bus), np.inf)]
        for field in ("rating_mva", "short_term_rating_mva", "emergency_rating_mva"):
            given = np.append(_real(rated, field), unrated) / self.base
            ratings.append(np.where(given > 0, given, ratings[-1]))
        closed = np.concatenate([_running(rated), _running(switches, "open"), _running(hidden)])
        counts = [len(lines), len(transformers), len(switches), len(hidden)]
        return Branches(
            names=element_names(self.network, "branch") + self.buses.ids[len(self.position) :],
            kind=np.repeat(list(BranchKind), counts),
            from_bus=from_bus,
            to_bus=to_bus,
            impedance=np.concatenate(series),
            shunt_from=charging / np.abs(tap) ** 2 + np.concatenate(at_from),
            shunt_to=charging + np.concatenate(at_to),
            tap=tap,
            charging=charging,
            tapped_at_to=np.concatenate(
                [np.zeros(len(lines)), _real(transformers, "tap_changer.on_to_winding"), unrated]
            )
            > 0,
            rating=ratings[1],
            short_term_rating=ratings[2],
            emergency_rating=ratings[3],
            by_current=np.append(_flags(rated, "rated_by_current"), unrated > 0),
            in_service=closed & self.buses.in_service[from_bus] & self.buses.in_service[to_bus],
        )

    def generators(self) -> Generators:
        units, sources = list(self.network.generators), self.sources
        bus = np.append(self.rows_of(unit.bus for unit in units), self.source_bus)
        regulated = self.rows_of(unit.regulated_bus or unit.bus for unit in units)
        control = np.append(_real(units, "control"), [Control.CONTROL_SLACK] * len(sources))

        def with_sources(column: Reals | Complexes, value: float) -> Any:
            return np.append(column, np.full(len(sources), value))

        names = element_names(self.network, "gen") + self.source_names
        power = with_sources(_complex(units, "p_mw", "q_mvar") / self.base, 0)
        holds_voltage, slack = control != Control.CONTROL_POWER, control == Control.CONTROL_SLACK
        p_min = with_sources(_real(units, "p_min_mw") / self.base, -np.inf)
        p_max = with_sources(_limit(units, "p_max_mw", np.inf) / self.base, np.inf)
        p_max = np.where(np.isinf(p_max) & ~holds_voltage, np.maximum(power.real, p_min), p_max)
        return Generators(
            names=names,
            bus=bus,
            power=power,
            holds_voltage=holds_voltage,
            slack=slack,
            vm_setpoint=np.append(_real(units, "vm_setpoint_pu", 1), _real(sources, "vm_pu", 1)),
            regulated_bus=np.append(regulated, self.source_bus),
            q_share=with_sources(_real(units, "q_share_pct", 100) / 100, 1),
            p_min=p_min,
            p_max=p_max,
            q_min=with_sources(_limit(units, "q_min_mvar", -np.inf) / self.base, -np.inf),
            q_max=with_sources(_limit(units, "q_max_mvar", np.inf) / self.base, np.inf),
            q_limit=np.zeros(len(bus), np.int64),
            energises=holds_voltage & (slack | (p_max > 0) | (power.real > 0)),
            rank=np.argsort(np.argsort(np.array(names, np.str_))),
            in_service=_running([*units, *sources]) & self.buses.in_service[bus],
        )

    def loads(self) -> Loads:
        rows = list(self.network.loads)
        bus = self.rows_of(row.bus for row in rows)
        return Loads(
            names=element_names(self.network, "load"),
            bus=bus,
            power=_complex(rows, "p_mw", "q_mvar") / self.base,
            current=_complex(rows, "p_current_mw", "q_current_mvar") / self.base,
            impedance=_complex(rows, "p_impedance_mw", "q_impedance_mvar") / self.base,
            in_service=_running(rows) & self.buses.in_service[bus],
        )

    def shunts(self) -> Shunts:
        rows = list(self.network.shunts)
        bus = self.rows_of(row.bus for row in rows)
        return Shunts(
            names=element_names(self.network, "shunt"),
            bus=bus,
            admittance=_complex(rows, "p_mw", "q_mvar") / self.base,
            in_service=_running(rows) & self.buses.in_service[bus],
        )
