"""What a module of checks hands to the study."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from google.protobuf.message import Message

from gridward.v1.contingency_pb2 import VIOLATION_KIND_NOT_CHECKED
from gridward.v1.study_pb2 import Finding, Severity, StudyResult

NO_DYNAMICS = "the network has no dynamic data"


class Task(NamedTuple):
    name: str
    request: Message
    """Without a network: it gets the study's, with the studied state."""
    judge: Callable[[Any, StudyResult], Iterable[Finding]]
    """Files the step's result in the study's, as evidence, and gives what it found."""
    job: str = ""
    """The name that its result is kept under, if not `name`. A request that changes its meaning
    needs a new one, so that a study stored in mid-flight by an earlier release runs it again."""

    @property
    def key(self) -> str:
        return self.job or self.name


class Skipped(NamedTuple):
    name: str
    reason: str
    cure: str = ""
    """Set if it was asked for, which keeps the grid from being called secure."""


def unchecked(message: str, action: str, **more: Any) -> Finding:
    return Finding(
        severity=Severity.SEVERITY_UNCHECKED,
        kind=VIOLATION_KIND_NOT_CHECKED,
        message=message,
        action=action,
        **more,
    )
