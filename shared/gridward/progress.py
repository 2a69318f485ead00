"""How long work says where it is, and learns that it should stop."""

from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Called with the fraction done and what is happening. It raises `CancelledError` to stop the work,
so call it at least a few times a second."""


def quiet(fraction: float, message: str) -> None:
    """The progress callback of a caller who is not listening."""


def part_of(whole: Progress, part: int, parts: int, label: str = "") -> Progress:
    """The progress of one of several equal parts, from 0. `label` replaces the part's own words."""
    return lambda fraction, message: whole((part + fraction) / parts, label or message)


def between(whole: Progress, start: float, end: float) -> Progress:
    """The progress of work that takes the whole from one fraction to another."""
    return lambda fraction, message: whole(start + fraction * (end - start), message)
