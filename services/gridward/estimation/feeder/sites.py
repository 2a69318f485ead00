"""`Measurement` messages on a feeder: where each is read, whatever is switched in or out."""

from collections.abc import Sequence
from enum import Enum, auto
from math import nan
from typing import NamedTuple

import numpy as np

from gridward.equipment.ids import without_feeder_kind
from gridward.errors import InvalidInputError, Problem, refuse
from gridward.estimation.measurements import (
    KINDS,
    MOST_PROBLEMS,
    Measurements,
    check_numbers,
    check_quantity,
    name_of,
    unit_of,
)
from gridward.estimation.model import Kind
from gridward.phases.model import FeederModel
from gridward.phases.nodes import phase_text, phases_in
from gridward.v1.estimation_pb2 import Measurement

_KINDS = KINDS | {"tap": Kind.P}  # A tap is signed, as a power is.


class What(Enum):
    VOLTAGE = auto()
    INJECTION = auto()
    FLOW = auto()
    TAP = auto()


class Site(NamedTuple):
    what: What
    bus: int
    phases: tuple[int, ...] = ()
    """One; two for a quantity between them; or none for all."""
    elements: tuple[int, ...] = ()
    """The branches whose flows are summed, or the transformer whose tap is read."""


class Sites:
    """Numbers sites as they come. A measurement's `terminal` is its site's number."""

    def __init__(self, model: FeederModel) -> None:
        self.model = model
        self.listed: list[Site] = []
        self._numbers: dict[Site, int] = {}

    def __getitem__(self, number: int) -> Site:
        return self.listed[number]

    def number(self, site: Site) -> int:
        if site not in self._numbers:
            self._numbers[site] = len(self.listed)
            self.listed.append(site)
        return self._numbers[site]

    def read(
        self, measurements: Sequence[Measurement], field: str, with_values: bool = True
    ) -> Measurements:
        """As `readings_of` does for a balanced network."""
        rows, problems = [], list[Problem]()
        for k, m in enumerate(measurements):
            place, value = (
                m.origin or f"{field}[{k}]",
                m.value if with_values and m.HasField("value") else nan,
            )
            try:
                kind, (site, unit) = check_quantity(m, _KINDS, place), self._locate(m, place)
                check_numbers(m, kind, value, unit, with_values, place)
                rows.append((kind, site, unit, value / unit, m.sigma / unit, m.sigma_pct / 100))
            except InvalidInputError as error:
                if len(problems := [*problems, *error.problems]) >= MOST_PROBLEMS:
                    break
        refuse(problems)
        kinds, sites, *columns = np.array(rows, float).reshape(-1, 6).T.copy()
        return Measurements(kinds.astype(np.int64), sites.astype(np.int64), *columns)

    def phases_at(self, site: Site) -> list[int]:
        """Those that a meter there could be on."""
        model, bus = self.model, self.model.nodes.ids[site.bus]
        if not site.elements:
            return model.nodes.phases_of(site.bus)
        found: set[int] = set()
        for k in site.elements:
            row = model.elements[k]
            if k < len(model.feeder.lines):
                found.update(row.from_nodes if row.from_bus == bus else row.to_nodes)
            else:
                own = (winding.legs for winding in row.windings if winding.legs.bus == bus)
                found.update(node for legs in own for node in (*legs.from_nodes, *legs.to_nodes))
        return sorted(found & {1, 2, 3})

    def meter(self, kind: int, site: Site) -> Measurement:
        """Of a voltage's magnitude or of a power."""
        ids, quantity = self.model.nodes.ids, ("p_kw", "q_kvar", "vm_pu")[kind]
        meter = Measurement(quantity=quantity, bus=ids[site.bus], phase=phase_text(site.phases))
        if site.elements:
            to = next(bus for bus in self.model.branch_buses[site.elements[0]] if bus != site.bus)
            meter.to = ids[to]
            if len(self.model.between(site.bus, to, "")) > 1:
                meter.circuit = self.model.elements[site.elements[0]].id
        meter.id = name_of(meter)
        return meter

    def _locate(self, m: Measurement, place: str) -> tuple[int, float]:
        nodes, of_voltage = self.model.nodes, m.quantity.startswith("v")
        bus, phases = nodes.find_bus(m.bus, place), phases_in(m.phase, place)
        if m.to and of_voltage:
            raise InvalidInputError(place, f'{m.quantity} is read at one bus. Leave "to" empty.')
        if not m.to and (m.circuit or m.quantity == "tap"):
            raise InvalidInputError(place, 'it is read on a branch, but has no "to" bus.')
        site = Site(What.VOLTAGE if of_voltage else What.INJECTION, bus, phases)
        if m.to:
            site = Site(What.FLOW, bus, phases, self._elements(m, bus, place))
        has = self.phases_at(site)
        if not has or not set(phases) <= set(has):
            owner = f'the branch from "{m.bus}" to "{m.to}"' if m.to else f'bus "{m.bus}"'
            cause = f"{owner} has no phase {m.phase}. Its phases are: {', '.join(map(str, has))}."
            raise InvalidInputError(place, cause)
        if m.quantity == "tap":
            return self.number(self._tap(site, place)), 1
        if len(has) == 1:
            site = site._replace(phases=(has[0],))
        if m.to and len(phases) == 2:
            raise InvalidInputError(place, "a flow is of one phase, or with none named, of all.")
        if KINDS[m.quantity] == Kind.ANGLE and not site.phases:
            raise InvalidInputError(place, "an angle is that of one phase. Say which.")
        between_lines = len(site.phases) == 2 or (not site.phases and len(has) == 3)
        kv = nodes.nominal_kv[bus] if between_lines else nodes.base_kv[bus]
        return self.number(site), unit_of(m.quantity, 1, kv, 1 / nodes.base_kv[bus])

    def _elements(self, m: Measurement, bus: int, place: str) -> tuple[int, ...]:
        model = self.model
        joining = model.between(bus, model.nodes.find_bus(m.to, place), place)
        if not m.circuit:
            return tuple(joining)
        ids, wanted = [model.elements[k].id for k in joining], m.circuit.lower()
        for k, name in zip(joining, ids, strict=True):
            if wanted in (name.lower(), without_feeder_kind(name).lower()):
                return (k,)
        cause = f'"{m.circuit}" does not join these buses. These do: {", ".join(ids)}.'
        raise InvalidInputError(place, cause)

    def _tap(self, site: Site, place: str) -> Site:
        """In a bank, the unit whose coil begins on the phase."""
        model, found = self.model, set()
        for control in model.feeder.regulators:
            if (k := model.rows[control.transformer]) in site.elements:
                legs = model.elements[k].windings[control.winding - 1].legs
                if not site.phases or site.phases[0] in legs.from_nodes:
                    found.add(k)
        if len(found) != 1:
            cause = (
                "several regulators are there. Give the phase."
                if found
                else "no regulator is there."
            )
            raise InvalidInputError(place, cause)
        return Site(What.TAP, site.bus, (), tuple(found))
