"""What a module of checks hands to the study."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from google.protobuf.message import Message

from gridward.security.backends import Capabilities
from gridward.text import steps as reasons
from gridward.text.checks import Words
from gridward.text.equipment import Equipment
from gridward.v1.contingency_pb2 import VIOLATION_KIND_NOT_CHECKED
from gridward.v1.study_pb2 import Finding, Severity, StudyCriteria, StudyRequest, StudyResult


class Study(NamedTuple):
    """What was asked for."""

    request: StudyRequest
    criteria: StudyCriteria
    """With their defaults filled in."""
    back_end: Capabilities

    @property
    def q_limits(self) -> bool:
        return self.request.q_limits or self.request.remedies.q_limits


class Verdict(NamedTuple):
    """A result that is being put together."""

    result: StudyResult
    equipment: Equipment


class Task(NamedTuple):
    name: str
    request: Message
    """Without a network: it gets the study's, with the studied state."""
    judge: Callable[[Any, Verdict], Iterable[Finding]]
    """Files the step's result in the study's, as evidence, and gives what it found."""
    job: str = ""
    """The name that its result is kept under, if not `name`. A request that changes its meaning
    needs a new one, so that a study stored in mid-flight by an earlier release runs it again."""
    further_steps: tuple[str, ...] = ()
    """The names of the other steps that its one request answers."""

    @property
    def key(self) -> str:
        return self.job or self.name


class Skipped(NamedTuple):
    name: str
    reason: str
    cure: str = ""
    """Set if it was asked for, which keeps the grid from being called secure."""


def beyond_the_back_end(name: str, study: Study) -> Skipped:
    """For a check that was asked for, of something that the back end cannot measure."""
    return Skipped(name, reasons.not_measurable(study.back_end.subject), reasons.TAKE_THEM_OUT)


def finding(words: Words, severity: Severity.ValueType, **data: Any) -> Finding:
    return Finding(severity=severity, message=words.message, action=words.action, **data)


def unchecked(words: Words, **data: Any) -> Finding:
    return finding(words, Severity.SEVERITY_UNCHECKED, kind=VIOLATION_KIND_NOT_CHECKED, **data)
