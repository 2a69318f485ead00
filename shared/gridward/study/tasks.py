"""What a module of checks hands to the study."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from google.protobuf.message import Message

from gridward.v1.study_pb2 import Finding, StudyResult

_MOST_ALIKE = 10

NO_DYNAMICS = "the network has no dynamic data"


class Task(NamedTuple):
    name: str
    request: Message
    """Without a network: it gets the one at the studied state."""
    judge: Callable[[Any, StudyResult], Iterable[Finding]]
    """Files the step's result in the study's, as evidence, and gives what it found."""


class Skipped(NamedTuple):
    name: str
    reason: str


def worst_few(findings: Iterable[Finding], what: str) -> Iterator[Finding]:
    """So that a hundred findings of one kind do not bury the rest. The evidence has them all."""
    ranked: Sequence[Finding] = sorted(findings, key=rank)
    yield from islice(ranked, _MOST_ALIKE)
    if rest := ranked[_MOST_ALIKE:]:
        yield Finding(severity=rest[0].severity, message=f"{len(rest):,} more {what}")


def rank(finding: Finding) -> tuple[int, float]:
    return finding.severity, -finding.excess
