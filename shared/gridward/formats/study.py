"""A study: a YAML file that names its other files and lists what to check, or a bare case."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gridward.errors import InvalidInputError, Problem, refuse
from gridward.formats.cases import is_case, read_network
from gridward.formats.measurements import read_measurements
from gridward.formats.psse.contingency_files import read_contingency_files
from gridward.formats.tables.outage_data import read_load_classes, read_ramp_limits
from gridward.formats.text.documents import Document, read_document
from gridward.network import Grid, grid_of
from gridward.network.subsystem import buses_in
from gridward.v1.contingency_pb2 import RATING_B, Contingency
from gridward.v1.study_pb2 import StudyCriteria, StudyRequest

_PLANNERS_CRITERIA = StudyCriteria(
    outage_vm_min_pu=0.9, outage_vm_max_pu=1.1, outage_rating=RATING_B
)
_EQUIPMENT = ["branch", "gen", "source", "load", "shunt"]


class _Files(NamedTuple):
    case: Path
    dyr: Path | None = None
    con: tuple[Path, ...] = ()
    seq: Path | None = None
    mon: Path | None = None
    sub: Path | None = None
    measurements: tuple[Path, ...] = ()
    classes: Path | None = None
    ramps: Path | None = None
    skip_models: bool = False
    skip_contingencies: bool = False


def read_study(
    path: Path | str,
    files: list[Path] | None = None,
    *,
    dyr: Path | None = None,
    seq: Path | None = None,
    contingencies: Path | None = None,
    monitor: Path | None = None,
    subsystems: Path | None = None,
    skip_unknown_models: bool = False,
    skip_unknown_contingencies: bool = False,
) -> StudyRequest:
    """The request, with all of its files read in. Their paths are added to `files`.

    A case in place of a study file gets every contingency, or those of `contingencies`, with
    reactive limits and planners' criteria. The keywords add to a study file, or override it.
    """
    path, document, places = Path(path), None, list[str]()
    if is_case(path):
        named, study = (
            _Files(path),
            StudyRequest(name=path.stem or path.resolve().name, q_limits=True),
        )
        study.criteria.CopyFrom(_PLANNERS_CRITERIA)
        study.every_outage = contingencies is None
    else:
        document, study = read_document(path), StudyRequest(name=path.stem)
        named = _fill(study, document, places)
    con = (*named.con, *filter(None, [contingencies]))
    named = named._replace(
        dyr=dyr or named.dyr,
        seq=seq or named.seq,
        con=con,
        mon=monitor or named.mon,
        sub=subsystems or named.sub,
    )
    skips = (
        skip_unknown_models or named.skip_models,
        skip_unknown_contingencies or named.skip_contingencies,
    )
    study.network.CopyFrom(
        read_network(named.case, named.dyr, seq=named.seq, skip_unknown_models=skips[0])
    )
    if named.measurements:
        study.measurements.extend(read_measurements(*named.measurements, notes=study.network.notes))
    if named.classes:
        study.remedies.load_classes.extend(read_load_classes(named.classes))
    if named.ramps:
        study.remedies.ramp_limits.extend(read_ramp_limits(named.ramps))
    if study.network.HasField("feeder") and not (named.con or named.mon or named.sub):
        study.every_outage &= document is not None  # A radial feeder is not planned for N-1.
    elif document is not None or named.con or named.mon or named.sub:
        grid = grid_of(study.network)
        if document is not None:
            _check_names(grid, study, document, places)
        found = read_contingency_files(grid, named.con, named.mon, named.sub, skips[1])
        study.contingencies.extend(found.contingencies)
        study.unchecked.extend(found.unchecked)
        study.criteria.MergeFrom(
            StudyCriteria(**{field.name: value for field, value in found.limits.ListFields()})
        )
    if files is not None:
        others = named.seq, named.mon, named.sub, *named.measurements, named.classes, named.ramps
        files += filter(None, [named.case if document else None, named.dyr, *named.con, *others])
    return study


def _fill(study: StudyRequest, document: Document, places: list[str]) -> _Files:
    """`places` gets the place of each of the study's outages."""
    case, dyr = document.take_path("network"), document.take_path("dynamics")
    con = []
    for key in ("outages", "contingencies"):
        for item, place in document.take_items(key):
            if isinstance(item, Document):
                study.contingencies.append(item.fill(Contingency(origin=place)))
            elif item.strip().lower() == "all":
                study.every_outage = True
            elif item.lower().endswith(".con"):
                con.append(document.beside(item))
            else:
                study.outages.append(item)
                places.append(place)
    named = {
        "seq": document.take_path("sequence"),
        "mon": document.take_path("monitor"),
        "sub": document.take_path("subsystems"),
        "classes": document.take_path("load_classes"),
        "ramps": document.take_path("ramp_limits"),
    }
    measurements = tuple(document.take_paths("measurements"))
    models, contingencies = (
        _skips(document, "unknown_models"),
        _skips(document, "unknown_contingencies"),
    )
    document.fill(study)
    if case is None:
        raise InvalidInputError(
            str(document.path), 'it names no case. Add a line such as "network: case.raw".'
        )
    return _Files(
        case,
        dyr,
        tuple(con),
        measurements=measurements,
        skip_models=models,
        skip_contingencies=contingencies,
        **named,
    )


def _skips(document: Document, key: str) -> bool:
    if (word := (document.take_text(key) or "refuse").lower()) not in ("refuse", "skip"):
        raise InvalidInputError(document.place(key), 'write "refuse" or "skip".')
    return word == "skip"


def _check_names(grid: Grid, study: StudyRequest, document: Document, places: list[str]) -> None:
    """Typos are refused now, each by its line, rather than failing a step later."""
    for key in ("regions", "interfaces"):
        for k, part in enumerate(getattr(study.criteria, key)):
            part.origin = document.place("criteria", key, k)
    checks: list[Callable[[], object]] = [
        partial(grid.outage, *pair) for pair in zip(study.outages, places, strict=True)
    ]
    for one in study.contingencies:
        checks += (partial(grid.outage, text, one.origin, _EQUIPMENT) for text in one.elements)
        checks += (partial(grid.bus, change.bus, one.origin) for change in one.changes)
    checks += (partial(buses_in, grid, region, region.origin) for region in study.criteria.regions)
    for interface in study.criteria.interfaces:
        checks += (
            partial(grid.element, name, interface.origin, ["branch"]) for name in interface.branches
        )
    for k, fault in enumerate(study.faults):
        place = document.place("faults", k)
        if not (fault.line or fault.bus):
            raise InvalidInputError(place, "give the fault a bus or a line.")
        checks.append(
            partial(grid.element, fault.line, place, ["branch"])
            if fault.line
            else partial(grid.bus, fault.bus, place)
        )
        checks += (partial(grid.equipment, name, place, _EQUIPMENT) for name in fault.trip)
    problems: list[Problem] = []
    for check in checks:
        try:
            check()
        except InvalidInputError as error:
            problems += error.problems
    refuse(problems)
