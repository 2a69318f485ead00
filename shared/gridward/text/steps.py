"""Why a step of a study, or a row of its table, was not run; and how two studies differ."""

from collections.abc import Sequence

from gridward.errors import listed

NO_DYNAMICS = "the network has no dynamic data"
NO_LOAD = "the network has no load"
NO_MEASUREMENTS = "there are no measurements, so the case's own power flow is studied"
NONE_ASKED_FOR = "none is asked for"
NONE_LISTED = "none are listed"
OUT_OF_TIME = "the deadline came first."

GIVE_DYNAMICS = "Give it dynamic data, or drop damping_min_pct."
NAME_A_DYR_FILE = "Name a DYR file under dynamics."
TAKE_THEM_OUT = "Take them out of the study."


def not_measurable(subject: str) -> str:
    return f"they cannot be measured on {subject}"


def no_single_outages(subject: str) -> tuple[str, str, str]:
    """What is skipped, why, and the cure."""
    reason = f"on {subject} nearly each one cuts off load"
    return "outages of all elements", reason, "List the outages to study."


def one_limit_for_banks(limit_pu: float) -> tuple[str, str, str]:
    """What is skipped, why, and the cure."""
    reason = f"a closing is judged by {limit_pu:g} pu at every bus"
    cure = "Give the criteria themselves the lowest of those limits."
    return "tighter voltage limits of some buses, as banks close,", reason, cure


def criteria_differ(fields: Sequence[str]) -> str:
    return f"The criteria differ in {listed(fields, len(fields))}."


def contingencies_differ(before: int, after: int) -> str:
    return f"Contingencies checked: {before:,}, and then {after:,}."


def states_differ(earlier_is_estimated: bool) -> str:
    which, other = ("earlier", "later") if earlier_is_estimated else ("later", "earlier")
    return (
        f"The {which} study is of an estimated state, and the {other} of the case's own dispatch."
    )


def only_words(is_earlier: bool) -> str:
    which = "earlier" if is_earlier else "later"
    return f"The {which} study's findings are only words. Run it again to match them."


def newly_assumed(assumption: str) -> str:
    return f"Newly assumed: {assumption}"
