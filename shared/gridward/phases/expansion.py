"""A balanced network, phase by phase. Its lines' phase matrices may then unbalance it.

Each generator that holds a voltage becomes the balanced voltage behind its reactance that gives
its output in the balanced power flow, as a machine's excitation sets only the positive sequence.
"""

from itertools import product
from typing import Any

import numpy as np

from gridward.errors import InvalidInputError, listed
from gridward.loadflow import OperatingPoint
from gridward.network import BranchKind, Grid
from gridward.phases.sequence_data import is_earthed, line_matrices, through_neutral, zero_sequence
from gridward.phases.sequences import POSITIVE, from_sequences, sides_of, triangle
from gridward.v1.feeder_pb2 import Legs, Winding
from gridward.v1.network_pb2 import Control, Network

_ALL, _EARTH = [1, 2, 3], [0, 0, 0]
_CLOSED_PU = 1e-7


def as_feeder(point: OperatingPoint) -> Network:
    """`point` is of the grid with its vector groups' shifts."""
    return _Expansion(point).network


class _Expansion:
    def __init__(self, point: OperatingPoint) -> None:
        self.point, self.grid = point, point.grid
        given = self.grid.network
        self.network = Network(
            name=given.name,
            base_mva=given.base_mva,
            frequency_hz=given.frequency_hz,
            buses=given.buses,
            notes=point.notes,
        )
        for bus in self.network.buses:
            bus.nominal_kv = bus.nominal_kv or 1
        self.kv = {bus.id: bus.nominal_kv for bus in self.network.buses}
        self.feeder, self._neutrals = self.network.feeder, dict.fromkeys(self.kv, 3)
        self._add_branches(self.grid)
        self._add_loads(self.grid)
        self._add_generators(self.grid)
        own = (t for t in given.transformers if zero_sequence(t, z := complex(t.r_pu, t.x_pu)) != z)
        if names := listed(f"{t.from_bus} to {t.to_bus}" for t in own):
            self.network.notes.append(
                f"Transformers are banks of single-phase units, so their own zero-sequence "
                f"impedances are not used: {names}."
            )
        self.network.notes.append(
            "Each generator that holds a voltage is a balanced voltage behind its reactance, and "
            "zero-sequence values that are not given equal the positive-sequence ones."
        )

    def _ohm(self, bus: str) -> float:
        return self.kv[bus] ** 2 / self.grid.base_mva

    def _legs(self, bus: str, winding: str) -> Legs:
        self._neutrals[bus] += winding == "Y"
        ends = {"YN": _EARTH, "Y": [self._neutrals[bus]] * 3, "D": [2, 3, 1]}[winding]
        kv = self.kv[bus] / (1 if winding == "D" else 3**0.5)
        return Legs(bus=bus, from_nodes=_ALL, to_nodes=ends, kv=kv)

    def _add_to_earth(self, name: str, bus: str, nodes: list[int], pu: complex) -> None:
        matrix = np.eye(len(nodes)) * pu * self._ohm(bus)
        ends: dict[str, Any] = {"from_nodes": nodes, "to_nodes": _EARTH[: len(nodes)]}
        self.feeder.lines.add(id=name, from_bus=bus, to_bus=bus, **ends, **_parts(matrix))

    def _add_branches(self, grid: Grid) -> None:
        branches, given = grid.branches, grid.network
        rows: list[Any] = [*given.lines, *given.transformers, *given.switches]
        for k, row in enumerate(rows):
            name, out = branches.names[k], not branches.in_service[k]
            shunts = [branches.shunt_from[k], branches.shunt_to[k]]
            series = _CLOSED_PU * 1j if branches.ideal[k] else complex(branches.impedance[k])
            if branches.kind[k] == BranchKind.TRANSFORMER:
                self._add_transformer(k, row, series, sides_of(grid, k, row))
            elif self.kv[row.from_bus] != self.kv[row.to_bus]:
                self._add_transformer(k, row, series, ("YN", "YN", 0))
            else:
                line = self.feeder.lines.add(
                    id=name,
                    from_bus=row.from_bus,
                    to_bus=row.to_bus,
                    from_nodes=_ALL,
                    to_nodes=_ALL,
                    switch=bool(branches.ideal[k]),
                    out_of_service=out,
                    **_parts(series * self._ohm(row.to_bus) * np.eye(3)),
                )
                if not branches.ideal[k]:
                    self._fill_line(line, row)
                    shunts = [shunt - 0.5j * row.b_pu for shunt in shunts]
            for bus, shunt in zip((row.from_bus, row.to_bus), shunts, strict=True):
                if abs(shunt) > 1e-12 and not out:
                    self._add_to_earth(f"{name}:shunt:{bus}", bus, _ALL, 1 / shunt)

    def _fill_line(self, line: Any, row: Any) -> None:
        ohm, kv = self._ohm(row.to_bus), self.kv[row.to_bus]
        r, x, b = line_matrices(row, line.id, ohm)
        line.r_ohm[:], line.x_ohm[:] = triangle(r * ohm), triangle(x * ohm)
        line.b_us[:] = triangle(b * 1e6 / ohm)
        line.length_km = row.length_km
        line.rating_a = 1e3 * row.rating_mva / (3**0.5 * kv)
        line.emergency_rating_a = 1e3 * row.emergency_rating_mva / (3**0.5 * kv)

    def _add_transformer(
        self, k: int, row: Any, series: complex, sides: tuple[str, str, float]
    ) -> None:
        branches, name = self.grid.branches, self.grid.branches.names[k]
        if not getattr(row, "vector_group", "") and round(sides[2] / 30) % 2:
            sides = "D", "YN", sides[2]
        if any(side.startswith("Z") for side in sides[:2]):
            raise InvalidInputError(
                name, "a zigzag winding has no model in the unbalanced power flow."
            )
        first, second = self._legs(row.from_bus, sides[0]), self._legs(row.to_bus, sides[1])
        _turn(first, second, sides[2], name)
        for legs, winding, end in ((first, sides[0], "from"), (second, sides[1], "to")):
            neutral = complex(getattr(row, f"rn_{end}_pu", 0), getattr(row, f"xn_{end}_pu", 0))
            if neutral and winding == "YN":
                node = self._legs(legs.bus, "Y").to_nodes[0]
                for nodes in (legs.from_nodes, legs.to_nodes):
                    nodes[:] = [number or node for number in nodes]
                self._add_to_earth(f"{name}:neutral:{end}", legs.bus, [node], neutral)
        self.feeder.transformers.add(
            id=name,
            windings=[
                Winding(legs=first, r_pct=50 * series.real, tap=abs(branches.tap[k])),
                Winding(legs=second, r_pct=50 * series.real),
            ],
            rating_kva=1e3 * self.grid.base_mva,
            x_pct=[100 * series.imag],
            normal_kva=1e3 * getattr(row, "rating_mva", 0),
            emergency_kva=1e3 * getattr(row, "emergency_rating_mva", 0),
            out_of_service=not branches.in_service[k],
        )

    def _add_drawn(self, table: Any, name: str, row: Any, parts: list[complex]) -> None:
        """Of constant power, current and impedance, in per unit."""
        for label, part in zip(("power", "current", "impedance"), parts, strict=True):
            shares = {f"{of}_{label}_share": 1 for of in "pq" if label != "power"}
            if kva := 1e3 * self.grid.base_mva * part:
                legs = self._legs(row.bus, "YN" if is_earthed(row) else "D")
                own = name if label == "power" else f"{name}:{label}"
                table.add(id=own, legs=legs, p_kw=kva.real, q_kvar=kva.imag, **shares)

    def _add_loads(self, grid: Grid) -> None:
        loads, shunts = grid.loads, grid.shunts
        for k in np.flatnonzero(loads.in_service).tolist():
            parts = [loads.power[k], loads.current[k], loads.impedance[k]]
            self._add_drawn(self.feeder.loads, loads.names[k], grid.network.loads[k], parts)
        for k in np.flatnonzero(shunts.in_service).tolist():
            parts = [0, 0, shunts.admittance[k].conjugate()]
            self._add_drawn(self.feeder.loads, shunts.names[k], grid.network.shunts[k], parts)

    def _add_generators(self, grid: Grid) -> None:
        generators: list[Any] = [*grid.network.generators, *grid.network.sources]
        for k in np.flatnonzero(grid.generators.in_service).tolist():
            generator, name, behind = (
                generators[k],
                grid.generators.names[k],
                grid.generators.bus[k],
            )
            machine, power = k < len(grid.network.generators), self.point.generation[k]
            if not (emf := self.point.voltage[behind]):
                continue
            if machine and generator.control == Control.CONTROL_POWER:
                self._add_drawn(self.feeder.generators, name, generator, [power, 0, 0])
                continue
            scale = grid.base_mva / (generator.base_mva or grid.base_mva) if machine else 1
            stem = "_source" * machine
            own = complex(getattr(generator, f"r{stem}_pu"), getattr(generator, f"x{stem}_pu"))
            zero = through_neutral(generator, own) if is_earthed(generator) else 1e4j
            own, zero = (scale * one or 1j * _CLOSED_PU for one in (own, zero))
            if behind == grid.bus(generator.bus, ""):
                emf += own * (power / emf).conjugate()
            self.feeder.sources.add(
                id=name,
                bus=generator.bus,
                nodes=_ALL,
                kv=[abs(emf) * self.kv[generator.bus] / 3**0.5] * 3,
                va_deg=np.angle(emf * POSITIVE, deg=True),
                **_parts(from_sequences(own, zero, 3) * self._ohm(generator.bus)),
            )


def _parts(ohm: Any) -> dict[str, Any]:
    return {"r_ohm": triangle(ohm.real), "x_ohm": triangle(ohm.imag)}


def _turn(first: Legs, second: Legs, lead_deg: float, name: str) -> None:
    """Reconnect the second winding's coils so that the first bus leads by this angle."""

    def coil(start: int, end: int) -> complex:
        return complex(sum(s * POSITIVE[n - 1] for n, s in ((start, 1), (end, -1)) if n in _ALL))

    wanted = coil(first.from_nodes[0], first.to_nodes[0]) * np.exp(1j * np.radians(lead_deg))
    sides = second.from_nodes[:], second.to_nodes[:]
    for (starts, ends), k in product((sides, sides[::-1]), range(3)):
        if abs(np.angle(coil(starts[k], ends[k]) / wanted)) < 1e-6:
            second.from_nodes[:], second.to_nodes[:] = starts[k:] + starts[:k], ends[k:] + ends[:k]
            return
    cause = f"no winding gives its shift of {lead_deg:g} degrees, so it has no model by phase."
    raise InvalidInputError(name, cause)
