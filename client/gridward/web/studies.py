"""A study on its way from files to a job. Between the two it stays with the browser."""

from base64 import b64decode, b64encode
from typing import Any

from google.protobuf import json_format
from google.protobuf.field_mask_pb2 import FieldMask
from google.protobuf.message import DecodeError, Message

from gridward.client.examples import examples
from gridward.errors import InvalidInputError
from gridward.security.criteria import completed
from gridward.v1 import gateway_pb2 as api
from gridward.v1.study_pb2 import StudyRequest

_STARTS = {"study.yaml": "study.yaml", "buses.csv": ".", "*.m": "", "*.raw": "", "*.dss": ""}
"""What shows that an example holds a grid, and the file or folder that its study starts from."""
_IN_THE_FORM = ("name", "criteria", "q_limits", "every_outage", "every_shunt", "controls")


def as_json(message: Message) -> dict[str, Any]:
    return json_format.MessageToDict(message, preserving_proto_field_name=True)


def parsed(fields: object, message: Any, place: str) -> Any:
    try:
        return json_format.ParseDict(fields, message)  # type: ignore[arg-type]
    except (json_format.ParseError, TypeError, AttributeError) as error:
        raise InvalidInputError(place, str(error)[:300]) from None


def example_titles() -> dict[str, str]:
    """Of those that can be studied."""
    return {name: one.title for name, one in examples().items() if _start_of(name) is not None}


def _start_of(name: str) -> str | None:
    folder = examples()[name].folder
    return next((start for pattern, start in _STARTS.items() if any(folder.glob(pattern))), None)


def example_upload(name: object) -> api.Upload:
    if not isinstance(name, str) or name not in example_titles():
        raise InvalidInputError("example", "there is none of that name.")
    files = examples()[name].files().items()
    return api.Upload(
        files=[api.File(name=key.as_posix(), content=path.read_bytes()) for key, path in files],
        main=_start_of(name) or "",
    )


def described(imported: api.ImportStudyResponse) -> dict[str, Any]:
    """What the form shows, with the criteria's defaults filled in."""
    study, shown = StudyRequest(), StudyRequest()
    imported.submission.request.Unpack(study)
    FieldMask(paths=_IN_THE_FORM).MergeMessage(study, shown)
    shown.criteria.CopyFrom(completed(study.criteria))
    return {
        "submission": b64encode(imported.submission.SerializeToString()).decode(),
        "study": as_json(shown),
        "holds": {
            "contingencies": len(study.outages) + len(study.contingencies),
            "measurements": len(study.measurements),
            "faults": len(study.faults),
            "regions with limits of their own": len(study.criteria.regions),
        },
        "notes": list(imported.notes),
    }


def edited(submission: Any, changes: Any) -> api.SubmitRequest:
    """`changes` has a value for each changed path, such as "criteria.vm_min_pu". None unsets it."""
    try:
        order = api.SubmitRequest.FromString(b64decode(submission))
        study = StudyRequest.FromString(order.request.value)
    except (DecodeError, TypeError, ValueError):
        raise InvalidInputError("submission", "it is damaged. Read the files again.") from None
    if not isinstance(changes, dict) or not FieldMask(paths=changes).IsValidForDescriptor(
        StudyRequest.DESCRIPTOR
    ):
        raise InvalidInputError("changes", "each must name a field of a study.")
    for path, value in changes.items():
        *parents, name = path.split(".")
        part: Any = study
        for parent in parents:
            part = getattr(part, parent)
        parsed({name: value}, part, path)
    completed(study.criteria)  # So that a wrong criterion is refused at the form, and not as a job.
    order.request.Pack(study)
    return order
