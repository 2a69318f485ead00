"""A case that PowSyBl has read, table by table."""

from pathlib import Path

from gridward.errors import InvalidInputError
from gridward.formats.draft import Draft
from gridward.formats.powsybl.branches import Branches
from gridward.formats.powsybl.buses import Buses
from gridward.formats.powsybl.injections import Injections
from gridward.formats.powsybl.loading import load
from gridward.formats.powsybl.model import Model
from gridward.v1.network_pb2 import Network

SUFFIXES = (".zip", ".uct", ".xiidm", ".iidm")
_BASE_MVA, _FREQUENCY_HZ = 100, 50
_DC_GRID = ("VOLTAGE_SOURCE_CONVERTER", "LINE_COMMUTATED_CONVERTER")
_UNUSED_EXTENSIONS = {
    "hvdcAngleDroopActivePowerControl": (
        "hvdc-ac-emulation",
        "HVDC links keep their set power, and emulate no AC line",
    ),
    "voltagePerReactivePowerControl": (
        "compensator-slope",
        "Compensators hold their voltage with no slope",
    ),
    "standbyAutomaton": (
        "compensator-standby",
        "Compensators have no standby band or fixed susceptance",
    ),
}
"""Each with the name of its omission, and its description."""


def is_cgmes_folder(path: Path) -> bool:
    """Rather than one of tables."""
    names = [one.name.lower() for one in path.iterdir()] if path.is_dir() else []
    tables = any(name.startswith("buses.") for name in names)
    return not tables and any(name.endswith((".xml", ".zip")) for name in names)


def read_powsybl(path: Path) -> Network:
    draft = Draft(path)
    draft.network.base_mva, draft.network.frequency_hz = _BASE_MVA, _FREQUENCY_HZ
    model = Model(load(path, draft.network.notes), path)
    if not model.is_scheduled:
        cause = "it gives equipment but no operating point. A CGMES set needs its SSH profile."
        raise InvalidInputError(str(path), cause)
    for row in model.rows("identifiables"):
        if row.text("type") in _DC_GRID:
            cause = "a detailed DC grid is not modelled. Give each link as an HVDC line."
            raise InvalidInputError(row.place, cause)
    buses = Buses(draft, model)
    branches, injections = Branches(draft, model, buses), Injections(draft, model, buses)
    adders = {
        "lines": branches.add_line,
        "2_windings_transformers": branches.add_transformer,
        "3_windings_transformers": branches.add_three_winding,
        "switches": branches.add_switch,
        "generators": injections.add_generator,
        "batteries": injections.add_generator,
        "loads": injections.add_load,
        "shunt_compensators": injections.add_shunt,
        "static_var_compensators": injections.add_compensator,
    }
    for table, add in adders.items():
        for row in model.rows(table):
            add(row)
    _add_boundaries(model, branches, injections)
    stations = model.by_id("lcc_converter_stations") | model.by_id("vsc_converter_stations")
    for row in model.rows("hvdc_lines"):
        ends = [stations[row.text(f"converter_station{side}_id")] for side in "12"]
        injections.add_hvdc_link(row, ends)
    for row in model.rows("buses"):
        if (power := row.pair("fictitious_p0", "fictitious_q0")) and (bus := buses.named(row.id)):
            draft.add("loads", row.place, bus=bus.id, p_mw=power.real, q_mvar=power.imag)
    injections.choose_slacks()
    _note_omissions(draft, model)
    return draft.finish()


def _add_boundaries(model: Model, branches: Branches, injections: Injections) -> None:
    halves, generation = model.by_id("boundary_lines"), model.by_id("boundary_lines_generation")
    for row in model.rows("tie_lines"):
        branches.add_tie_line(row, *(halves.pop(row.text(f"boundary_line{k}_id")) for k in "12"))
    for row in halves.values():
        injections.add_boundary(row, branches.add_boundary_line(row), generation.get(row.id))


def _note_omissions(draft: Draft, model: Model) -> None:
    named = model.by_id("static_var_compensators") | model.by_id("hvdc_lines")
    for extension, (name, description) in _UNUSED_EXTENSIONS.items():
        for row in model.extension(extension).values():
            if row.number("enabled", 1) and row.number("slope", 1):
                draft.omit(name, description, named.get(row.id, row).name, row.place)
    if merged := sum(not row.flag("retained") for row in model.rows("switches")):
        draft.network.notes.append(
            f"{merged:,} switches within substations are taken as they stand: the closed ones "
            "join their nodes into one bus."
        )
