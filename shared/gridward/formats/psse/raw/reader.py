"""A RAW file's buses, lines and the equipment on its buses."""

from collections import Counter
from math import copysign, sqrt
from pathlib import Path
from typing import Any

from gridward.errors import InvalidInputError, Problem, listed, refuse
from gridward.formats.draft import Draft, validate_file
from gridward.formats.psse import Record, fortran_number
from gridward.formats.psse.raw.converters import add_converters
from gridward.formats.psse.raw.legacy import modernise
from gridward.formats.psse.raw.sections import NO_VERSION, OLDEST, VERSIONS, RawFile, split_sections
from gridward.formats.psse.raw.transformers import add_transformers, ends_of, ratings_of
from gridward.formats.text import read_text
from gridward.network import grid_of, topology_of
from gridward.network.regulators import MOST_POSITIONS
from gridward.v1.network_pb2 import Control, Generator, Network, Shunt

_LOAD_BUS, _GENERATOR_BUS, _SWING_BUS, _ISOLATED_BUS = range(1, 5)
_CONTROL = {_LOAD_BUS: Control.CONTROL_POWER, _SWING_BUS: Control.CONTROL_SLACK}
_ZERO_IMPEDANCE_PU = 1e-4  # PSS/E's default THRSHZ.
_DEFAULT_BAND_PU = (0.9, 1.1)
_MOST_IF_GUESSED = 3


def read_raw(path: Path, seq: Path | None = None, keep_sources: bool = False) -> Network:
    draft = Draft(path)
    raw = _read_explained(path, draft)
    if seq is not None:
        from gridward.formats.psse.seq import add_sequence_data

        add_sequence_data(draft.network, raw, seq, keep_sources)
        validate_file(draft.network, seq, lambda table, row: f"{seq}, {table} {row + 1}")
    return draft.network


def _read_explained(path: Path, draft: Draft) -> RawFile:
    try:
        return _read(path, draft)
    except InvalidInputError as error:
        if guessed := [note for note in draft.network.notes if note.startswith(NO_VERSION)]:
            advice = f"{guessed[0]} If it is older than {VERSIONS[0]}, save it in a newer version."
            refuse([*error.problems[:_MOST_IF_GUESSED], Problem(str(path), advice)])
        raise


def _read(path: Path, draft: Draft) -> RawFile:
    text = read_text(path, draft.network.notes)
    draft.take_omissions(text)
    raw = split_sections(text, draft)
    draft.network.base_mva = raw.header.positive("SBASE", 100)
    draft.network.frequency_hz = raw.header.number("BASFRQ")
    if raw.version == OLDEST:
        modernise(raw, draft)
    types = {record.bus("I"): _add_bus(draft, record) for record in raw.records("bus")}
    draft.network.voltage_limits_are_defaults = _has_default_limits(draft.network)
    for record in raw.records("load"):
        _add_load(draft, record)
    for record in raw.records("generator"):
        _add_generator(draft, record, types)
    by_current = raw.header.number("NXFRAT") > 0
    for record in raw.records("branch"):
        _add_line(draft, record, by_current)
    rating_sets = {record.text("RSETNAM"): record for record in raw.records("rating_set")}
    for record in raw.records("switching_device"):
        _add_switch(draft, record, rating_sets.get(record.text("RSETNAM"), record), by_current)
    _add_shunts(draft, raw, types)
    for record in raw.records("area"):
        _add_area(draft, record, types)
    add_transformers(draft, raw)
    add_converters(draft, raw)
    _tell_circuits_apart(draft)
    _place_buses(draft, raw)
    _supply_swing_buses(draft.finish(), types)
    return raw


def _has_default_limits(network: Network) -> bool:
    """PSS/E writes its default band for every bus of a case whose author gave none."""
    bands = {(round(bus.vm_min_pu, 4), round(bus.vm_max_pu, 4)) for bus in network.buses}
    return bands - {(0, 0)} == {_DEFAULT_BAND_PU}


def _place_buses(draft: Draft, raw: RawFile) -> None:
    buses = {bus.id: bus for bus in draft.network.buses} if raw.sections["substation"] else {}
    for station, *nodes in raw.sections["substation"]:
        x, y = (fortran_number(station.text(name)) or 0 for name in ("LONG", "LATI"))
        for node in nodes if x or y else ():
            if (bus := buses.get(node.text("I"))) is not None:
                bus.x_coordinate, bus.y_coordinate = x, y


