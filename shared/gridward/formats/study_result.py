"""A study's result, as `gridward study --json` prints it."""

import json
from pathlib import Path

from google.protobuf import json_format

from gridward.errors import InvalidInputError
from gridward.formats.text import read_text
from gridward.v1.study_pb2 import StudyResult

_CURE = "Write one with `gridward study FILE --json`."


def read_study_result(path: Path) -> StudyResult:
    """Fields that a later release has added are passed over."""
    try:
        document = json.loads(read_text(path))
        if not (isinstance(document, dict) and document.get("steps") and "state" in document):
            raise InvalidInputError(str(path), f"it is not a study's result. {_CURE}")
        return json_format.ParseDict(document, StudyResult(), ignore_unknown_fields=True)
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}"
        raise InvalidInputError(place, f"it is not JSON: {error.msg}. {_CURE}") from None
    except (json_format.ParseError, RecursionError) as error:
        raise InvalidInputError(str(path), f"it is not a study's result: {error}") from None
