"""A study file: YAML that names its other files, and lists outages, faults and criteria."""

from pathlib import Path

from gridward.errors import InvalidInputError
from gridward.formats.cases import read_network
from gridward.formats.documents import Document, read_document
from gridward.formats.measurements import read_measurements
from gridward.formats.outage_data import read_load_classes, read_ramp_limits
from gridward.network import grid_of
from gridward.v1.study_pb2 import StudyRequest


def read_study(path: Path | str, files: list[Path] | None = None) -> StudyRequest:
    """The request, with all of its files read in. Their paths are added to `files`."""
    document = read_document(path)
    case, dyr = document.take_path("network"), document.take_path("dynamics")
    unknown = document.take_text("unknown_models") or "refuse"
    if unknown not in ("refuse", "skip"):
        raise InvalidInputError(document.place("unknown_models"), 'write "refuse" or "skip".')
    readings = document.take_paths("measurements")
    classes, ramps = document.take_path("load_classes"), document.take_path("ramp_limits")
    study = document.fill(StudyRequest(name=Path(path).stem))
    if case is None:
        raise InvalidInputError(
            str(path), 'it names no case. Add a line such as "network: case.raw".'
        )
    if list(study.outages) == ["all"]:
        study.every_outage = True
        del study.outages[:]
    study.network.CopyFrom(read_network(case, dyr, skip_unknown_models=unknown == "skip"))
    if readings:
        study.measurements.extend(read_measurements(*readings, notes=study.network.notes))
    if classes:
        study.remedies.load_classes.extend(read_load_classes(classes))
    if ramps:
        study.remedies.ramp_limits.extend(read_ramp_limits(ramps))
    _check_names(study, document)
    if files is not None:
        files += filter(None, [case, dyr, *readings, classes, ramps])
    return study


def _check_names(study: StudyRequest, document: Document) -> None:
    """A slip of the pen is refused now, by its line, rather than failing a step later."""
    grid = grid_of(study.network)
    for k, outage in enumerate(study.outages):
        grid.outage(outage, document.place("outages", k))
    for k, fault in enumerate(study.faults):
        place = document.place("faults", k)
        if fault.line:
            grid.element(fault.line, place, ["branch"])
        elif fault.bus:
            grid.bus(fault.bus, place)
        else:
            raise InvalidInputError(place, "give the fault a bus or a line.")
        for element in fault.trip:
            grid.element(element, place, ["branch", "gen", "source", "load", "shunt"])