def _supply_swing_buses(network: Network, types: dict[str, int]) -> None:
    """One with no generator record, in an island that nothing else supplies, is a source."""
    bare = {bus for bus, kind in types.items() if kind == _SWING_BUS}
    if not (bare := bare - {generator.bus for generator in network.generators}):
        return
    grid = grid_of(network)
    generators, island = grid.generators, topology_of(grid).bus_island
    live = island[generators.bus[generators.energises & generators.in_service]]
    buses = [bus for k, bus in enumerate(network.buses) if bus.id in bare and island[k] not in live]
    for bus in buses:
        network.sources.add(bus=bus.id, vm_pu=bus.vm_pu, va_deg=bus.va_deg)
    if names := listed(bus.id for bus in buses):
        network.notes.append(f"Swing buses with no generator are taken as ideal sources: {names}.")


def _tell_circuits_apart(draft: Draft) -> None:
    """Converters from other formats often give every parallel branch the circuit "1"."""
    seen: Counter[tuple[frozenset[str], str]] = Counter()
    network = draft.network
    branches: list[Any] = [*network.lines, *network.transformers, *network.switches]
    for branch in branches:
        key = frozenset((branch.from_bus, branch.to_bus)), branch.circuit
        seen[key] += 1
        if seen[key] > 1:
            branch.circuit += f"-{seen[key]}"
            name = f"branch:{branch.from_bus}:{branch.to_bus}:{branch.circuit}"
            draft.remark("Parallel branches that repeat a circuit id are kept, as", name)


def _add_bus(draft: Draft, record: Record) -> int:
    bus, kind = record.bus("I"), record.code("IDE", _LOAD_BUS, range(1, 5))
    draft.add(
        "buses",
        record.place,
        id=bus,
        name=record.text("NAME"),
        nominal_kv=record.number("BASKV"),
        vm_pu=record.number("VM", 1),
        va_deg=record.number("VA"),
        vm_min_pu=record.number("NVLO"),
        vm_max_pu=record.number("NVHI"),
        emergency_vm_min_pu=record.number("EVLO"),
        emergency_vm_max_pu=record.number("EVHI"),
        area=record.text("AREA", "1"),
        zone=record.text("ZONE", "1"),
        out_of_service=kind == _ISOLATED_BUS,
    )
    if record.number("GL") or record.number("BL"):
        draft.add(
            "shunts", record.place, bus=bus, p_mw=record.number("GL"), q_mvar=record.number("BL")
        )
    return kind


def _add_load(draft: Draft, record: Record) -> None:
    load = draft.add(
        "loads",
        record.place,
        bus=record.bus("I"),
        id=record.text("ID", "1"),
        p_mw=record.number("PL"),
        q_mvar=record.number("QL"),
        p_current_mw=record.number("IP"),
        q_current_mvar=record.number("IQ"),
        p_impedance_mw=record.number("YP"),
        q_impedance_mvar=0 - record.number("YQ"),  # YQ is an admittance: negative if inductive.
        out_of_service=record.is_off(),
    )
    if record.integer("DGENF") and (record.number("DGENP") or record.number("DGENQ")):
        load.p_mw -= record.number("DGENP")
        load.q_mvar -= record.number("DGENQ")
        draft.remark("Distributed generation is netted from the load at buses", load.bus)


def _add_generator(draft: Draft, record: Record, types: dict[str, int]) -> None:
    bus, remote = record.bus("I"), str(abs(record.integer("IREG")))
    kind = types.get(bus, _GENERATOR_BUS)
    # PSS/E falls back on the generator's own bus unless the remote one is of type 1 or 2.
    holds_remote = kind == _GENERATOR_BUS and types.get(remote, _SWING_BUS) < _SWING_BUS
    generator = draft.add(
        "generators",
        record.place,
        bus=bus,
        id=record.text("ID", "1"),
        p_mw=record.number("PG"),
        q_mvar=record.number("QG"),
        control=_CONTROL.get(kind, Control.CONTROL_VOLTAGE),
        vm_setpoint_pu=record.number("VS", 1),
        regulated_bus=remote if holds_remote and remote not in ("0", bus) else "",
        q_share_pct=record.number("RMPCT", 100),
        p_min_mw=record.number("PB", -9999),
        p_max_mw=record.number("PT", 9999),
        q_min_mvar=record.number("QB", -9999),
        q_max_mvar=record.number("QT", 9999),
        base_mva=record.number("MBASE", draft.network.base_mva),
        r_source_pu=record.number("ZR"),
        x_source_pu=record.number("ZX", 1),
        out_of_service=record.is_off(),
    )
    _apply_power_factor(generator, record)
    name = f"gen:{bus}:{generator.id}"
    if remote != "0" and remote not in types:
        draft.remark("Generators whose regulated bus is not in the case hold their own", name)
    if record.text("DROOPNAME"):
        description = "Voltage droop is left out, so these hold their VS"
        draft.omit("voltage-droop", description, name, record.place)
    if kind == _LOAD_BUS and not generator.out_of_service:
        generator.out_of_service = True
        sentence = "Generators on a load bus (type 1) are out of service, as in PSS/E"
        draft.remark(sentence, f"{name} ({generator.p_mw:g} MW)")
    if record.number("RT") or record.number("XT"):
        generator.r_step_up_pu, generator.x_step_up_pu = record.number("RT"), record.number("XT")
        generator.step_up_ratio = record.number("GTAP", 1)


def _apply_power_factor(generator: Generator, record: Record) -> None:
    """A renewable generator's reactive limits (WMOD 2) or output (WMOD 3) follow its power
    factor."""
    mode = record.integer("WMOD")
    if mode not in (2, 3):
        return
    factor = record.number("WPF", 1)
    if not 0 < abs(factor) <= 1:
        raise record.error(f"WPF is {factor:g}, which is not a power factor.")
    reactive = generator.p_mw * copysign(sqrt(1 - factor**2), factor) / abs(factor)
    if mode == 2:
        generator.q_min_mvar, generator.q_max_mvar = -abs(reactive), abs(reactive)
    else:
        generator.q_min_mvar = generator.q_max_mvar = generator.q_mvar = reactive
        if generator.control != Control.CONTROL_SLACK:
            generator.control = Control.CONTROL_POWER


def _add_line(draft: Draft, record: Record, by_current: bool, rated: Record | None = None) -> None:
    # LEN is left out: its unit is the user's own choice, and the file does not state it.
    line = draft.add(
        "lines",
        record.place,
        **ends_of(record),
        **ratings_of(rated or record, by_current),
        r_pu=record.number("R"),
        x_pu=record.number("X", None),
        b_pu=record.number("B"),
        g_from_pu=record.number("GI"),
        b_from_pu=record.number("BI"),
        g_to_pu=record.number("GJ"),
        b_to_pu=record.number("BJ"),
        out_of_service=record.is_off(),
    )
    if record.integer("BP"):
        line.r_pu = line.x_pu = 0
        draft.remark(
            "Bypassed branches are ties", f"branch:{line.from_bus}:{line.to_bus}:{line.circuit}"
        )


def _add_switch(draft: Draft, record: Record, rated: Record, by_current: bool) -> None:
    if abs(record.number("X")) > _ZERO_IMPEDANCE_PU:
        _add_line(draft, record, by_current, rated)
    else:
        draft.add(
            "switches",
            record.place,
            **ends_of(record),
            **ratings_of(rated, by_current),
            open=record.integer("STAT", 1) == 0,
        )


def _add_shunts(draft: Draft, raw: RawFile, types: dict[str, int]) -> None:
    def add(record: Record, label: str, susceptance: str) -> Any:
        return draft.add(
            "shunts",
            record.place,
            bus=record.bus("I"),
            id=label,
            p_mw=record.number("GL"),
            q_mvar=record.number(susceptance),
            out_of_service=record.is_off(),
        )

    for record in raw.records("fixed_shunt"):
        add(record, record.text("ID", "1"), "BL")
    for record in raw.records("switched_shunt"):
        _add_switching(draft, add(record, "sw" + record.text("ID", "1"), "BINIT"), record, types)


def _add_switching(draft: Draft, shunt: Shunt, record: Record, types: dict[str, int]) -> None:
    """MODSW: 0 locked, 1 in steps, 2 continuous, and above that it follows another device."""
    switching, mode = shunt.switching, record.integer("MODSW", 1)
    for k in range(1, 9):
        if not (record.integer(f"N{k}") > 0 and record.number(f"B{k}")):
            break
        if record.integer(f"S{k}", 1):
            switching.steps.append(min(record.integer(f"N{k}"), MOST_POSITIONS))
            switching.step_mvar.append(record.number(f"B{k}"))
    if not switching.steps:
        return
    switching.locked, switching.continuous = mode not in (1, 2), mode == 2
    switching.any_combination = record.integer("ADJM") == 1
    band = sorted([record.number("VSWLO", 1), record.number("VSWHI", 1)])
    if mode > 2:
        draft.remark("Switched shunts that follow another device are locked, at buses", shunt.bus)
    elif band[0] >= 0:
        switching.vm_min_pu, switching.vm_max_pu = band
    remote = str(abs(record.integer("SWREM")))
    if remote != shunt.bus and types.get(remote, _SWING_BUS) < _SWING_BUS:
        switching.regulated_bus = remote


def _add_area(draft: Draft, record: Record, types: dict[str, int]) -> None:
    """PSS/E keeps no schedule for an area that has no slack bus."""
    if (label := record.bus("I")) in (area.id for area in draft.network.areas):
        return
    area = draft.add("areas", record.place, id=label, name=record.text("ARNAME"))
    if (slack := str(abs(record.integer("ISW")))) in types:
        area.slack_bus, area.export_mw = slack, record.number("PDES")
        area.tolerance_mw = abs(record.number("PTOL", 10))
